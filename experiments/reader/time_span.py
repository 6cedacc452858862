"""Which days of a table to use: those within the limits, and in whole periods."""

import re

import numpy as np

from alloc_env.support.errors import InputError
from experiments.phrases import plural, quoted
from experiments.reader.options import Reading, ReadOptions
from experiments.reader.periods import Calendar, Days
from experiments.reader.rows import Rows

QUIET = 0.095  # of a period's open days, which may lack rows at the table's edge: two in a month


def within_limits(rows: Rows, options: ReadOptions, numbered: bool, reading: Reading) -> Rows:
    keep = np.ones(len(rows.day), dtype=bool)
    if options.start is not None:
        keep &= rows.day >= _limit(options.start, "--start", numbered)
    if options.end is not None:
        keep &= rows.day <= _limit(options.end, "--end", numbered)
    if not (keep & rows.sold).any():
        first, last = (_day_text(day, numbered) for day in (rows.day.min(), rows.day.max()))
        raise InputError(f"no row lies between --start and --end. The rows run from {first} to {last}")
    return rows.without(~keep, reading, "outside --start and --end")


def _limit(text: str, option: str, numbered: bool) -> int:
    """The first day of a date or month for `--start`, and the last for `--end`."""
    if numbered and re.fullmatch("[0-9]{1,15}", text):
        return int(text)
    if not numbered and (match := re.fullmatch(r"(\d{4}-\d\d(?:-\d\d)?)(?:[ T].*)?", text)):
        try:
            first, after = np.datetime64(match[1]) + np.arange(2)
            return int(
                first.astype("M8[D]").astype(int)
                if option == "--start"
                else after.astype("M8[D]").astype(int) - 1
            )
        except ValueError:
            pass
    form = "a period's number" if numbered else "a date such as 2025-01-31"
    raise InputError(f"{option} should be {form}, got {quoted(text)}")


def _day_text(day: int, numbered: bool) -> str:
    return str(day if numbered else np.datetime64(int(day), "D"))


def refuse_stray_dates(rows: Rows, numbered: bool) -> None:
    """One mistyped year would add years of empty periods."""
    days, counts = np.unique(rows.day, return_counts=True)
    if len(days) < 20:
        return
    gap = int(np.argmax(np.diff(days)))
    before = counts[: gap + 1].sum() / counts.sum()
    if days[gap + 1] - days[gap] > (days[-1] - days[0]) / 2 and not 0.05 < before < 0.95:
        stray, edge, option = (gap, gap + 1, "--start") if before < 0.5 else (gap + 1, gap, "--end")
        row = rows.number[np.argmax(rows.day == days[stray])]
        raise InputError(
            f"row {row} is dated {_day_text(days[stray], numbered)}, far from nearly all the others. "
            f"Correct it, or leave it out with {option} {_day_text(days[edge], numbered)}"
        )


def whole_periods(
    rows: Rows, native: Calendar, calendar: Calendar, options: ReadOptions, reading: Reading
) -> Rows:
    """Drop a first or last period that the rows cover only in part: its low total is not demand.

    A few days without rows are quiet ones, unless `--start` or `--end` cut them off.
    """
    index, seen = calendar.index(rows.day), np.unique(rows.day)
    start = -np.inf if options.start is None else _limit(options.start, "--start", numbered=False)
    end = np.inf if options.end is None else _limit(options.end, "--end", numbered=False)
    open_weekdays = np.unique(seen % 7)
    open_gaps = (
        np.diff(np.flatnonzero(np.isin(_open(np.arange(seen[0], seen[-1] + 1), open_weekdays), seen))) - 1
    )
    usual_lull = np.quantile(open_gaps, 0.95) if native.unit == "day" and len(open_gaps) >= 20 else 0
    keep = np.ones(len(index), dtype=bool)
    for period in sorted({index.min(), index.max()}):
        days = _open(np.arange(*calendar.first_day(np.array([period, period + 1]))), open_weekdays)
        missing = days[(days < seen[0]) | (days > seen[-1])]
        cut_off = ((missing < start) | (missing > end)).any()
        if cut_off or len(missing) > max(QUIET * len(days), min(usual_lull, len(days) / 2)):
            keep &= index != period
        elif len(missing):
            reading.notes.append(
                f"Took the {calendar.name} of {_day_text(days[0], False)} as whole, with "
                f"{plural(len(missing), 'quiet day')} at its edge; --start or --end leaves it out."
            )
    if not (keep & rows.sold).any():
        raise InputError(f"the rows do not cover one whole {calendar.name}: choose a shorter --period")
    if native.unit == "week":
        reading.notes.append("Each week counts in the month of its date, so months hold four or five weeks.")
    return rows.without(~keep, reading, f"in an incomplete first or last {calendar.name}")


def _open(days: Days, weekdays: Days) -> Days:
    return days[np.isin(days % 7, weekdays)]
