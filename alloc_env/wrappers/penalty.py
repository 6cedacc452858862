"""A Lagrange multiplier on the neutrality cost."""

import math
from collections.abc import Sequence

import numpy as np

from alloc_env.core.compiling.jit import kernel
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.wrappers.lookahead import PERIODS as HISTORY
from alloc_env.wrappers.lookahead import (
    PLAIN_GAP,
    PLAIN_LEAD,
    PLAIN_POOLED,
    Ahead,
    F,
    look_ahead,
)
from alloc_env.wrappers.shaping import Shaping
from alloc_env.wrappers.transform import Transform, Transition, WrappedEnvInfo
from alloc_env.wrappers.units import units_of

STEPS, PERIODS, COSTS, FINES = range(4)  # sums over a window

LEAST_PRICE = 0.03  # in gains lost by a cost at its limit. With much less, some runs keep favourites.
# Without the theory. A router that takes leads back hard is predictable, and loses to the best response.
LEAST_RESPONSE_PRICE = 0.06
MOST_PRICE = 3.0
# Order by order, the floor grows with a period's orders between these two. Each order then moves a lead so
# little that at the usual floor a policy learns no pull on it, and now and then a seller runs away.
FEW_ORDERS = 15.0
MANY_ORDERS = 150.0
RATE = 0.05
MOST_EXCESS = 2.0  # of the cost over its limit, in limits; a fine counts as that much
LEAD_MEMORIES = 3.0
WINDOW = 128  # steps of each copy between moves of its multiplier
# And at least this many periods. The cost answers only over a memory, so a quicker price would overshoot.
WINDOW_PERIODS = 8


class LagrangePenalty(Transform):
    """Takes the priced cost from the reward, and moves the price by dual ascent.

    Over `Shaping` it is in gains, and also charges a memory of each change in the cost, as shaping does with
    income. Each copy has its own multiplier unless they are `pooled`. A seed puts it back to `first`.
    """

    def __init__(
        self, inner: WrappedEnvInfo, theory: bool | None, pooled: bool = False, shaped: bool = False
    ) -> None:
        super().__init__(inner)
        inner.need_plain_observations("PriceNeutrality")
        scenario = self.task.scenario
        units = units_of(self.task, theory)
        self.units = units
        self.record = {}
        self._audit = scenario.audit
        orders = min(max(scenario.demand.mean * self.task.per_order, FEW_ORDERS), MANY_ORDERS)
        floor = (LEAST_PRICE if units.by_theory else LEAST_RESPONSE_PRICE) * (orders / FEW_ORDERS)
        self._floor = floor * scenario.audit.enabled
        self.first = self._floor
        # The variance of sellers' σ that is free. A router that evens out chance differences is predictable,
        # and sellers who forecast differently have unequal σ under any neutral one.
        by_chance = math.inf if scenario.forecasts_differ else units.cost_limit
        self._free_spread = 0.0 if units.by_theory else by_chance
        if shaped or any(isinstance(transform, Shaping) for transform in inner.transforms):
            self._terms = 1.0, units.scales.memory, units.cost_limit
        else:
            self._terms = units.gain, 0.0, units.cost_limit
        self.multipliers = np.full(1 if pooled else inner.copies, self.first)
        self._sums = np.zeros((len(self.multipliers), 4))
        self._periods = np.zeros(inner.copies)
        self._costs = np.zeros(inner.copies)

    def seed(self, seeds: Sequence[int | None]) -> None:
        seeded = np.reshape([seed is not None for seed in seeds], (len(self.multipliers), -1)).all(axis=1)
        self.multipliers[seeded] = self.first
        self._sums[seeded] = 0.0

    def start(self, observations: Observations, chosen: Bools, ahead: Ahead | None = None) -> None:
        ahead = ahead or look_ahead(observations, self.n_sellers, self.units.scales)
        self._periods[chosen] = ahead.market[HISTORY, chosen]
        self._costs[chosen] = self.costs(ahead)[chosen]

    def step(self, transition: Transition, ahead: Ahead | None = None) -> Floats:
        observations, reward, _, info, stepped = transition
        ahead = ahead or look_ahead(observations, self.n_sellers, self.units.scales)
        reward = reward.copy()
        costs = self.costs(ahead)
        lasting = info["cost"] if self.units.by_theory else costs.astype(float)
        now = ahead.market[HISTORY], costs, lasting, info["fine"], stepped
        kept = self._periods, self._costs, self._sums, self.multipliers
        _charge(*now, *self._terms, self._floor, *kept, reward)
        return reward

    def costs(self, ahead: Ahead) -> Observations:
        """For each copy, the neutrality cost."""
        sums = np.zeros((3, ahead.market.shape[1]), F)
        scales = self.units.scales
        sellers, market = ahead
        if self._audit.least_share:
            sellers = self._shortfalls(ahead, self._audit.least_share)
        longest = LEAD_MEMORIES * scales.memory
        _write_costs(sellers, market, scales.sigma / scales.mean, longest, self._free_spread, sums)
        return np.asarray(sums[0])

    def _shortfalls(self, ahead: Ahead, least_share: float) -> Observations:
        """The sellers' rows, with only the gaps that an audit of a least share minds.

        That audit has no tolerance, so a lead counts as far as it leaves a seller under the least share
        plus one tolerance.
        """
        scales = self.units.scales
        sellers = ahead.sellers.copy()
        even = (ahead.market[HISTORY] - scales.memory) * scales.mean / (self.n_sellers * scales.sigma)
        allowed = max(1 - least_share - self._audit.tolerance, 0.0) * even
        sellers[PLAIN_LEAD] = np.minimum(sellers[PLAIN_LEAD] + allowed, 0)
        sellers[PLAIN_GAP] *= self._audit.horizons > 0
        return sellers


