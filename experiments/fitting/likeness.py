"""Play a fitted market, and compare its orders with the history."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import wasserstein_distance

from alloc_env.demand.remarks import CORRELATION_TOLERANCE, DEVIATION_TOLERANCE, MEAN_TOLERANCE
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import play_demand
from alloc_env.support.arrays import Floats
from experiments.fitting.level import Level
from experiments.phrases import amount

PLAYED_PERIODS = 256_000
EMPTY_TOLERANCE = 0.05  # of periods
WANDER = 0.3  # of the mean: the range of episodes' means at which they are not one market
CLOSE = 0.4  # of the tolerances: a model this near is as good as any nearer
SHAPE_TOLERANCE = 0.05, 1.5  # in deviations: this much, and that much over the root of the periods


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
        return f"{round(value, 2) + 0.0:.2f}" if self.name.startswith("autocorrelation") else amount(value)


class Faults(NamedTuple):
    """What the best model has least of, in order of weight. One that is close enough has none."""

    sizes: int  # figures that do not match
    wanders: bool
    memory: int
    distance: float  # of sizes and shape, beyond close


@dataclass(frozen=True)
class Likeness:
    """The history's figures beside those of episodes of the fitted scenario."""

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
    def episode_means(self) -> tuple[float, float]:
        """Nine episodes in ten have their mean between these."""
        low, high = np.quantile(self.orders.mean(axis=1), [0.05, 0.95])
        return float(low), float(high)

    @property
    def wanders(self) -> bool:
        """Whether episodes' means differ widely, and by far more than independent periods would make them."""
        (low, high) = self.episode_means
        (_, periods) = self.orders.shape
        independent = 2 * 1.645 * self.orders.std() / np.sqrt(periods)
        return bool(high - low > max(WANDER * self.orders.mean(), 4 * independent))

    @property
    def faults(self) -> Faults:
        misses = [sum(not figure.matches for figure in group) for group in (self.sizes, self.memory)]
        distance = max(self.shape, *(figure.distance / CLOSE for figure in self.sizes))
        return Faults(misses[0], self.wanders, misses[1], max(distance - 1, 0.0))


def compare_with(history: Floats, level: Level, scenario: Scenario, lags: Sequence[int]) -> Likeness:
    """`level` holds the history's fitted means, and `lags` are those of the autocorrelations to compare."""
    orders = play_demand(scenario, max(PLAYED_PERIODS // scenario.episode.periods, 32))
    mean = float(history.mean())
    deviation = float(history.std())
    sizes = [
        Figure("mean", mean, float(orders.mean()), MEAN_TOLERANCE * mean),
        Figure("deviation", deviation, float(orders.std()), DEVIATION_TOLERANCE * deviation),
        Figure("empty periods", float(np.mean(history <= 0)), float(np.mean(orders == 0)), EMPTY_TOLERANCE),
    ]
    chance = 2.5 / np.sqrt(len(history))  # as many standard errors, for independent periods
    memory = [
        Figure(
            f"autocorrelation at lag {lag}",
            autocorrelation(history, lag),
            autocorrelation(orders, lag),
            max(CORRELATION_TOLERANCE, float(chance)),
        )
        for lag in lags
    ]
    return Likeness(sizes, memory, _shape(history, level, orders[:32]), orders)


def autocorrelation(orders: Floats, lag: int) -> float:
    """The correlation of periods that far apart in a series, or in each row of a table."""
    earlier = orders[..., :-lag].ravel()
    later = orders[..., lag:].ravel()
    return float(np.corrcoef(earlier, later)[0, 1]) if np.ptp(earlier) and np.ptp(later) else 0.0


def _shape(history: Floats, level: Level, orders: Floats) -> float:
    """Wasserstein's distance between the two noises, in quiet periods and in busy ones."""
    periods = orders.shape[1]
    played = replace(level, periods=periods).means
    middle = np.median(level.means)
    distances = []
    for side in (np.less, np.greater_equal):
        ours = side(level.means, middle)
        theirs = side(played, middle)
        if ours.any() and theirs.any():
            noise = (np.rint(history) - level.means)[ours]
            allowed = (SHAPE_TOLERANCE[0] + SHAPE_TOLERANCE[1] / np.sqrt(len(noise))) * max(noise.std(), 0.5)
            distances.append(wasserstein_distance(noise, (orders - played)[:, theirs].ravel()) / allowed)
    return float(max(distances, default=0.0))
