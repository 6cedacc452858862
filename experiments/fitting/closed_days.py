"""Days of the week on which a shop does not trade."""

import calendar as names

import numpy as np
import pandas as pd
from scipy import stats

from experiments.phrases import amount, plural
from experiments.reader.options import Reading
from experiments.reader.values.periods import Calendar

MOST_OPEN = 0.1  # of such days may still have orders
MOST_UNITS = 0.02  # of what the other days sell, on average
SIGNIFICANCE = 1e-4


def closed_weekdays(history: "pd.Series[float]", calendar: Calendar) -> list[int]:
    """The days, from Monday as 0, that next to never have orders, and too regularly to be chance."""
    if (calendar.unit, calendar.step) != ("day", 1):
        return []
    weekday, units = pd.DatetimeIndex(history.index).day_of_week.to_numpy(), history.abs().to_numpy()
    days = np.bincount(weekday, minlength=7)
    trading, sold = (np.bincount(weekday, weights, minlength=7) for weights in (units > 0, units))
    quiet = trading <= MOST_OPEN * days
    if quiet.all():
        return []
    quiet &= sold <= MOST_UNITS * days * sold[~quiet].sum() / days[~quiet].sum()
    chance = stats.hypergeom.cdf(trading[quiet].sum(), days.sum(), trading.sum(), days[quiet].sum())
    return np.flatnonzero(quiet).tolist() if chance < SIGNIFICANCE else []


def trading_days(units: pd.DataFrame, closed: list[int], reading: Reading) -> pd.DataFrame:
    """The table without its closed days. What they still sold counts with the next trading day."""
    is_open = ~np.isin(pd.DatetimeIndex(units.index).day_of_week, closed)
    following = np.minimum(np.cumsum(is_open) - is_open, is_open.sum() - 1)
    stray = units[~is_open].to_numpy().sum()
    reading.notes.append(
        f"Closed on {' and '.join(names.day_name[day] for day in closed)}: a period is a trading day, and "
        f"the {plural(int((~is_open).sum()), 'closed day')} are left out. --season keeps them as periods."
        + f" Their {amount(stray)} units count with the next trading day."
        * bool(stray)
    )
    return units.groupby(following).sum().set_axis(units.index[is_open])
