"""Read a demand history or an order log into units by period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from alloc_env.audit.verdicts import MIN_PERIODS
from alloc_env.scenarios.scenario import MAX_PERIODS
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.phrases import listed, plural
from experiments.reader.across import turned
from experiments.reader.column import Indices
from experiments.reader.filters import (
    apply_conditions,
    choose_sellers,
    keep_largest,
    parse_conditions,
    refuse_unlike_kinds,
)
from experiments.reader.names import MAX_NAMES, MAX_SELLERS, seller_key
from experiments.reader.options import Reading, ReadOptions, n_rows, refuse_clashes
from experiments.reader.order_lines import complete_lines, leave_out_duplicates, leave_out_parents
from experiments.reader.periods import Calendar, Days, label_text
from experiments.reader.roles import choose_columns, notice_new_names
from experiments.reader.rows import Rows
from experiments.reader.statuses import leave_out_undone, marks_sales
from experiments.reader.table import Source, open_table
from experiments.reader.time_span import (
    Timeline,
    choose_periods,
    find_lost_days,
    leave_out_bare_dates,
    number_on,
)
from experiments.reader.totals import Totals
from experiments.reader.words import MEASURES

MAX_CELLS = 20_000_000  # periods × sellers


@dataclass(frozen=True)
class Orders:
    units: pd.DataFrame  # a row for each known period; a column for each seller, or one for all
    calendar: Calendar
    reading: Reading
    groups: dict[str, pd.DataFrame]  # like `units`, for each group's own sellers and periods
    left_out: list[str]  # the sellers that `only` and `exclude` took out
    groupings: list[str]  # unread columns such as products or regions
    row_cells: Days  # for each row that was used, in the file's order, its place in the flattened `units`
    row_units: Floats
    absent: "pd.Index[Any]"  # the periods without a row, which count as zero
    unknown: "pd.Index[Any]"  # those that `units` lacks, as their rows may have lost their dates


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
    only, exclude = (
        [names] if isinstance(names, str) else list(map(str, names)) for names in (only, exclude)
    )
    with open_table(source, options, ("date", "quantity", *["seller"] * by_seller)) as table:
        refuse_clashes(options)
        rows = Rows(*turned(table, options, within))
        choose_columns(rows, by_seller, within)
        lost = _find_sales(rows, MAX_NAMES if top or within else MAX_SELLERS, only, exclude)
        timeline = choose_periods(rows, lost)
        left_out = choose_sellers(rows, only, exclude)
        if top:
            keep_largest(rows, top)
        groups = {}
        if within:
            groups = _by_group(rows, timeline)
            rows.sellers[:] = 0
        used = np.flatnonzero(rows.used)
        units, cells = _summed(rows, used, timeline)
        groupings = [one for one in rows.free if one.says("grouping") and not one.says(*MEASURES)]
        return Orders(
            units=units,
            calendar=timeline.calendar,
            reading=rows.reading,
            groups=groups,
            left_out=left_out,
            groupings=[column.name for column in groupings if len(column.distinct) > 1],
            row_cells=cells,
            row_units=rows.units[used],
            absent=_describe(rows, units, cells, timeline.calendar.name),
            unknown=pd.Index(timeline.calendar.labels(timeline.unknown)),
        )


def _find_sales(rows: Rows, max_sellers: int, only: Sequence[str], exclude: Sequence[str]) -> Days:
    """Read the rows' values, and leave out all but the sales. Gives the days whose rows lost their dates."""
    conditions = parse_conditions(rows)
    statuses = list(filter(marks_sales, rows.free))
    complete_lines(rows, [*statuses, *conditions, *rows.keys])
    apply_conditions(rows, conditions)
    rows.read_days()
    pa.default_memory_pool().release_unused()
    if rows.date and rows.numbered:
        number_on(rows, rows.date)
    leave_out_bare_dates(rows)
    rows.read_units()
    rows.read_names(max_sellers)
    leave_out_undone(rows, statuses)

    totals = Totals(rows, set(map(seller_key, rows.seller_names if only else exclude)))
    if rows.order:
        leave_out_parents(rows, rows.order, totals)
    totals.search()
    if not rows.date:  # a total is no period
        rows.days = np.searchsorted(np.unique(rows.days[~totals.gone]), rows.days).astype(float) + 1
    if not only:
        rows.leave_out_nobody()

    lost = np.union1d(find_lost_days(rows, totals.open), rows.leave_out_unreadable())
    if rows.seller:
        notice_new_names(rows, rows.seller)
    leave_out_duplicates(rows)
    refuse_unlike_kinds(rows, conditions)
    return lost


