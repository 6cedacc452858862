"""The mean of each period of a history: a constant, a line or a curve, its season and its closed days."""

import calendar as names
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from alloc_env.demand.counts import stretched
from alloc_env.scenarios.limits import MAX_LAG
from alloc_env.scenarios.scenario import Episode
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.phrases import amount, plural
from experiments.reader.options import Reading
from experiments.reader.periods import Calendar, label_text

DIGITS = 6
TREND_BY_CHANCE = 0.002
NOTABLE_TREND = 0.1  # of the mean, from the first period to the last
FLAT, STRAIGHT = 1, 2  # knots
MOST_KNOTS = 13
KNOT_PERIODS = 12  # at least, between two
LOWEST = 0.01  # of the history's mean: no knot is lower
ROUNDS = 200
MIN_CYCLES = 3
SEASON_BY_CHANCE = 0.01

_USUAL = {"day": 7, "week": 52, "month": 12}  # units in a week of days, and else in a year
MOST_OPEN = 0.1  # of such days may still have orders
MOST_UNITS = 0.02  # of what the other days sell, on average
CLOSED_BY_CHANCE = 1e-4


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


def cycle_length(index: "pd.Index[int] | pd.DatetimeIndex", calendar: Calendar, given: int | None) -> int:
    """The periods in a cycle: as `given`, or else the calendar's own."""
    if given is not None:
        if given not in range(2, MAX_LAG + 1):
            raise InputError(f"--cycle takes a whole number of periods from 2 to {MAX_LAG}, got {given!r}")
        return int(given)
    cycle = _USUAL["day"] if calendar.unit == "day" else usual_cycle(index, calendar)
    if cycle < 2:
        raise InputError(
            "these periods make up no week or year, so --season cannot tell how long the pattern is: "
            "pass --cycle, such as --cycle 7 if they are days"
        )
    return cycle


def has_season(values: Floats, cycle: int, significance: float = SEASON_BY_CHANCE) -> bool:
    """Whether its place in the cycle helps to forecast a period, given a line and the last two periods.

    One F test allows any pattern. Another allows only two waves, and finds a smooth one in fewer cycles.
    """
    values = stats.zscore(values)
    time = np.arange(2, len(values))
    known = np.column_stack([np.vander(time / len(values), 2), values[1:-1], values[:-2]])
    angles = np.outer(2 * np.pi * time / cycle, [1, 2])
    plain, plain_rank = _squares(known, values[2:])
    for pattern in (np.eye(cycle)[time % cycle], np.hstack([np.cos(angles), np.sin(angles)])):
        rest, rank = _squares(np.hstack([known, pattern]), values[2:])
        if rest < 1e-12:  # no noise: the pattern is there unless a line alone fits
            return _squares(known[:, :2], values[2:])[0] > 1e-12
        added = rank - plain_rank
        freedom = len(time) - rank
        if added and stats.f.sf((plain / rest - 1) * freedom / added, added, freedom) < significance / 2:
            return True
    return False


def _squares(design: Floats, target: Floats) -> tuple[float, int]:
    """What a regression leaves, and how many numbers it fitted."""
    weights, _, rank, _ = np.linalg.lstsq(design, target, rcond=1e-9)
    return float(np.sum((target - design @ weights) ** 2)), int(rank)


def usual_cycle(index: "pd.Index[int] | pd.DatetimeIndex", calendar: Calendar) -> int:
    """The periods in a week of days, or else in a year; 0 if they make up none. Closed days may be gone."""
    if (calendar.unit, calendar.step) == ("day", 1):
        return pd.DatetimeIndex(index).day_of_week.nunique()
    cycle, rest = divmod(_USUAL.get(calendar.unit, 0), calendar.step)
    return 0 if rest else cycle


def period_names(index: "pd.Index[int] | pd.DatetimeIndex", calendar: Calendar, cycle: int) -> list[str]:
    """What each period of the cycle is called: its weekday or month, or else its first label."""
    first = index[:cycle]
    if calendar.unit in ("day", "month") and cycle == usual_cycle(index, calendar):
        dates = pd.DatetimeIndex(first)
        return list(dates.day_name() if calendar.unit == "day" else dates.month_name())
    return [f"{calendar.name} {label_text(label)}" for label in first]


def closed_weekdays(history: "pd.Series[float]", calendar: Calendar) -> list[int]:
    """The days, from Monday as 0, that next to never have orders, and too regularly to be chance."""
    if (calendar.unit, calendar.step) != ("day", 1):
        return []
    weekday = pd.DatetimeIndex(history.index).day_of_week.to_numpy()
    units = history.abs().to_numpy()
    days = np.bincount(weekday, minlength=7)
    trading, sold = (np.bincount(weekday, weights, minlength=7) for weights in (units > 0, units))
    quiet = trading <= MOST_OPEN * days
    if quiet.all():
        return []
    quiet &= sold <= MOST_UNITS * days * sold[~quiet].sum() / days[~quiet].sum()
    chance = stats.hypergeom.cdf(trading[quiet].sum(), days.sum(), trading.sum(), days[quiet].sum())
    return np.flatnonzero(quiet).tolist() if chance < CLOSED_BY_CHANCE else []


def trading_days(units: pd.DataFrame, closed: list[int], reading: Reading) -> pd.DataFrame:
    """The table without its closed days. What they still sold counts with the next trading day."""
    is_open = ~np.isin(pd.DatetimeIndex(units.index).day_of_week, closed)
    following = np.minimum(np.cumsum(is_open) - is_open, is_open.sum() - 1)
    stray = units[~is_open].to_numpy().sum()
    reading.notes.append(
        f"Closed on {' and '.join(names.day_name[day] for day in closed)}: a period is a trading day, and "
        f"the {plural(sum(~is_open), 'closed day')} are left out. --season keeps them as periods."
        + f" Their {amount(stray)} units count with the next trading day."
        * bool(stray)
    )
    return units.groupby(following).sum().set_axis(units.index[is_open])
