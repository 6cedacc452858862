"""A table's rows as days, sellers and units, with an account of those that cannot be read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import listed, plural, quoted
from experiments.reader.across import CELLS
from experiments.reader.bare_dates import bare_dates
from experiments.reader.dates import Dates, parse_dates
from experiments.reader.filters import asked_for, matching, parse_conditions
from experiments.reader.names import MAX_NAMES, clean_name, parse_names, seller_key
from experiments.reader.options import Reading, ReadOptions
from experiments.reader.order_lines import complete_lines
from experiments.reader.periods import Days
from experiments.reader.restarts import numbered_on
from experiments.reader.statuses import find_sales, status_columns
from experiments.reader.table import Table
from experiments.reader.text_columns import examples
from experiments.reader.totals import Entries, find_totals, label_columns
from experiments.reader.words import is_per_period, suggests

MAX_QUANTITY = 1e15
MAX_UNREADABLE = 0.2  # of the rows
MAX_REACH = 7  # days by which cancelled orders may lengthen a log


class Rows(NamedTuple):
    number: NDArray[np.int64]
    day: Days
    seller: NDArray[np.int32]
    group: NDArray[np.int32]
    units: Floats  # [rows], or for a wide table [rows, sellers]
    sold: Bools  # a cancelled order only shows that the log covers its day

    def where(self, keep: Bools) -> "Rows":
        return self if keep.all() else self.take(keep)

    def take(self, index: Bools | NDArray[np.intp]) -> "Rows":
        return Rows(*(column[index] for column in self))  # type: ignore[arg-type]

    def without(self, gone: Bools, reading: Reading, reason: str, examples: str = "") -> "Rows":
        reading.skip(int((gone & self.sold).sum()), reason, examples)
        return self.where(~gone)


class Parsed(NamedTuple):
    rows: Rows
    sellers: list[str]
    groups: list[str]
    numbered: bool


def parse_rows(
    table: Table,
    options: ReadOptions,
    wide: Sequence[str],
    max_sellers: int,
    only: Sequence[str] = (),
    exclude: Sequence[str] = (),
) -> Parsed:
    """A seller whose fate `only` or `exclude` settles is not taken for a total."""
    parsed, used = _parse_all(table, options, wide, max_sellers, only, exclude)
    pa.default_memory_pool().release_unused()  # the cells' text, before the rows are copied
    return parsed._replace(rows=parsed.rows.where(used))


def _parse_all(
    table: Table,
    options: ReadOptions,
    wide: Sequence[str],
    max_sellers: int,
    only: Sequence[str],
    exclude: Sequence[str],
) -> tuple[Parsed, Bools]:
    reading, columns = table.reading, table.reading.columns
    conditions = parse_conditions(table, options.where)
    free = [name for name in table.names if name not in {*columns.values(), *wide}]
    labels = label_columns(table, free)
    statuses = status_columns(table, free)
    shared = [*statuses, *(one.column for one in conditions)]  # what an order's lines have in common
    shared += [columns[role] for role in ("seller", "group") if role in columns]
    frame = _load(table, [*columns.values(), *wide, *shared, *labels])
    if "date" in columns:
        complete_lines(table, frame, columns["date"], shared, options.fill_down)
    chosen = matching(frame, conditions, reading)
    days, numbered = _days(table, frame, options)
    chosen = _without_bare_dates(table, frame, days, wide, chosen)
    table.close()
    sellers, names = np.zeros(len(frame), dtype=np.int32), [clean_name(name) for name in wide] or ["demand"]
    groups, group_names = sellers, list[str]()
    if "seller" in columns:
        sellers, names = _names_among(frame[columns["seller"]], chosen, reading, "seller", max_sellers)
    if "group" in columns:
        groups, group_names = _names_among(frame[columns["group"]], chosen, reading, "group", MAX_NAMES)
    units = _units(table, frame, wide, options)
    net = units.sum(axis=1) if wide else units
    sold = find_sales(table, frame[statuses], net, chosen, asked_for(conditions), options.keep_cancelled)
    named = asked_for(conditions)
    if "seller" in columns:
        settled = names if only else exclude
        named.setdefault(columns["seller"], set()).update(map(seller_key, settled))
    totals = find_totals(
        Entries(frame[labels], days, net, sold, chosen & ~sold), options.totals, named, reading
    )
    chosen, sold = chosen & ~totals, sold & ~totals
    if "date" not in columns:
        days -= np.cumsum(totals)  # a total is no period
    unread = ~(np.abs(units) <= MAX_QUANTITY)
    faults = {"date": np.isnan(days), "seller": sellers < 0, "quantity": unread, "group": groups < 0}
    checks = [(role, frame[name], faults[role]) for role, name in columns.items()]
    checks += [("quantity", frame[name], unread[:, i]) for i, name in enumerate(wide)]
    good = _readable(sold, checks, reading, wide)
    first, last = np.min(days, where=good, initial=np.inf), np.max(days, where=good, initial=-np.inf)
    unsold = chosen & ~sold & (days >= first - MAX_REACH) & (days <= last + MAX_REACH)
    day = np.nan_to_num(days, copy=False).astype(np.int64)
    rows = Rows(frame.index.to_numpy(), day, sellers, groups, units, good)
    return Parsed(rows, names, group_names, numbered), good | unsold


def _load(table: Table, names: list[str]) -> pd.DataFrame:
    loaded = table.load(list(dict.fromkeys(names)))
    count = len(loaded.too_wide)
    shown = listed((f"row {number}" for number in loaded.too_wide[:3]), total=count)
    fault = "with more cells than the header", shown, "Quote cells that hold the separator"
    _skip_faulty(table.reading, count, len(loaded.frame) + count, fault)
    return loaded.frame


def _without_bare_dates(
    table: Table, frame: pd.DataFrame, days: Floats, wide: Sequence[str], chosen: Bools
) -> Bools:
    """A blank in a plain column of units is unreadable, and is named as that."""
    columns = table.reading.columns
    if "date" not in columns or columns.get("quantity", CELLS) != CELLS:
        return chosen
    bare = chosen & bare_dates(table, frame, days, [CELLS] if "quantity" in columns else list(wide))
    table.reading.skip(
        int(bare.sum()), "with only a date, beyond the rest", examples(frame[columns["date"]], bare)
    )
    return chosen & ~bare


def _readable(
    sold: Bools, checks: "list[tuple[str, pd.Series[str], Bools]]", reading: Reading, wide: Sequence[str]
) -> Bools:
    """The sales that pass every check, which is a role, its cells and those of them that are faulty."""
    if not sold.any():
        raise InputError("no row is a sale. " + " ".join(reading.notes))
    good = sold.copy()
    for role, cells, faulty in checks:
        bad = faulty & good
        fault = f"without a readable {role}", examples(cells, bad), _remedy(role, cells[bad], wide)
        _skip_faulty(reading, int(bad.sum()), int(sold.sum()), fault)
        if role == "date" and (blank := int((cells[bad].str.strip() == "").sum())) > 1:
            reading.notes.append(
                f"If the {blank:,} rows without a date go with the row above, pass --fill-down."
            )
        good &= ~bad
    if not good.any():
        raise InputError("no row can be read. " + " ".join(reading.notes))
    return good


def _skip_faulty(reading: Reading, count: int, total: int, fault: tuple[str, str, str]) -> None:
    reason, shown, remedy = fault
    if count == total or count > max(MAX_UNREADABLE * total, 5):
        raise InputError(f"{count:,} of {plural(total, 'row')} come {reason}: {shown}. {remedy}")
    reading.skip(count, reason, shown)


def _remedy(role: str, faulty: "pd.Series[str]", wide: Sequence[str]) -> str:
    name, blank = quoted(str(faulty.name)), not "".join(faulty.iloc[:100]).strip()
    if role == "quantity" and blank:
        return f"Write 0 in {name} where a blank means none, or check --quantity"
    if role == "date" and blank:
        return "If such a row goes with the one above, pass --fill-down; or choose another column with --date"
    option = "--within" if role == "group" else f"--{role}"
    if blank:
        return f"Leave them out with --where {quoted(f'{faulty.name}!=')}, or choose a column with {option}"
    return f"Correct column {name}" + ("" if wide else f", or choose another with {option}")


def _days(table: Table, frame: pd.DataFrame, options: ReadOptions) -> Dates:
    reading = table.reading
    if "date" not in reading.columns:
        reading.notes.append("Read no dates: each row is one period, in the rows' order.")
        if 0 < (gaps := int((np.diff(frame.index) > 1).sum())) < len(frame) / 2:
            reading.notes.append(
                f"Passed over empty rows in {plural(gaps, 'place')}. Write 0 where they mean no demand."
            )
        return Dates(np.arange(1.0, len(frame) + 1), numbered=True)
    days, numbered = parse_dates(frame[reading.columns["date"]], options.date_order, reading)
    _refuse_second_header(table, frame[np.isnan(days)])
    return Dates(
        numbered_on(table, days, frame.index.to_numpy(), options.restarts) if numbered else days, numbered
    )


def _names_among(
    cells: "pd.Series[str]", among: Bools, reading: Reading, noun: str, limit: int
) -> tuple[NDArray[np.int32], list[str]]:
    codes = np.full(len(cells), -1, dtype=np.int32)
    codes[among], names = parse_names(cells if among.all() else cells[among], reading, noun, limit)
    return codes, names


def _units(table: Table, frame: pd.DataFrame, wide: Sequence[str], options: ReadOptions) -> Floats:
    reading = table.reading
    if wide or reading.columns.get("quantity") == CELLS:
        cells = (frame[name].str.replace(r"^\s*[-–—]?\s*$", "0", regex=True) for name in wide or [CELLS])
        units = np.column_stack([table.numbers(column, options.decimal) for column in cells])
        return units if wide else units[:, 0]
    if (name := reading.columns.get("quantity")) is None:
        reading.notes.append("Counted each row as one unit; --quantity names a column of units.")
        return np.ones(len(frame))
    if options.quantity is None and suggests(name, "units or money") and not suggests(name, "sure units"):
        reading.notes.append(
            f"Took {quoted(name)} for units. If it is money, pass --quantity or --count-rows."
        )
    if is_per_period(name):
        reading.notes.append(f"Took {quoted(name)} as it stands: a rate is not scaled to a period's length.")
    return table.numbers(_dashes_as_zero(frame[name], reading), options.decimal)


def _refuse_second_header(table: Table, undated: pd.DataFrame) -> None:
    """Exports pasted one below another may repeat the header, but not with the columns in another order."""
    named = undated.isin(table.names)
    moved = (named & (undated != list(undated.columns))).any(axis=1) & (named.sum(axis=1) > 1)
    if moved.any():
        raise InputError(
            f"row {moved.idxmax()} is a second header, with the columns in another order: "
            "put the rows below it in the order of the first"
        )


def _dashes_as_zero(cells: "pd.Series[str]", reading: Reading) -> "pd.Series[str]":
    """A spreadsheet's accounting format shows zero as a dash."""
    dashes = cells.str.fullmatch(r"\s*[-–—]\s*").to_numpy(bool)
    if not dashes.any():
        return cells
    reading.notes.append(f"Read a dash as zero in {examples(cells, dashes)}.")
    return cells.mask(dashes, "0")
