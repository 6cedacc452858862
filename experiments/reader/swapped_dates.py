"""Dates that a spreadsheet half swapped.

Opening day-first text, a month-first spreadsheet takes 03/04/2025 for March 4, and leaves 13/04/2025 as text.
"""

import numpy as np
from numpy.typing import NDArray

from alloc_env.support.arrays import Bools, Floats

MIN_EVIDENCE = 8  # different dates of each kind, where nothing else speaks for the swap


def unswapped(days: Floats, as_text: Bools, codes: NDArray[np.intp]) -> Floats | None:
    """`days` with the swap undone, or None if there was none. `codes` gives each row's place in `days`."""
    dated = ~np.isnan(days)
    dates = np.where(dated, days, 0).astype(np.int64).astype("M8[D]")
    months, years = dates.astype("M8[M]"), dates.astype("M8[Y]").astype("M8[M]")
    day, month = (dates - months).astype(np.int64), (months - years).astype(np.int64)  # both from 0
    text, converted = dated & as_text, dated & ~as_text
    moved = converted & (day != month)
    if not moved.any() or not text.any() or (day[converted] >= 12).any() or (day[text] < 12).any():
        return None
    mended = np.where(converted, ((years + day).astype("M8[D]") + month).astype(np.int64), days)
    for disorder in (_span, _travel):
        before, after = (disorder(one[codes][dated[codes]]) for one in (days, mended))
        if abs(after - before) > 0.1 * max(before, after):
            return mended if after < before else None
    return mended if min(moved.sum(), text.sum()) >= MIN_EVIDENCE else None


def _span(days: Floats) -> float:
    return float(np.ptp(days))


def _travel(days: Floats) -> float:
    """The days crossed in going from each row to the next, which a sorted file keeps least."""
    return float(np.abs(np.diff(days)).sum())
