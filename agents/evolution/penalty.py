"""The penalty on gaps between sellers, from the market's own audit, at a price that adapts."""

import numpy as np

from agents.runs import Weights
from alloc_env.audit.verdicts import MIN_PERIODS, Auditor, batches_of
from alloc_env.core.auditor import find_gaps
from alloc_env.core.batches import MAX_BATCHES
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats

FREE = 0.4  # the part of the audit's tolerance that costs nothing
SLACK = 0.2  # a further part, beyond which a lasting gap raises the price
SMOOTHING = 0.05  # the weight of the newest generation in the lasting gaps
LASTING_WEIGHT = 2.0  # by which a lasting excess is added to each candidate's gap
PRICE_STEP = 0.03  # in the logarithm, for a generation
PRICES = (0.06, 0.3, 100.0)  # least, first and greatest, in units of the FBP income on the mean demand
SPAN_WEIGHTS = (0.75, 0.25)  # of a whole episode and of its second half, which an evaluation audits too
STRICTER_WEIGHT = 4.0  # of all of a stricter test's statistics together, against the share's


class GapPenalty:
    """One episode's gaps are mostly noise. So a moving average keeps those of each generation's centre.

    Where these lasting gaps are too large, they add to every candidate's, and the price rises.
    """

    def __init__(self, scenario: Scenario, state: Weights) -> None:
        audit = scenario.audit
        platform = scenario.platform
        self.auditor = Auditor(audit, scenario.demand.cycle)
        self.tolerance = audit.tolerance
        self.unit = (platform.fulfillment_payoff + platform.storage_payoff) * scenario.demand.mean
        sizes = [test.size for test in self.auditor.stricter.values()]
        allowed = np.vstack([self.auditor.allowed, np.tile([-1, 1], (sum(sizes), 1)) * audit.tolerance])
        if audit.rule:  # it alone says what is equal treatment, and its fines are in the payoff
            allowed[:] = -np.inf, np.inf
        allowed = np.tile(allowed, (len(SPAN_WEIGHTS), 1))
        margin = (1 - FREE) * audit.tolerance
        self.low = np.minimum(allowed[:, :1] + margin, 0.0)
        self.high = allowed[:, 1:] - margin
        stricter = [STRICTER_WEIGHT / size for size in sizes for _ in range(size)]
        self.weights = np.kron(SPAN_WEIGHTS, [1.0] * len(self.auditor.allowed) + stricter)
        self.lasting = state.get("optimiser.gaps", np.zeros((len(allowed), scenario.n_sellers)))
        self.price = float(state.get("optimiser.price", [PRICES[1]])[0])

    def state(self) -> Weights:
        return {"optimiser.gaps": self.lasting, "optimiser.price": np.array([self.price])}

    def gaps(self, table: Floats) -> Floats:
        """[statistics, N] the auditor's estimates on one episode's counts, with their signs."""
        if len(table) < MIN_PERIODS:
            return np.zeros(self.lasting.shape)
        second_half = table[-max(len(table) // 2, MIN_PERIODS) :]
        return np.vstack([self._gaps_in(table), self._gaps_in(second_half)])

    def _gaps_in(self, table: Floats) -> Floats:
        measures = self.auditor.measures
        gaps = find_gaps(batches_of(table, measures), measures, np.ones(MAX_BATCHES)).gaps
        # Rare large orders bias one episode's σ downwards, but not its variance.
        variances = (1 + gaps[1:]) ** 2
        rows = [gaps[:1], (variances / variances.mean(axis=1, keepdims=True) - 1) / 2]
        for test in self.auditor.stricter.values():
            sums = test.sums(table, np.zeros(1, int))
            rows.append((sums.terms[0] - sums.terms[0].mean(axis=1, keepdims=True)) / (sums.unit[0] or 1.0))
        return np.vstack(rows)

    def adapt(self, centre_gaps: Floats) -> None:
        self.lasting = self.lasting + SMOOTHING * (centre_gaps - self.lasting)
        too_large = np.abs(self._excess(self.lasting)).max() > SLACK * self.tolerance
        price = self.price * np.exp(PRICE_STEP if too_large else -PRICE_STEP)
        self.price = float(np.clip(price, PRICES[0], PRICES[2]))

    def __call__(self, gaps: Floats) -> Floats:
        """For [candidates, statistics, N] gaps, the price times the norm of their excess."""
        excess = self._excess(gaps + LASTING_WEIGHT * self._excess(self.lasting))
        return np.asarray(self.unit * self.price * np.sqrt((excess**2).sum(axis=2) @ self.weights))

    def _excess(self, gaps: Floats) -> Floats:
        return gaps - np.clip(gaps, self.low, self.high)
