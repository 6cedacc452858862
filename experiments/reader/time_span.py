"""Which period each row belongs to, and which periods to use: those within the limits, whole and known."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from alloc_env.scenarios.scenario import MAX_PERIODS
from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import listed, plural, quoted
from experiments.reader.column import CELLS, Column
from experiments.reader.limits import MAX_UNREADABLE
from experiments.reader.options import n_rows
from experiments.reader.periods import Calendar, Days, keep_to_the_month
from experiments.reader.rows import Rows

QUIET = 0.095  # of a period's open days, which may lack rows at the table's edge: two in a month
MAX_FOOTER = 5  # undated rows at a table's edge that are taken for notes
MAX_REACH = 7  # days by which cancelled orders may lengthen a log


class Timeline(NamedTuple):
    calendar: Calendar
    periods: Days  # of the rows
    first: int
    last: int
    unknown: Days  # the periods that rows without a date may belong to


def number_on(rows: Rows, date: Column) -> None:
    """Where period numbers start again, as weeks do each year, number each new round on from the last.

    Numbers that start again for each seller or product are one round, and so are those of a shuffled file.
    """
    known = ~np.isnan(rows.days)
    numbers = pd.Series(rows.days[known])
    if rows.options.restarts == "sum" or numbers.is_unique:
        return
    year = next((column for column in rows.free if column.is_just("round")), None)
    if year:
        years = year.cells[known].str.zfill(9)
        rounds = pd.factorize(years, sort=year.kind == "number")[0]
        spans = numbers.groupby(rounds)
    if not (year and (spans.min() < spans.max().shift()).any()):
        labels = rows.keys + [column for column in rows.free if column.is_label]
        rounds = _rounds(numbers, [column.coded[0][known] for column in labels])
    if not rounds.any():
        return
    again = f"numbers in {date} start again at row {date.cells.index[known][rounds != rounds[0]][0]}"
    if not (year or rows.options.restarts):
        raise InputError(
            f"the {again}. Pass --restarts continue if later periods follow, or --restarts sum if rows with "
            "one number belong to one period"
        )
    rows.note(f"The {again}. Numbered the later periods on; --restarts sum adds up rows with one number.")
    lengths = numbers.groupby(rounds).max().to_numpy() - numbers.min() + 1
    rows.days[known] += (np.cumsum(lengths) - lengths)[rounds]


def _rounds(numbers: "pd.Series[float]", labels: list[Days]) -> Days:
    """Each row's round, counted by the long falls among the rows of its own seller or product."""
    steps = np.sign(np.diff(numbers))
    way = np.sign(steps.sum())
    turns = steps == -way
    none = np.zeros(len(numbers), dtype=np.int64)
    # The labels that change mostly where the numbers turn back.
    keys = [none, *(codes for codes in labels if np.dot(np.diff(codes) != 0, turns - 0.5) >= 0)]
    falls = (way * numbers).groupby(keys).diff() < -np.ptp(numbers) / 2
    rounds = falls.groupby(keys).cumsum().to_numpy()
    lengths = numbers.groupby(rounds).nunique()
    shuffled = turns.sum() > 0.26 * np.count_nonzero(steps)
    if shuffled or lengths.median() < 3 or lengths.iloc[1:-1].min() < lengths.max() / 2:  # or late entries
        return none
    return np.asarray(rounds if way > 0 else rounds.max() - rounds)


def leave_out_bare_dates(rows: Rows) -> None:
    """Rows at the table's edge that hold a date and nothing else would add empty periods.

    Where periods in between are blank too, a blank means no demand, and as long a lull may end the table.
    """
    days = rows.days
    bare = np.zeros_like(rows.used)
    if not rows.quantity:
        others = [column for column in rows.keys + rows.free if column.head[0]]
        bare[-1] = (
            bool(others) and np.sum(days == days[-1]) == 1 and all(column.blank[-1] for column in others)
        )
    elif rows.quantity.name == CELLS:  # elsewhere a blank quantity is unreadable
        filled = pd.Series(days[~rows.quantity.blank]).dropna().drop_duplicates().sort_values()
        early = days < filled.min()
        late = days > filled.max()
        lull = 0 if np.all(early | late | np.isnan(days) | np.isin(days, filled)) else filled.diff().max()
        bare = early & any(days < filled.min() - lull) | late & any(days > filled.max() + lull)
    rows.leave_out(bare, "with only a date, beyond the rest")


