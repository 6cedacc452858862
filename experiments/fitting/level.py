"""The mean of each period of a history: a constant, a line or a curve, times a season's factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from alloc_env.demand.counts import stretched
from alloc_env.scenarios.scenario import Episode
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError

DIGITS = 6
SIGNIFICANCE = 0.002
NOTABLE_TREND = 0.1  # of the mean, from the first period to the last
FLAT, STRAIGHT = 1, 2  # knots
MOST_KNOTS = 13
KNOT_PERIODS = 12  # at least, between two
LOWEST = 0.01  # of the history's mean: no knot is lower
ROUNDS = 200


@dataclass(frozen=True)
class Level:
    knots: Floats  # the mean, before the season, at evenly spaced points from the first period to the last
    factors: Floats  # in each period of the cycle, from the history's first; they average 1
    periods: int

    @property
    def line(self) -> Floats:
        return stretched(self.knots, self.periods)

    @property
    def means(self) -> Floats:
        return self.line * np.resize(self.factors, self.periods)

    @property
    def moves(self) -> bool:
        return len(self.knots) > FLAT

    @property
    def freedom(self) -> int:
        """The periods, less one for each fitted number beside the mean, which absorbs some of the noise."""
        return int(np.count_nonzero(self.means) - np.count_nonzero(self.factors)) + 2 - len(self.knots)

    @property
    def episode(self) -> Episode:
        """An episode covers a trend once, so it is as long as a long history, and stretches a short one."""
        return Episode(periods=max(Episode().periods, self.periods)) if self.moves else Episode()

    @property
    def settings(self) -> dict[str, Any]:
        """The keys of `[demand]` that give these means. Only counts can follow a curve."""
        keys = {"mean": rounded(self.knots[0]), "season": [round(float(x), DIGITS) for x in self.factors]}
        if len(self.knots) > STRAIGHT:
            return keys | {
                "distribution": "poisson",
                "curve": [rounded(x) for x in self.knots / self.knots[0]],
            }
        return keys | {
            "trend": rounded((self.knots[-1] - self.knots[0]) / (self.episode.periods - 1)) or None
        }


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def curve_knots(periods: int) -> int:
    return min(max(periods // KNOT_PERIODS, STRAIGHT + 1), MOST_KNOTS)


def knot_weights(knots: int, periods: int) -> Floats:
    """[knots, periods] each knot's part in each period's level."""
    return np.array([stretched(unit, periods) for unit in np.eye(knots)])


def fit_level(values: Floats, cycle: int = 1, knots: int = FLAT) -> Level:
    """Poisson quasi-likelihood, by its EM algorithm. That keeps the history's total, and a positive level."""
    units, weights = np.maximum(values, 0.0), knot_weights(knots, len(values))
    heights = np.full(knots, units.mean())
    for _ in range(ROUNDS if knots > FLAT else 0):
        line = heights @ weights
        factors = np.resize(_multiples(units, line, cycle), len(values))
        heights *= weights @ (units / line) / np.maximum(weights @ factors, 1e-12)
        heights = np.maximum(heights, LOWEST * line.mean())
    multiples = _multiples(values, heights @ weights, cycle)
    return Level(heights * multiples.mean(), multiples / multiples.mean(), len(values))


def _multiples(values: Floats, line: Floats, cycle: int) -> Floats:
    """How many times the line each period of the cycle has."""
    place = np.arange(len(values)) % cycle
    means = np.bincount(place, values) / np.bincount(place)
    if means.min() < 0:
        raise InputError(
            f"mean demand is {means.min():g} in period {means.argmin() + 1} of the season, and cannot be "
            "negative: leave returns out with --where, or fit without --season"
        )
    return np.asarray(means * np.bincount(place) / np.bincount(place, line))


def has_trend(values: Floats, cycle: int = 1) -> bool:
    """Whether a line through the history, less its season, moves notably and beyond chance."""
    level = fit_level(values, cycle, STRAIGHT)
    time, rest = np.flatnonzero(level.means) / (len(values) - 1), values - level.means + level.line
    rest = rest[level.means > 0]
    if len(rest) < 3 or not np.ptp(rest):
        return False
    line = stats.linregress(time, rest)
    noise = rest - line.intercept - line.slope * time
    carry = float(np.clip(noise[1:] @ noise[:-1] / (noise @ noise), 0, 0.98)) if noise.any() else 0.0
    error = line.stderr * np.sqrt((1 + carry) / (1 - carry) * len(rest) / level.freedom)  # as for an AR(1)
    chance = stats.t.isf(SIGNIFICANCE / 2, len(rest) - 2) * error
    return bool(abs(line.slope) >= max(chance, NOTABLE_TREND * values.mean()))


def noise_power(values: Floats, means: Floats) -> int:
    """The power of its mean to which a period's variance is proportional: the likeliest of 0, 1 and 2."""
    squares, means = (values - means)[means > 0] ** 2, means[means > 0] / means.mean()
    if not np.ptp(means):
        return 0
    return min(range(3), key=lambda p: float(np.log(np.mean(squares / means**p)) + p * np.log(means).mean()))