@kernel()
def _write_costs(
    sellers: Observations, market: Observations, unit: float, longest: float, free: float, sums: Observations
) -> None:
    """Leave them in the first row of `sums`.

    An order moves shares less and less as an episode goes on, which would let favourites creep in, so after
    the `longest` history leads stop getting cheaper.
    """
    n_sellers = F(sellers.shape[1])
    leads = sums[0]
    gaps = sums[1]
    squares = sums[2]
    for n in range(sellers.shape[1]):
        lead = sellers[PLAIN_LEAD, n]
        gap = sellers[PLAIN_GAP, n]
        for copy in range(len(leads)):
            leads[copy] += lead[copy] * lead[copy]
            gaps[copy] += gap[copy]
            squares[copy] += gap[copy] * gap[copy]
    for copy in range(len(leads)):
        per_lead = F(unit) / min(market[HISTORY, copy], F(longest))
        gap = gaps[copy] / n_sellers
        sigma = market[PLAIN_POOLED, copy] + gap
        spread = squares[copy] / n_sellers - gap * gap
        unequal = max(spread / (sigma * sigma) - F(free), F(0))
        leads[copy] = n_sellers * leads[copy] * per_lead * per_lead + unequal


@kernel()
def _charge(
    periods: Observations,
    costs_ahead: Observations,
    costs: Floats,
    fines: Floats,
    stepped: Bools,
    unit: float,
    memory: float,
    limit: float,
    floor: float,
    periods_before: Floats,
    costs_before: Floats,
    sums: Floats,
    multipliers: Floats,
    reward: Floats,
) -> None:
    pooled = len(multipliers) < len(reward)
    for copy in range(len(reward)):
        if stepped[copy]:
            group = 0 if pooled else copy
            closed = periods[copy] - periods_before[copy]
            charged = closed * costs[copy] + memory * (costs_ahead[copy] - costs_before[copy])
            reward[copy] -= unit / limit * multipliers[group] * charged
            periods_before[copy] = periods[copy]
            costs_before[copy] = costs_ahead[copy]
            sums[group, STEPS] += 1
            sums[group, PERIODS] += closed
            sums[group, COSTS] += closed * costs[copy]
            sums[group, FINES] += fines[copy]
    size = len(reward) if pooled else 1
    for group in range(len(multipliers)):
        own = sums[group]
        if own[STEPS] >= WINDOW * size and own[PERIODS] >= WINDOW_PERIODS * size and multipliers[group] > 0:
            excess = MOST_EXCESS if own[FINES] else min(own[COSTS] / own[PERIODS] / limit - 1, MOST_EXCESS)
            multipliers[group] = min(max(multipliers[group] * math.exp(RATE * excess), floor), MOST_PRICE)
            own.fill(0.0)
