"""What repeats in a history: the length of its season, whether there is one, and its closed days."""

import calendar as names

import numpy as np
import pandas as pd
from scipy import stats

from alloc_env.scenarios.limits import MAX_LAG
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.phrases import amount, plural
from experiments.reader.options import Reading
from experiments.reader.periods import Calendar, label_text

MIN_CYCLES = 3
SEASON_BY_CHANCE = 0.01

_USUAL = {"day": 7, "week": 52, "month": 12}  # units in a week of days, and else in a year
MOST_OPEN = 0.1  # of such days may still have orders
MOST_UNITS = 0.02  # of what the other days sell, on average
CLOSED_BY_CHANCE = 1e-4


def cycle_length(index: "pd.Index[int] | pd.DatetimeIndex", calendar: Calendar, given: int | None) -> int:
    """The periods in a cycle: as `given`, or else the calendar's own."""
    if given is not None:
        if given not in range(2, MAX_LAG + 1):
            raise InputError(f"--cycle takes a whole number of periods from 2 to {MAX_LAG}, got {given!r}")
        return int(given)
    cycle = 7 if calendar.unit == "day" else usual_cycle(index, calendar)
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
    trading = np.bincount(weekday, units > 0, minlength=7)
    sold = np.bincount(weekday, units, minlength=7)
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
        + (f" Their {amount(stray)} units count with the next trading day." if stray else "")
    )
    return units.groupby(following).sum().set_axis(units.index[is_open])
