"""The mean of each period of a history: a constant, a line or a curve, times the factors of a season."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from alloc_env.demand.counts import stretched
from alloc_env.scenarios.scenario import Episode
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError

DIGITS = 6
TREND_BY_CHANCE = 0.002
NOTABLE_TREND = 0.1  # of the mean, from the first period to the last
FLAT = 1  # knots
STRAIGHT = 2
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
    def correction(self) -> float:
        """Bessel's, on a deviation: each fitted number beside the mean absorbs some of the noise."""
        periods = np.count_nonzero(self.means)
        fitted = np.count_nonzero(self.factors) + len(self.knots) - 2
        return math.sqrt(periods / np.maximum(periods - fitted, 1))

    @property
    def episode(self) -> Episode:
        """An episode covers a trend once, so it is as long as a long history, and stretches a short one."""
        return Episode(periods=max(Episode().periods, self.periods)) if self.moves else Episode()

    @property
    def settings(self) -> dict[str, Any]:
        """The keys of `[demand]` that give these means. Only counts can follow a curve."""
        start = self.knots[0]
        keys = {"mean": rounded(start), "season": self.factors.round(DIGITS).tolist()}
        if len(self.knots) > STRAIGHT:
            return keys | {"distribution": "poisson", "curve": list(map(rounded, self.knots / start))}
        return keys | {"trend": rounded(self.slope) or None}

    @property
    def slope(self) -> float:
        """Of a straight line, in each period of an episode."""
        return float(self.knots[-1] - self.knots[0]) / (self.episode.periods - 1)

    def errors(self, long_run: Floats) -> dict[str, float]:
        """The standard errors of `mean` and any `trend`, by the sandwich formula.

        `long_run` is each period's forecast error times the sum of its effects on all later periods.
        """
        weights = knot_weights(len(self.knots), self.periods) / self.line
        influence = self.correction * np.linalg.pinv(weights * self.means @ weights.T) @ (weights * long_run)
        errors = {"mean": math.hypot(*influence[0])}
        if len(self.knots) == STRAIGHT:
            errors["trend"] = math.dist(*influence) / (self.episode.periods - 1)
        return errors


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def curve_knots(periods: int) -> int:
    return min(max(periods // KNOT_PERIODS, STRAIGHT + 1), MOST_KNOTS)


def knot_weights(knots: int, periods: int) -> Floats:
    """[knots, periods] each knot's part in each period's level."""
    return np.array([stretched(unit, periods) for unit in np.eye(knots)])


def fit_level(values: Floats, cycle: int = 1, knots: int = FLAT) -> Level:
    """Poisson quasi-likelihood, by its EM algorithm. That keeps the history's total, and a positive level."""
    units = np.maximum(values, 0.0)
    weights = knot_weights(knots, len(values))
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
    totals = np.bincount(place, values)
    if totals.min() < 0:
        raise InputError(
            f"demand sums to {totals.min():g} in period {totals.argmin() + 1} of the season, and cannot be "
            "negative: leave returns out with --where, or pass --no-season"
        )
    return totals / np.bincount(place, line)


def autocorrelation(orders: Floats, lag: int) -> float:
    """The correlation of periods that far apart in a series, or in each row of a table."""
    earlier = orders[..., :-lag].ravel()
    later = orders[..., lag:].ravel()
    return float(np.corrcoef(earlier, later)[0, 1]) if np.ptp(earlier) and np.ptp(later) else 0.0


def has_trend(values: Floats, cycle: int = 1) -> bool:
    """Whether a line through the history moves notably, and beyond the chance of AR(1) noise."""
    level = fit_level(values, cycle, STRAIGHT)
    noise = values - level.means
    when_open = noise[level.means > 0]
    carry = np.clip(autocorrelation(when_open, 1), 0, 0.98)
    error = level.errors(noise * np.sqrt((1 + carry) / (1 - carry)))["trend"]
    chance = stats.t.isf(TREND_BY_CHANCE / 2, len(when_open) - 2) * error
    return bool(abs(level.slope) >= chance and np.ptp(level.knots) >= NOTABLE_TREND * values.mean())


def noise_power(values: Floats, means: Floats) -> int:
    """The power of its mean to which a period's variance is proportional: the likeliest of 0, 1 and 2."""
    squares = (values - means)[means > 0] ** 2
    means = means[means > 0] / means.mean()
    if not np.ptp(means):
        return 0
    return min(range(3), key=lambda p: float(np.log(np.mean(squares / means**p)) + p * np.log(means).mean()))
