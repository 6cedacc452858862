"""A pattern that repeats in a history: a factor on the mean for each period of a cycle."""

import numpy as np
import pandas as pd

from alloc_env.scenarios.limits import MAX_LAG
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.reader.values.periods import Calendar, label_text

MIN_CYCLES = 3

_USUAL = {"day": 7, "week": 52, "month": 12}  # units in a week of days, and else in a year


def cycle_length(calendar: Calendar, given: int | None) -> int:
    """The periods in a cycle: as `given`, or else the calendar's own."""
    if given is not None:
        if not (isinstance(given, int | np.integer) and 2 <= given <= MAX_LAG):
            raise InputError(f"--cycle takes a whole number of periods from 2 to {MAX_LAG}, got {given!r}")
        return int(given)
    cycle, rest = divmod(_USUAL.get(calendar.unit, 0), calendar.step)
    if rest or cycle < 2:
        raise InputError(
            "these periods make up no week or year, so --season cannot tell how long the pattern is: "
            "pass --cycle, such as --cycle 7 if they are days"
        )
    return cycle


def season_factors(values: Floats, cycle: int) -> Floats:
    """Each period's mean over the cycles, as a multiple of the mean of those. The first is the history's."""
    place = np.arange(len(values)) % cycle
    means = np.bincount(place, values) / np.bincount(place)
    if means.min() < 0:
        raise InputError(
            f"mean demand is {means.min():g} in period {means.argmin() + 1} of the season, and cannot be "
            "negative: leave returns out with --where, or fit without --season"
        )
    return np.asarray(means / means.mean())


def period_names(index: "pd.Index[int] | pd.DatetimeIndex", calendar: Calendar, cycle: int) -> list[str]:
    """What each period of the cycle is called: its weekday or month, or else its first label."""
    first = index[:cycle]
    if isinstance(first, pd.DatetimeIndex) and cycle * calendar.step == _USUAL[calendar.unit]:
        if calendar.unit == "day":
            return list(first.day_name())
        if calendar.unit == "month":
            return list(first.month_name())
    return [f"{calendar.name} {label_text(label)}" for label in first]
