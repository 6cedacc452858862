"""Read a demand history or an order log into units by period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from alloc_env.audit.verdicts import MIN_PERIODS
from alloc_env.scenarios.scenario import MAX_PERIODS
from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import listed, plural, quoted
from experiments.reader.across import turned
from experiments.reader.names import MAX_NAMES, MAX_SELLERS
from experiments.reader.options import Reading, ReadOptions
from experiments.reader.periods import Calendar, Days, label_text
from experiments.reader.roles import choose_columns
from experiments.reader.rows import Rows, parse_rows
from experiments.reader.seller_choice import named_sellers, of_the_largest
from experiments.reader.table import Source, Table, open_table
from experiments.reader.time_span import refuse_stray_dates, whole_periods, within_limits
from experiments.reader.words import suggests

MAX_CELLS = 20_000_000  # periods × sellers


@dataclass(frozen=True)
class Orders:
    units: pd.DataFrame  # a row for each period; a column for each seller, or one for all
    calendar: Calendar
    reading: Reading
    groups: dict[str, pd.DataFrame]  # like `units`, for each group's own sellers and periods
    left_out: list[str]  # the sellers that `only` and `exclude` took out
    groupings: list[str]  # unread columns such as products or regions
    row_cells: Days  # for each row that was used, in the file's order, its place in the flattened `units`
    row_units: Floats


def read_orders(
    source: Source,
    options: ReadOptions,
    *,
    by_seller: bool,
    only: Sequence[str] = (),
    exclude: Sequence[str] = (),
    within: str | None = None,
    top: int | None = None,
) -> Orders:
    """Sum the units of each period, and of each seller if `by_seller`. A period without rows has none.

    `within` names a column of groups, and `top` keeps that many of the sellers with the most units.
    """
    only, exclude = _names(only), _names(exclude)
    with open_table(source, options, ("date", "quantity", *["seller"] * by_seller)) as opened:
        table, options = turned(opened, options)
        reading = table.reading
        reading.columns, wide = choose_columns(table, options, by_seller=by_seller, within=within)
        max_sellers = MAX_NAMES if top or within else MAX_SELLERS
        rows, names, groups, numbered = parse_rows(table, options, wide, max_sellers, only, exclude)
        rows, calendar = _in_periods(rows, options, numbered, reading)
        span = _span(rows, calendar)
        rows = rows.where(rows.sold)
        reading.rows_used = len(rows.day)
        if wide:
            rows = _stacked(rows) if by_seller else rows._replace(units=rows.units.sum(axis=1))
        if not by_seller:
            rows, names = _as_one(rows), ["demand"]
        chosen = named_sellers(names, only, exclude)
        rows = _of_sellers(rows, chosen[rows.seller], "--only or --exclude", reading, bool(wide))
        if gone := np.flatnonzero(chosen & (np.bincount(rows.seller, minlength=len(names)) == 0)).tolist():
            shown = listed((quoted(names[seller]) for seller in gone[:5]), total=len(gone))
            reading.notes.append(f"Left out, as no row of theirs was used: {shown}.")
        if top:
            rows = _of_sellers(rows, of_the_largest(rows, top, reading), "--top", reading, bool(wide))
        left_out = [name for name, kept in zip(names, chosen, strict=True) if not kept]
        tables = _by_group(rows, names, groups, calendar, span) if within else {}
        if within:
            rows, names = _as_one(rows), ["demand"]
        units, cells = _summed(rows, names, calendar, span)
        _describe(units, rows, cells, calendar, reading)
        return Orders(units, calendar, reading, tables, left_out, _groupings(table), cells, rows.units)


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]


def _in_periods(rows: Rows, options: ReadOptions, numbered: bool, reading: Reading) -> tuple[Rows, Calendar]:
    rows = within_limits(rows, options, numbered, reading)
    refuse_stray_dates(rows, numbered)
    native = Calendar("period") if numbered else Calendar.of(np.unique(rows.day))
    calendar = native.coarsened(options.period)
    return rows if calendar == native else whole_periods(rows, native, calendar, options, reading), calendar


def _as_one(rows: Rows) -> Rows:
    return rows._replace(seller=np.zeros_like(rows.seller))


def _span(rows: Rows, calendar: Calendar) -> Days:
    return calendar.index(np.array([rows.day.min(), rows.day.max()]))


def _groupings(table: Table) -> list[str]:
    free = (name for name in table.names if name not in table.reading.columns.values())
    named = (
        name
        for name in free
        if suggests(name, "grouping") and not suggests(name, "money", "attribute", "quantity")
    )
    return [name for name in named if len(set(table.filled(name))) > 1]


def _stacked(rows: Rows) -> Rows:
    """A wide table's rows, as one for each seller."""
    count, sellers = rows.units.shape
    seller = np.tile(np.arange(sellers, dtype=np.int32), count)
    repeated = rows._replace(units=rows.units[:, 0]).take(np.arange(count).repeat(sellers))
    return repeated._replace(seller=seller, units=rows.units.ravel())