def _summed(rows: Rows, used: Indices, timeline: Timeline) -> tuple[pd.DataFrame, Days]:
    """The units of each known period and seller in those rows, and each row's cell among them."""
    calendar, periods, first, last, unknown = timeline
    columns, sellers = pd.factorize(rows.sellers[used], sort=True)
    count = last - first + 1
    if count > MAX_PERIODS or count * len(sellers) > MAX_CELLS:
        raise InputError(
            f"the rows span {plural(count, calendar.name)}, and the limits are {MAX_PERIODS:,} periods and "
            f"{MAX_CELLS:,} periods × sellers: narrow them with --start and --end, or pass a longer "
            f"--period{' or --top' * (len(sellers) > 100)}"
        )
    known = np.setdiff1d(np.arange(first, last + 1), unknown)
    cells = np.searchsorted(known, periods[used]) * len(sellers) + columns
    units = np.bincount(cells, rows.units[used], len(known) * len(sellers)).reshape(len(known), -1)
    labels = pd.Index(calendar.labels(known), name=calendar.unit)
    return pd.DataFrame(units, labels, [rows.seller_names[seller] for seller in sellers]), cells


def _by_group(rows: Rows, timeline: Timeline) -> dict[str, pd.DataFrame]:
    """A group's sellers are those with some units in it, and its periods run from its first to its last."""
    used = np.flatnonzero(rows.used & (rows.units != 0))
    tables = {}
    cells = 0
    for part in pd.Series(used).groupby(rows.groups[used]).indices.values():
        own = used[part]
        periods = timeline.periods[own]
        first = max(min(periods.min(), periods.max() + 1 - MIN_PERIODS), timeline.first)
        last = min(max(periods.max(), first + MIN_PERIODS - 1), timeline.last)  # long enough to audit
        units = _summed(rows, own, timeline._replace(first=first, last=last))[0]
        tables[rows.group_names[rows.groups[own[0]]]] = units
        cells += units.size
        if cells > MAX_CELLS:
            raise InputError(
                f"the {len(rows.group_names):,} groups come to over {MAX_CELLS:,} periods × sellers, the "
                "limit: pass a longer --period, choose rows with --where, or name a broader column with "
                "--within"
            )
    return tables


def _describe(rows: Rows, units: pd.DataFrame, cells: Days, period: str) -> "pd.Index[Any]":
    """Complete the account of the rows and periods, and give the periods without a row."""
    counts = np.bincount(cells, minlength=units.size)
    labels = units.index
    absent: pd.Index[Any] = labels[counts.reshape(units.shape).sum(axis=1) == 0]
    rows.reading.rows_used = len(cells)
    rows.reading.absent_periods = len(absent)
    zeros = f"{len(absent):,} absent and counted as zero: {listed(map(label_text, absent), 3)}"
    rows.reading.notes.insert(
        0,
        f"{plural(len(labels), period)} from {label_text(labels[0])} to {label_text(labels[-1])}; "
        f"{zeros if len(absent) else 'none absent'}.",
    )
    if not rows.group and 0 < np.sum(counts > 1) <= 0.05 * np.sum(counts > 0):
        sharing = rows.used.copy()
        sharing[rows.used] = counts[cells] > 1
        rows.note(
            f"Added up rows that share a {period} and may be duplicates: {rows.leading.examples(sharing)}."
        )
    negative = rows.used & (rows.units < 0)
    if negative.any():
        rows.note(f"Netted {n_rows(negative)} with a negative quantity against the rest.")
    return absent
