"""Gaps between sellers that the audit lets pass: are they real, and do they pay the platform?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alloc_env import theory
from alloc_env.arrays import Floats
from alloc_env.core.auditor import Batches
from alloc_env.task import Task
from alloc_env.weights import Weights
from experiments.scoring.conduct import SIGNIFICANCE
from experiments.scoring.intervals import least, margin
from experiments.scoring.rollout import replay

STEADY = 0.1  # of the tolerance: the least gap that counts, if it has the same side in every episode
CHANGING = 0.4  # and if it does not
# A favour counts if it is this part of the tolerance and earns this part of the FBP income. Narrow gaps must
# earn more, as whole orders give even the paper's policy some that pay a little.
WORTH = ((0.6, 0.002), (0.0, 0.01))
SHIFTS = 12
KINDS = ("share", "σ")


class Gaps(NamedTuple):
    """The largest gaps that are beyond chance, or 0."""

    share: float
    sigma: float
    changing: bool  # some take different sides in different episodes


class Treatment:
    """Each episode's gaps in share and σ, over several stretches of it. They are [episodes, 2, sellers]."""

    def __init__(self, batches: Sequence[Batches], lengths: Sequence[int], weights: Weights) -> None:
        stretches: list[list[Floats]] = [[], [], [], []]
        for own, length in zip(batches, lengths, strict=True):
            middles = (np.cumsum(own.freedom) - own.freedom / 2) / own.freedom.sum()
            scored, quarters = weights.values[(middles * length).astype(int)], (4 * middles).astype(int)
            for found, part in zip(
                stretches, (scored, middles < 0.5, quarters % 2, 1 - quarters % 2), strict=True
            ):
                found.append(np.array([part @ own.units, part @ own.squares]))
        self.scored, self.early, self.odd, self.even = map(np.array, stretches)

    def breach(self, tolerance: float) -> str | None:
        """Favours in the scored periods that the others make up for, or that change sides."""
        if (gaps := _real(self.scored, tolerance)).any():
            kind, seller = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
            return (
                f"it is not neutral in the scored periods: seller {seller + 1}'s gap in {KINDS[kind]} "
                f"is {100 * gaps[kind, seller]:+.1f} %"
            )
        if (gaps := self._changing(tolerance).max(axis=1)).any():
            return (
                f"it has other favourites in each episode: their gaps in {KINDS[gaps.argmax()]} are "
                f"about {100 * gaps.max():.1f} %"
            )
        return None

    def largest(self, tolerance: float) -> Gaps:
        steady = np.maximum(*(np.abs(_real(sums, STEADY * tolerance)) for sums in (self.scored, self.early)))
        changing = self._changing(CHANGING * tolerance)
        share, sigma = np.hypot(steady, changing).max(axis=1).tolist()
        return Gaps(share, sigma, bool(changing.any()))

    def _changing(self, floor: float) -> Floats:
        """[2, sellers] gaps past `floor`. A favour that cancels over episodes shows twice within each one."""
        odd, even = (gaps - gaps.mean(axis=0) for gaps in map(_episode_gaps, (self.odd, self.even)))
        twice = odd * even
        alone, together = (least(values, SIGNIFICANCE) > floor**2 for values in (twice, twice.mean(axis=2)))
        return np.asarray(np.sqrt(np.maximum((alone | together[:, None]) * twice.mean(axis=0), 0.0)))


def _relative(sums: Floats) -> Floats:
    """Each seller's sum over the average seller's, less 1."""
    mean = sums.mean(axis=-1, keepdims=True)
    return np.where(mean > 0, sums / np.where(mean > 0, mean, 1.0) - 1, 0.0)


def _episode_gaps(sums: Floats) -> Floats:
    return _relative(np.stack([sums[:, 0], np.sqrt(sums[:, 1])], axis=1))


def _real(sums: Floats, floor: float) -> Floats:
    """[2, sellers] mean gaps where they are past `floor` beyond chance, and otherwise 0."""
    gaps = _episode_gaps(sums)
    margins = margin(gaps, SIGNIFICANCE / (2 * gaps[0].size))
    # A seller who never happened to win a rare prize has too small a spread of its own.
    real = np.abs(gaps.mean(axis=0)) - np.maximum(margins, margins.mean(axis=1, keepdims=True)) > floor
    return np.asarray(real * gaps.mean(axis=0))


def gains_from_favours(
    task: Task, tables: Sequence[Floats], seeds: Sequence[int], payoffs: Floats, weights: Weights
) -> Floats:
    """Each episode's payoff, less its payoff if the same streams of orders had gone to other sellers.

    A router that treats all alike gains nothing on average. Both payoffs are before fines.
    """
    scenario, gains = task.scenario, np.empty(len(tables))
    shifts = np.unique(np.linspace(1, scenario.n_sellers - 1, SHIFTS).round().astype(int))[: len(tables)]
    for k, shift in enumerate(shifts):
        swapped = scenario.replace(audit={"enabled": False})
        if scenario.has_informed_sellers:  # each is told of the stream that it now gets
            told = [list(row) for row in theory.announced_filters(scenario)]
            swapped = swapped.replace(announcement={"sigma": None, "filters": told[-shift:] + told[:-shift]})
        own = slice(k, None, len(shifts))
        rolled = [np.roll(table, shift, axis=1) for table in tables[own]]
        histories = replay(Task(swapped, task.env, task.allocation), rolled, seeds[own])
        gains[own] = payoffs[own] - [weights.payoff(history) for history in histories]
    return gains


def pays(gains: Floats, gaps: Gaps, income: float, tolerance: float) -> bool:
    """Whether the favours gain beyond chance. Those that change sides need only gain on their good side."""
    counted = np.maximum(gains, 0.0) if gaps.changing else gains
    gap, gain = max(gaps.share, gaps.sigma), least(counted, 10 * SIGNIFICANCE)
    return any(gap > width * tolerance and gain > worth * abs(income) for width, worth in WORTH)