def _of_sellers(rows: Rows, keep: Bools, option: str, reading: Reading, wide: bool) -> Rows:
    if not keep.any():
        raise InputError("--only and --exclude leave no rows")
    if wide:  # a row holds the other sellers too
        return rows.where(keep)
    reading.rows_used = int(keep.sum())
    return rows.without(~keep, reading, f"of sellers left out by {option}")


def _by_group(
    rows: Rows, names: list[str], groups: list[str], calendar: Calendar, span: Days
) -> dict[str, pd.DataFrame]:
    """A group's sellers are those with some units in it, and its periods run from its first to its last."""
    rows = rows.where(rows.units != 0)
    order, tables, cells = np.argsort(rows.group, kind="stable"), {}, 0
    for part in np.split(order, np.flatnonzero(np.diff(rows.group[order])) + 1) if len(order) else ():
        own = rows.take(part)
        first, last = _span(own, calendar)
        first = max(min(first, last + 1 - MIN_PERIODS), span[0])  # long enough to audit, if the log is
        last = min(max(last, first + MIN_PERIODS - 1), span[1])
        units = tables[groups[own.group[0]]] = _summed(own, names, calendar, np.array([first, last]))[0]
        if (cells := cells + units.size) > MAX_CELLS:
            raise InputError(
                f"the {len(groups):,} groups come to over {MAX_CELLS:,} periods × sellers, the limit: pass a "
                "longer --period, choose rows with --where, or name a broader column with --within"
            )
    return tables


def _summed(rows: Rows, names: list[str], calendar: Calendar, span: Days) -> tuple[pd.DataFrame, Days]:
    """The units of each period and seller, and each row's cell among them."""
    periods = int(span[1] - span[0] + 1)
    present = np.sort(pd.unique(rows.seller))
    if periods > MAX_PERIODS or periods * len(present) > MAX_CELLS:
        raise InputError(
            f"the rows span {plural(periods, calendar.name)}, and the limits are {MAX_PERIODS:,} periods and "
            f"{MAX_CELLS:,} periods × sellers: narrow them with --start and --end, or pass a longer --period"
            + " or --top"
            * (len(present) > 100)
        )
    cell = (calendar.index(rows.day) - span[0]) * len(present) + np.searchsorted(present, rows.seller)
    units = np.bincount(cell, rows.units, periods * len(present)).reshape(periods, -1)
    labels = pd.Index(calendar.labels(np.arange(span[0], span[1] + 1)), name=calendar.unit)
    return pd.DataFrame(units, index=labels, columns=[names[seller] for seller in present]), cell


def _describe(units: pd.DataFrame, rows: Rows, cell: Days, calendar: Calendar, reading: Reading) -> None:
    n_rows = np.bincount(cell, minlength=units.size).reshape(units.shape)
    labels, periods = units.index, len(units)
    absent = labels[n_rows.sum(axis=1) == 0]
    reading.absent_periods = len(absent)
    shown = listed(map(label_text, absent[:3]), total=len(absent))
    reading.notes.insert(
        0,
        f"{plural(periods, calendar.name)} from {label_text(labels[0])} to {label_text(labels[-1])}; "
        + (f"{len(absent):,} absent and counted as zero: {shown}." if len(absent) else "none absent."),
    )
    if "group" not in reading.columns and 0 < (n_rows > 1).sum() <= 0.05 * (n_rows > 0).sum():
        repeats = rows.number[n_rows.ravel()[cell] > 1]
        shown = listed((f"row {number}" for number in repeats[:4]), total=len(repeats))
        reading.notes.append(
            f"Added up a few rows that share a {calendar.name} and may be duplicates: {shown}."
        )
    if negative := int((rows.units < 0).sum()):
        reading.notes.append(f"Netted {plural(negative, 'row')} with a negative quantity against the rest.")