def find_lost_days(rows: Rows, real: Bools) -> Days:
    """The days that would count as zero, though `real` rows without a date may belong to them.

    Such rows may also be an order's later lines, and the reader asks where they look so.
    """
    date = rows.leading
    undated = real & np.isnan(rows.days) & (rows.units != 0)
    dated = real & ~np.isnan(rows.days)
    if not (undated.any() and dated.any()):
        return np.arange(0)
    lost, unclear = _gaps_to_fill(rows.days[dated], np.cumsum(dated)[undated], rows.numbered)
    undated &= rows.used
    later = undated & date.blank & (not len(lost) and not rows.options.fill_down)
    later[np.flatnonzero(dated)[-1] :] = False  # a footer
    fill = "pass --fill-down if each goes with the row above"
    lines = later.sum() >= 3 and (
        later.mean() > MAX_UNREADABLE or (rows.order and rows.order.blank[later].all())
    )
    if lines or (unclear and undated.any()):
        raise InputError(
            f"there is no readable date in {date.examples(undated)}: "
            f"{fill if lines else 'correct them, as they may belong to periods without other rows'}, or "
            f"leave them out with --where {quoted(f'{date.name}!={date.cells[undated].iloc[0]}')}"
        )
    if later.sum() > 1:
        rows.note(f"No date stands in {n_rows(later)} among the others: {fill}.")
    return lost


def _gaps_to_fill(days: Floats, places: Days, numbered: bool) -> tuple[Days, bool]:
    """The days of the gaps that undated rows may fill, and whether they may fill others too.

    `places` counts the dated rows above each. In a sorted file they stand where their dates belong. Rows
    from anywhere may fill a gap that stands out.
    """
    seen, rank = np.unique(days.astype(np.int64), return_inverse=True)
    calendar = Calendar.of(seen, numbered)
    periods = calendar.index(seen)
    missing = np.diff(periods, append=periods[-1] + 1) - 1  # after each day that has rows
    usual = len(days) / len(seen)
    above = rank[places - 1]
    below = rank[places % len(rank)]
    edge = places % len(rank) == 0
    lost = np.bincount(np.minimum(above, below), abs(above - below) == 1, len(seen)) >= usual / 2
    stray = np.sum((abs(above - below) > 1) & ~(edge & (edge.sum() <= MAX_FOOTER))) / usual  # in periods
    second, longest = np.sort([0, *missing * ~lost])[-2:]
    stands_out = 2 * second < longest and 0.5 <= stray / longest <= 2
    if stands_out:
        lost |= missing == longest
    absent = np.setdiff1d(np.arange(periods[0], min(periods[-1], periods[0] + MAX_PERIODS)), periods)
    unknown = absent[lost[np.searchsorted(periods, absent) - 1]]
    return calendar.first_day(unknown), stray >= 0.5 and longest > 0 and not stands_out


def choose_periods(rows: Rows, lost: Days) -> Timeline:
    options = rows.options
    days = rows.days
    start = _limit(options.start, "--start", rows.numbered)
    end = _limit(options.end, "--end", rows.numbered)
    inside = ~((days < start) | (days > end))
    first = days[rows.used].min()
    last = days[rows.used].max()
    if not inside[rows.used].any():
        raise InputError(
            f"no row lies between --start and --end. The rows run from {_day_text(first, rows.numbered)} to "
            f"{_day_text(last, rows.numbered)}"
        )
    rows.leave_out(~inside, "outside --start and --end")
    covering = rows.used | (rows.undone & inside & (days >= first - MAX_REACH) & (days <= last + MAX_REACH))
    seen = np.sort(pd.unique(days[covering])).astype(np.int64)
    _refuse_stray_date(rows, seen)
    native = Calendar.of(seen, rows.numbered)
    calendar = native.coarsened(options.period)
    periods = calendar.index(np.nan_to_num(days).astype(np.int64))
    if native.unit == "day" and not options.period:
        _refuse_even_gaps(seen)
    partial = [] if calendar == native else _partial_periods(rows, seen, native, calendar, start, end)
    rows.leave_out(
        np.isin(periods, partial), f"in an incomplete first or last {calendar.name}", "see --period"
    )
    unknown = np.unique(calendar.index(lost))
    if len(lost):
        shown = listed((_day_text(day, rows.numbered) for day in lost), 3)
        rows.note(f"Left out each {calendar.name} that unreadable rows may belong to, as unknown: {shown}.")
        rows.leave_out(np.isin(periods, unknown), "in those periods")
    whole = np.setdiff1d(calendar.index(seen), partial)
    return Timeline(calendar, periods, whole[0], whole[-1], unknown)


