"""Play a fitted market, and compare its orders with the history."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, SupportsFloat

import numpy as np
from scipy.stats import wasserstein_distance

from alloc_env.demand.remarks import CORRELATION_TOLERANCE, DEVIATION_TOLERANCE, MEAN_TOLERANCE
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import play_demand
from alloc_env.support.arrays import Floats
from experiments.fitting.arma import Arma
from experiments.fitting.level import Level, autocorrelation
from experiments.phrases import amount

PLAYED_PERIODS = 256_000
EMPTY_TOLERANCE = 0.05  # of periods
WANDER = 0.3  # of the mean: the range of episodes' means at which they are not one market
CLOSE = 0.4  # of the tolerances: a model this near is as good as any nearer
CHANCE = 2.5  # standard errors of an autocorrelation, for independent periods
SHAPE_TOLERANCE = 0.05  # in deviations
SHAPE_BY_CHANCE = 1.5  # and this much more, over the root of the periods


class Figure(NamedTuple):
    name: str
    history: float
    played: float
    tolerance: float  # of their difference

    @property
    def distance(self) -> float:
        return abs(self.played - self.history) / self.tolerance

    @property
    def matches(self) -> bool:
        return self.distance <= 1

    def text(self, value: float) -> str:
        if self.name == "empty periods":
            return f"{value:.1%}"
        return f"{value:z.2f}" if self.name.startswith("autocorrelation") else amount(value)


@dataclass(frozen=True)
class Likeness:
    """The history's figures beside those of episodes of a model's scenario."""

    model: Arma
    scenario: Scenario
    sizes: list[Figure]  # the mean, the deviation and the share of empty periods
    memory: list[Figure]  # autocorrelations
    shape: float  # how far the two distributions are apart, where 1 is more than chance
    orders: Floats = field(repr=False)  # [episodes, periods]

    @property
    def figures(self) -> list[Figure]:
        return self.sizes + self.memory

    @property
    def failures(self) -> list[Figure]:
        return [figure for figure in self.figures if not figure.matches]

    @property
    def episode_means(self) -> list[float]:
        """Nine episodes in ten have their mean between these two."""
        return list(np.quantile(self.orders.mean(axis=1), [0.05, 0.95]))

    @property
    def wanders(self) -> bool:
        """Whether episodes' means differ widely, and by far more than independent periods would make them."""
        independent = 2 * 1.645 * self.orders.std() / np.sqrt(self.orders.shape[1])
        return bool(np.ptp(self.episode_means) > max(WANDER * self.orders.mean(), 4 * independent))

    @property
    def misses(self) -> tuple[int, bool]:
        """The faults that weigh most: how many sizes do not match, and a level that wanders."""
        return sum(not figure.matches for figure in self.sizes), self.wanders

    @property
    def faults(self) -> tuple[float, ...]:
        """What the best model has least of, in order of weight. One that is close enough has none."""
        distance = max(self.shape, *(figure.distance / CLOSE for figure in self.sizes))
        return *self.misses, len(self.failures), max(distance - 1, 0.0)


def compare_with(history: Floats, model: Arma, scenario: Scenario, lags: set[int]) -> Likeness:
    """Autocorrelations are compared at those of `lags` that the history can show."""
    orders = play_demand(scenario, max(PLAYED_PERIODS // scenario.episode.periods, 32))

    def figure(name: str, measure: Callable[[Floats], SupportsFloat], tolerance: float) -> Figure:
        return Figure(name, float(measure(history)), float(measure(orders)), float(tolerance))

    sizes = [
        figure("mean", np.mean, MEAN_TOLERANCE * history.mean()),
        figure("deviation", np.std, DEVIATION_TOLERANCE * history.std()),
        figure("empty periods", lambda units: np.mean(units <= 0), EMPTY_TOLERANCE),
    ]
    allowed = max(CORRELATION_TOLERANCE, CHANCE / np.sqrt(len(history)))
    memory = [
        figure(f"autocorrelation at lag {lag}", partial(autocorrelation, lag=lag), allowed)
        for lag in sorted(lags)
        if 1 <= lag <= len(history) / 2
    ]
    return Likeness(model, scenario, sizes, memory, _shape(history, model.level, orders[:32]), orders)


def _shape(history: Floats, level: Level, orders: Floats) -> float:
    """Wasserstein's distance between the two noises, in quiet periods and in busy ones."""
    played = replace(level, periods=orders.shape[1]).means
    middle = np.median(level.means)
    distances = []
    for side in (np.less, np.greater_equal):
        ours = side(level.means, middle)
        theirs = side(played, middle)
        if ours.any() and theirs.any():
            noise = (np.rint(history) - level.means)[ours]
            allowed = (SHAPE_TOLERANCE + SHAPE_BY_CHANCE / np.sqrt(len(noise))) * max(noise.std(), 0.5)
            distances.append(wasserstein_distance(noise, (orders - played)[:, theirs].ravel()) / allowed)
    return float(max(distances, default=0.0))
