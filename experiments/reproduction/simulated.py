"""Simulate the paper's policy where its theorems hold: signed allocation, and sellers who are told of it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from scipy.special import stdtrit

from alloc_env import theory
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import OFFSET_DEVIATIONS, Task
from baselines import OffsetTracking
from experiments.scoring.play.rollout import roll_out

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
        error = values.std(ddof=1) / np.sqrt(values.size)
        return cls(float(values.mean()), float(stdtrit(values.size - 1, 1 - MISS_RATE / 2) * error))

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
        self._played: dict[tuple[Scenario, float, int], Measured] = {}

    def informed(self, scenario: Scenario, sigma: float) -> Measured:
        """Offset tracking at `sigma`, with sellers who know its filters."""
        told = scenario.replace(behaviour={"forecaster": "informed"}, announcement={"sigma": sigma})
        return self.offset_tracking(told, sigma)

    def offset_tracking(self, scenario: Scenario, sigma: float, warm_up: int = WARM_UP) -> Measured:
        """Offset tracking at `sigma`, with the scenario's own sellers and no audits."""
        key = scenario, sigma, warm_up
        if key not in self._played:
            self._played[key] = self._play(*key)
        return self._played[key]

    def paths(self, stream: theory.Filter) -> Floats:
        """A stream less its mean, [episodes, periods]. Every stream meets the same shocks."""
        shocks = np.random.default_rng(self._first_seed).normal(size=(self.episodes, PATH_PERIODS))
        return np.asarray(lfilter(stream.numerator, stream.denominator, shocks), dtype=float)

    def mean_square(self, stream: theory.Filter, forecast: bool = False) -> Floats:
        """Each path's variance, or with `forecast` the MSFE of forecasting it from its own past."""
        values = self.paths(stream)
        if forecast:
            outer = stream.outer()
            values = lfilter(outer.denominator, outer.numerator / outer.numerator[0], values)
        return np.asarray(np.mean(values[:, WARM_UP:] ** 2, axis=1))

    def _play(self, scenario: Scenario, sigma: float, warm_up: int) -> Measured:
        reach = OFFSET_DEVIATIONS * Task(scenario, "period", "signed").offset_deviation(sigma)
        scenario = scenario.replace(audit={"enabled": False}, episode={"max_offset": reach})
        router = OffsetTracking(scenario, sigma, env="period", allocation="signed")
        lead_times = theory.Market(scenario).lead_time
        rows = []
        for history in roll_out(router.task, router, self.episodes, self._first_seed):
            kept = {name: values[warm_up:] for name, values in history.items()}
            msfe = [
                _msfe(kept["allocation"][:, n], kept["forecast"][:, n], lead_times[n, int(fbp)])
                for n, fbp in enumerate(history["fbp"][-1])
            ]
            names = "payoff", "fbp", "allocation", "inventory", "profit"
            rows.append([*(kept[name].mean(axis=0) for name in names), msfe])
        return Measured(*map(np.array, zip(*rows, strict=True)))


def _msfe(allocation: Floats, forecast: Floats, lead_time: int) -> float:
    totals = sliding_window_view(allocation, lead_time + 1).sum(axis=1)
    return float(np.mean((totals - forecast[: totals.size]) ** 2))
