"""Simulate the paper's policy where its theorems hold: signed allocation, and sellers who are told of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats
from scipy.signal import lfilter

from alloc_env.rollout import roll_out
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Floats
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import OFFSET_DEVIATIONS, Task
from baselines import OffsetTracking

WARM_UP = 100  # periods in which forecasts and pipelines forget how they started
PATH_PERIODS = 1000
MISS_RATE = 1e-5  # of one interval, so that up to 100 of them hold together 99.9 % of the time
ROUNDING = 1e-9


class Estimate(NamedTuple):
    """A simulated mean, and the half-width of its interval."""

    mean: float
    margin: float

    @classmethod
    def of(cls, values: Floats) -> "Estimate":
        """Student's interval, from one value for each independent episode."""
        return cls(values.mean(), stats.t.isf(MISS_RATE / 2, values.size - 1) * stats.sem(values))

    def root(self) -> "Estimate":
        """The estimate of the square root, with the wider side of its interval."""
        root = self.mean**0.5
        return Estimate(root, root - max(self.mean - self.margin, 0) ** 0.5)

    def covers(self, value: float) -> bool:
        return abs(self.mean - value) <= self.margin + ROUNDING * max(abs(value), 1)


@dataclass(frozen=True)
class Measured:
    """Means per period, with a row for each episode. All but `payoff` have a column for each seller."""

    payoff: Floats
    fbp: Floats  # fraction of periods
    allocation: Floats
    safety_stock: Floats  # stock on hand less backorders, at the end of a period
    utility: Floats
    msfe: Floats  # of the forecast over the lead time of the mode that the seller ends in


class Runs:
    """Simulations that share a size and a seed. Each is played once."""

    def __init__(self, episodes: int, seed: int = 0) -> None:
        self.episodes = episodes
        self._first_seed = first_seed(Purpose.EVALUATION, seed)
        self.offset_tracking = cache(self._offset_tracking)

    def informed(self, scenario: Scenario, sigma: float) -> Measured:
        """Offset tracking at `sigma`, with sellers who know its filters."""
        told = scenario.replace(behaviour={"forecaster": "informed"}, announcement={"sigma": sigma})
        return self.offset_tracking(told, sigma)

    def paths(self, coefficients: Sequence[float]) -> Floats:
        """A moving average of shocks, [episodes, periods]. Every one meets the same shocks."""
        shocks = np.random.default_rng(self._first_seed).normal(size=(self.episodes, PATH_PERIODS))
        return lfilter(coefficients, [1], shocks)

    def _offset_tracking(self, scenario: Scenario, sigma: float, warm_up: int = WARM_UP) -> Measured:
        """Offset tracking at `sigma`, with the scenario's own sellers and no audits."""
        reach = OFFSET_DEVIATIONS * Task(scenario, "period", "signed").offset_deviation(sigma)
        scenario = scenario.replace(audit={"enabled": False}, episode={"max_offset": reach})
        router = OffsetTracking(scenario, sigma, env="period", allocation="signed")
        histories = roll_out(router.task, router, self.episodes, self._first_seed)
        rows = [_means(history, scenario, warm_up) for history in histories]
        return Measured(*map(np.array, zip(*rows, strict=True)))


def _means(history: History, scenario: Scenario, warm_up: int) -> list[Any]:
    """An episode's row of each field of `Measured`."""
    msfe = []
    for n, seller in enumerate(scenario.sellers):
        lead_time = seller.lead_time_fbp if history["fbp"][-1, n] else seller.lead_time_fbm
        totals = sliding_window_view(history["allocation"][:, n], lead_time + 1).sum(axis=1)
        msfe.append(np.mean((totals - history["forecast"][: totals.size, n])[warm_up:] ** 2))
    names = "payoff", "fbp", "allocation", "inventory", "profit"
    return [*(history[name][warm_up:].mean(axis=0) for name in names), msfe]
