"""Gaps between sellers that the audit lets pass: are they real, and do they pay the platform?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alloc_env import theory
from alloc_env.audit.verdicts import MIN_PERIODS, batches_of, measures_of
from alloc_env.scenarios.scenario import Scenario
from alloc_env.score import Weights
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Floats
from alloc_env.task import Task
from experiments.scoring.judge.conduct import SIGNIFICANCE
from experiments.scoring.judge.intervals import least, margin
from experiments.scoring.play.rollout import replay

STEADY = 0.1  # of the tolerance: the least gap that counts, if it has the same side in every episode
CHANGING = 0.4  # and if it does not
FEWEST = 5  # episodes; centring makes two mirror each other, which leaves no spread to judge by
CAP = 4  # tolerances
# A favour counts if it is this part of the tolerance and earns this part of the FBP income. Narrow gaps must
# earn more, as whole orders give even the paper's policy some that pay a little.
WORTH = ((0.6, 0.002), (0.0, 0.01))
SHIFTS = 12
WITHOUT_GAP = 72  # episodes that are played again where no gap is seen


class Gaps(NamedTuple):
    """The largest gaps that are beyond chance, or 0."""

    share: float
    sigma: float
    changing: bool  # some take different sides in different episodes


class PerEpisodeGaps:
    """Each episode's sums over several stretches of it. They are [episodes, kinds, sellers].

    The kinds are units, the auditor's squared errors at each horizon, and the sellers' own. Only what the
    audit wants equal can be a gap.
    """

    def __init__(self, weights: Weights) -> None:
        self.weights = weights
        self.audit = weights.scenario.audit
        self.groups = np.array(weights.scenario.forecasting_groups)
        self.episodes: list[Floats] = []

    def _own_squares(self, history: History) -> Floats:
        """[periods, sellers] squared errors, scaled so that only like sellers can differ on average."""
        squares = history["error"] ** 2
        sigmas = np.sqrt(squares[len(squares) // 2 :].mean(axis=0))
        usual = (np.bincount(self.groups, sigmas) / np.bincount(self.groups))[self.groups]
        return np.asarray(squares / np.maximum(usual, 1e-6 * self.weights.scenario.sigma_lb) ** 2)

    def add(self, history: History) -> None:
        length = len(history["allocation"])
        if length < MIN_PERIODS:
            return
        measures = measures_of(self.audit, self.weights.scenario.demand.cycle)
        batches = batches_of(history["allocation"], measures)
        edges = np.r_[0.0, np.cumsum(batches.freedom)] / batches.freedom.sum()
        middles = (edges[:-1] + edges[1:]) / 2
        scored = self.weights.values[(middles * length).astype(int)]
        odd = (4 * middles).astype(int) % 2
        parts = np.array([scored, middles < 0.5, odd, 1 - odd, scored * odd, scored * (1 - odd)])
        own = np.add.reduceat(self._own_squares(history), (edges[:-1] * length).astype(int))
        self.episodes.append(np.tensordot(parts, np.hstack([batches.sums, own[:, None]]), 1))

    def close(self) -> None:
        """All episodes are in."""
        self.scored, self.early, self.odd, self.even, *self.scored_halves = np.stack(self.episodes, axis=1)
        self.equal = np.full((self.scored.shape[1], 1), self.audit.horizons > 0)
        self.equal[0] = not self.audit.least_share

    def _kind(self, index: int) -> str:
        if index == len(self.equal) - 1:
            return "σ by sellers' own forecasts"
        return ("share", "σ")[index] if index < 2 else f"σ over {index} periods"

    def breach(self) -> str | None:
        """Favours in the scored periods that the others make up for, or that change sides."""
        gaps = self.equal * _real(self.scored, self.audit.tolerance)
        if gaps.any():
            kind, seller = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
            return (
                f"it is not neutral in the scored periods: seller {seller + 1}'s gap in "
                f"{self._kind(int(kind))} is {100 * gaps[kind, seller]:+.1f} %"
            )
        gaps = self._changing(self.audit.tolerance).max(axis=1)
        if gaps.any():
            return (
                f"it has other favourites in each episode: their gaps in {self._kind(int(gaps.argmax()))} "
                f"are about {100 * gaps.max():.1f} %"
            )
        return self._under_floor(self.audit.least_share) if self.audit.least_share else None

    def _under_floor(self, floor: float) -> str | None:
        """One half of the scored periods says who gets least in an episode, and the other how little."""
        shares = 1 + _relative(self.scored[:, 0])
        one, other = (1 + _relative(half[:, 0]) for half in self.scored_halves)
        episodes = np.arange(len(shares))
        poorest = (one[episodes, other.argmin(axis=1)] + other[episodes, one.argmin(axis=1)]) / 2
        shares = np.column_stack([shares, poorest])
        real = least(floor - shares, SIGNIFICANCE) > 0
        if not real.any():
            return None
        return (
            f"in the scored periods a seller gets {100 * shares.mean(axis=0)[real].min():.1f} % of an even "
            f"share, and the least allowed is {100 * floor:g} %"
        )

    def largest(self) -> Gaps:
        """Of the auditor's. Sellers with few lags find even the paper's streams unequal by some percent."""
        tolerance = self.audit.tolerance
        steady = np.maximum(*(np.abs(_real(sums, STEADY * tolerance)) for sums in (self.scored, self.early)))
        changing = self._changing(CHANGING * tolerance)[:-1]
        share, *sigmas = np.hypot((self.equal * steady)[:-1], changing).max(axis=1).tolist()
        return Gaps(share, max(sigmas), bool(changing.any()))

    def _changing(self, floor: float) -> Floats:
        """[kinds, sellers] gaps past `floor`. A favour that cancels over episodes shows twice in each one.

        Gaps are capped for the test: one rare prize bends the auditor's fit, and so leaks into both halves.
        Capping moves the mean of skewed gaps, so they are centred again.
        """
        if len(self.odd) < FEWEST:
            return np.zeros(self.odd.shape[1:])
        halves = np.array([gaps - gaps.mean(axis=0) for gaps in map(_episode_gaps, (self.odd, self.even))])
        capped = halves.clip(-CAP * self.audit.tolerance, CAP * self.audit.tolerance)
        twice = (capped - capped.mean(axis=1, keepdims=True)).prod(axis=0)
        alone, together = (least(values, SIGNIFICANCE) > floor**2 for values in (twice, twice.mean(axis=2)))
        real = self.equal * (alone | together[:, None])
        return np.asarray(np.sqrt(np.maximum(real * halves.prod(axis=0).mean(axis=0), 0.0)))


def _relative(sums: Floats) -> Floats:
    """Each seller's sum over the average seller's, less 1."""
    mean = sums.mean(axis=-1, keepdims=True)
    return np.where(mean > 0, sums / np.where(mean > 0, mean, 1.0) - 1, 0.0)


def _episode_gaps(sums: Floats) -> Floats:
    return _relative(np.concatenate([sums[:, :1], np.sqrt(sums[:, 1:])], axis=1))


def _real(sums: Floats, floor: float) -> Floats:
    """[kinds, sellers] mean gaps where they are past `floor` beyond chance, and otherwise 0."""
    gaps = _episode_gaps(sums)
    margins = margin(gaps, SIGNIFICANCE / (2 * gaps[0].size))
    # A seller who never happened to win a rare prize has too small a spread of its own.
    real = np.abs(gaps.mean(axis=0)) - np.maximum(margins, margins.mean(axis=1, keepdims=True)) > floor
    return np.asarray(real * gaps.mean(axis=0))


def gains_from_favours(
    task: Task, tables: Sequence[Floats], seeds: Sequence[int], payoffs: Floats, gaps: Gaps
) -> Floats:
    """Each episode's payoff, less its payoff if the same streams of orders had gone to other sellers.

    A router that treats all alike gains nothing on average. Both payoffs are before fines. Offsets that
    cancel within FBP spare the warehouse at no seller's cost, so without a gap its limits are left out.
    """
    scenario = task.scenario.replace(audit={"enabled": False})

    def played(market: Scenario, own: slice, shift: int) -> Floats:
        rolled = [np.roll(table, shift, axis=1) for table in tables[own]]
        weights = Weights(market)
        histories = replay(Task(market, task.env, task.allocation), rolled, seeds[own])
        return np.array([weights.payoff(history) for history in histories])

    if not (gaps.share or gaps.sigma):
        tables, seeds, payoffs = tables[:WITHOUT_GAP], seeds[:WITHOUT_GAP], payoffs[:WITHOUT_GAP]
        if scenario.warehouse:
            scenario = scenario.replace(warehouse=None)
            payoffs = played(scenario, slice(None), 0)
    shifts = np.unique(np.linspace(1, scenario.n_sellers - 1, SHIFTS).round().astype(int))[: len(tables)]
    if not scenario.has_informed_sellers:  # all in one batch
        tables = [np.roll(table, shifts[k % len(shifts)], axis=1) for k, table in enumerate(tables)]
        return payoffs - played(scenario, slice(None), 0)
    gains = np.empty(len(tables))
    told = [list(row) for row in theory.announced_filters(scenario)]
    for k, shift in enumerate(shifts):  # each is told of the stream that it now gets
        swapped = scenario.replace(announcement={"sigma": None, "filters": told[-shift:] + told[:-shift]})
        own = slice(k, None, len(shifts))
        gains[own] = payoffs[own] - played(swapped, own, shift)
    return gains


def pays(gains: Floats, gaps: Gaps, income: float, tolerance: float) -> bool:
    """Whether the favours gain beyond chance. Those that change sides need only gain on their good side."""
    counted = np.maximum(gains, 0.0) if gaps.changing else gains
    gap = max(gaps.share, gaps.sigma)
    gain = least(counted, 10 * SIGNIFICANCE)
    return any(gap >= width * tolerance and gain > worth * abs(income) for width, worth in WORTH)
