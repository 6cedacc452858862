"""Does it matter who got which stream of orders? Play the same streams again, with other sellers."""

from collections.abc import Sequence

import numpy as np

from alloc_env import theory
from alloc_env.scenarios.scenario import Scenario
from alloc_env.score import Weights
from alloc_env.support.arrays import Floats
from alloc_env.task import Task
from experiments.scoring.judge.conduct import SIGNIFICANCE
from experiments.scoring.judge.favouritism import Gaps
from experiments.scoring.judge.intervals import least
from experiments.scoring.play.rollout import replay

# A favour counts if it is this part of the tolerance and earns this part of the FBP income. Narrow gaps must
# earn more, as whole orders give even the paper's policy some that pay a little.
WORTH = ((0.6, 0.002), (0.0, 0.01))
SHIFTS = 12
WITHOUT_GAP = 72  # episodes that are played again where no gap is seen


def gains_from_favours(
    task: Task, tables: Sequence[Floats], seeds: Sequence[int], payoffs: Floats, gaps: Gaps
) -> Floats:
    """Each episode's payoff, less its payoff if the same streams of orders had gone to other sellers.

    A router that treats all alike gains nothing on average. Both payoffs are before fines. Offsets that
    cancel within FBP spare the warehouse at no seller's cost, so without a gap its limits are left out.
    """
    scenario = task.scenario.replace(audit={"enabled": False})

    def played(market: Scenario, own: slice, shift: int) -> Floats:
        rolled, weights = [np.roll(table, shift, axis=1) for table in tables[own]], Weights(market)
        histories = replay(Task(market, task.env, task.allocation), rolled, seeds[own])
        return np.array([weights.payoff(history) for history in histories])

    if not (gaps.share or gaps.sigma):
        tables, seeds, payoffs = tables[:WITHOUT_GAP], seeds[:WITHOUT_GAP], payoffs[:WITHOUT_GAP]
        if scenario.warehouse:
            payoffs = played(scenario := scenario.replace(warehouse=None), slice(None), 0)
    shifts = np.unique(np.linspace(1, scenario.n_sellers - 1, SHIFTS).round().astype(int))[: len(tables)]
    if not scenario.has_informed_sellers:  # all in one batch
        tables = [np.roll(table, shifts[k % len(shifts)], axis=1) for k, table in enumerate(tables)]
        return payoffs - played(scenario, slice(None), 0)
    gains, told = np.empty(len(tables)), [list(row) for row in theory.announced_filters(scenario)]
    for k, shift in enumerate(shifts):  # each is told of the stream that it now gets
        swapped = scenario.replace(announcement={"sigma": None, "filters": told[-shift:] + told[:-shift]})
        own = slice(k, None, len(shifts))
        gains[own] = payoffs[own] - played(swapped, own, shift)
    return gains


def pays(gains: Floats, gaps: Gaps, income: float, tolerance: float) -> bool:
    """Whether the favours gain beyond chance. Those that change sides need only gain on their good side."""
    counted = np.maximum(gains, 0.0) if gaps.changing else gains
    gap, gain = max(gaps.share, gaps.sigma), least(counted, 10 * SIGNIFICANCE)
    return any(gap >= width * tolerance and gain > worth * abs(income) for width, worth in WORTH)
