"""Rows at a table's edge that hold a date and nothing else, and would add empty periods."""

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools, Floats
from experiments.reader.table import Table


def bare_dates(table: Table, frame: pd.DataFrame, days: Floats, units: list[str]) -> Bools:
    """The rows without `units` before the first period that has some, or after the last.

    Where periods in between are blank too, a blank means no demand, and as long a lull may end the table.
    """
    if not (dated := ~np.isnan(days)).any():
        return dated
    blank = _blank(frame[units]) if units else _of_a_log(table, days)
    if not (blank & dated).any() or not (dated & ~blank).any():
        return np.zeros_like(dated)
    filled = np.unique(days[dated & ~blank])
    within = blank & (days > filled[0]) & (days < filled[-1])
    lull = np.diff(filled).max() if len(np.setdiff1d(days[within], filled)) else 0
    early, late = days < filled[0], days > filled[-1]
    bare: Bools = early & (np.nanmin(days) < filled[0] - lull) | late & (np.nanmax(days) > filled[-1] + lull)
    return bare


def _blank(frame: pd.DataFrame) -> Bools:
    blank = np.ones(len(frame), dtype=bool)
    for _, cells in frame.items():
        blank &= (cells.str.strip() == "").to_numpy(bool)
    return blank


def _of_a_log(table: Table, days: Floats) -> Bools:
    """Where each row is one unit, the other columns are loaded only if the last row has a day to itself."""
    date = table.reading.columns["date"]
    others = [name for name in table.names if name not in (date, *date.split(" + "))]
    others = [name for name in others if len(table.filled(name)) > len(table.sample[name]) / 2]
    blank = np.zeros(len(days), dtype=bool)
    if others and (days == days[-1]).sum() == 1:
        blank[-1] = _blank(table.load(others).frame.iloc[-1:])[0]
    return blank
