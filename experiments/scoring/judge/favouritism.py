"""Favours that the audit allows: the real gaps between sellers, and what it matters who gets which stream."""

from collections.abc import Iterable, Sequence

import numpy as np

from alloc_env import theory
from alloc_env.audit.verdicts import AuditReport, Intervals
from alloc_env.rollout import replay
from alloc_env.scenarios.scenario import Audit, Scenario
from alloc_env.score import Weights
from alloc_env.support.arrays import Floats, Ints
from alloc_env.task import Task

LEAST_GAP = 0.1  # of the tolerance
SHIFTS = 12
REPLAYED = 72  # episodes


def real_gaps(reports: Sequence[AuditReport], audit: Audit) -> tuple[float, float]:
    """The largest gaps in share and in σ that are beyond chance, or 0, where the audit wants equality."""

    def largest(gaps: Iterable[Intervals]) -> float:
        estimate, low, high = np.hstack(list(gaps))
        real = np.maximum(low, -high) > LEAST_GAP * audit.tolerance
        return float(np.abs(estimate[real]).max(initial=0.0))

    share = largest(report.share_gap for report in reports)
    sigma = largest(gap for report in reports for gap in (report.sigma_gap, *report.horizon_gaps))
    return (0.0 if audit.least_share else share), (sigma if audit.horizons else 0.0)


def gain_from_favours(task: Task, tables: Sequence[Floats], seeds: Sequence[int], payoffs: Floats) -> float:
    """The mean of `payoffs`, less the payoff if the same streams of orders had gone to other sellers.

    A router that treats all alike gains nothing on average. Both payoffs are before fines.
    """
    scenario = task.scenario.replace(audit={"enabled": False})
    episodes = np.arange(min(len(tables), REPLAYED))
    choices = np.unique(np.linspace(1, scenario.n_sellers - 1, SHIFTS).round().astype(int))
    shifts = np.resize(choices, len(episodes))

    def replayed(market: Scenario, chosen: Ints) -> list[float]:
        rolled = [np.roll(tables[episode], shifts[episode], axis=1) for episode in chosen]
        histories = replay(Task(market, task.env, task.allocation), rolled, [seeds[k] for k in chosen])
        return list(map(Weights(market).payoff, histories))

    if not scenario.has_informed_sellers:
        return float(payoffs[episodes].mean() - np.mean(replayed(scenario, episodes)))
    swapped = []
    told = [list(row) for row in theory.announced_filters(scenario)]
    for shift in np.unique(shifts):  # each seller is told of the stream that it now gets
        market = scenario.replace(announcement={"sigma": None, "filters": told[-shift:] + told[:-shift]})
        swapped += replayed(market, episodes[shifts == shift])
    return float(payoffs[episodes].mean() - np.mean(swapped))