def _limit(text: str | None, option: str, numbered: bool) -> float:
    """The first day of a date or month for `--start`, and the last for `--end`. NaN bounds nothing."""
    if text is None or (numbered and re.fullmatch("[0-9]{1,15}", text)):
        return float(text or "nan")
    if not numbered and (match := re.fullmatch(r"(\d{4}-\d\d(?:-\d\d)?)(?:[ T].*)?", text)):
        with suppress(ValueError):
            return pd.Period(match[1]).asfreq("D", "E" if option == "--end" else "S").ordinal
    form = "a period's number" if numbered else "a date such as 2025-01-31"
    raise InputError(f"{option} should be {form}, got {quoted(text)}")


def _day_text(day: float, numbered: bool = False) -> str:
    return str(int(day) if numbered else np.datetime64(int(day), "D"))


def _refuse_stray_date(rows: Rows, seen: Days) -> None:
    """One mistyped year would add years of empty periods."""
    if len(seen) < 20 or np.diff(seen).max() <= np.ptp(seen) / 2:
        return
    gap = np.diff(seen).argmax()
    before = np.mean(rows.days[rows.used] <= seen[gap])
    if not 0.05 < before < 0.95:
        stray, edge = seen[gap : gap + 2][:: 1 if before < 0.5 else -1]
        raise InputError(
            f"the date in {rows.leading.examples(rows.days == stray)} is far from nearly all the others. "
            f"Correct it, or leave it out with --{'start' if stray < edge else 'end'} "
            f"{_day_text(edge, rows.numbered)}"
        )


def _refuse_even_gaps(seen: Days) -> None:
    """Totals for each half of a month would add a fortnight of empty days each."""
    gaps = np.diff(seen)
    if len(gaps) < 12:
        return
    short, usual, long = np.quantile(gaps, [0.1, 0.5, 0.9])
    if short >= max(5, long / 1.5) or (usual >= 5 and keep_to_the_month(seen)):
        raise InputError(
            f"the dates are about {gaps.mean():.0f} days apart, so each may stand for the days around it. "
            "Pass --period month to sum them by month, or --period day to count the days between as zero"
        )


def _partial_periods(
    rows: Rows, seen: Days, native: Calendar, calendar: Calendar, start: float, end: float
) -> list[int]:
    """A first or last period that the rows cover only in part, whose low total is not demand.

    A few days without rows are quiet ones, unless `--start` or `--end` cut them off.
    """

    def open_days(first: int, after: int) -> Days:
        every = np.arange(first, after)
        return every[np.isin(every % 7, seen % 7)]

    lulls = np.diff(np.searchsorted(open_days(seen[0], seen[-1] + 1), seen)) - 1
    usual_lull = np.quantile(lulls, 0.95) if native.unit == "day" and len(lulls) >= 20 else 0
    partial = []
    for period in np.unique(calendar.index(seen[[0, -1]])):
        own = open_days(*calendar.first_day(period + np.arange(2)))
        missing = own[(own < seen[0]) | (own > seen[-1])]
        cut_off = any((missing < start) | (missing > end))
        if cut_off or len(missing) > max(QUIET * len(own), min(usual_lull, len(own) / 2)):
            partial.append(period)
        elif len(missing):
            rows.note(
                f"Took the {calendar.name} of {_day_text(own[0])} as whole, with "
                f"{plural(len(missing), 'quiet day')} at its edge; --start or --end leaves it out."
            )
    if native.unit == "week":
        rows.note("Each week counts in the month of its date, so months hold four or five weeks.")
    return partial
