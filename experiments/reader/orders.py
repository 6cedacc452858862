"""Read a demand history or an order log into units by period."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alloc_env.arrays import Floats
from alloc_env.errors import InputError
from alloc_env.scenario import MAX_PERIODS
from experiments.phrases import listed, plural, quoted
from experiments.reader.dates import parse_dates
from experiments.reader.names import is_total, parse_sellers, seller_key, split_totals
from experiments.reader.options import Reading, ReadOptions
from experiments.reader.periods import Calendar, Days, label_text
from experiments.reader.roles import choose_columns
from experiments.reader.table import Source, Table, open_table
from experiments.reader.text_columns import examples

MAX_CELLS = 20_000_000  # periods × sellers
MAX_QUANTITY = 1e15
MAX_UNREADABLE = 0.2  # of the rows


@dataclass(frozen=True)
class Orders:
    units: pd.DataFrame  # a row for each period; a column for each seller, or one for all
    calendar: Calendar
    reading: Reading


class _Rows(NamedTuple):
    number: NDArray[np.int64]
    day: Days
    seller: NDArray[np.intp]
    units: Floats

    def where(self, keep: NDArray[np.bool_]) -> "_Rows":
        return self if keep.all() else _Rows(*(column[keep] for column in self))  # type: ignore[arg-type]


def read_orders(
    source: Source,
    options: ReadOptions,
    *,
    by_seller: bool,
    only: Sequence[str] = (),
    exclude: Sequence[str] = (),
) -> Orders:
    """Sum the units of each period, and of each seller if `by_seller`. A period without rows has none."""
    with open_table(source, options, ("date", "quantity", *["seller"] * by_seller)) as table:
        reading = table.reading
        reading.columns = choose_columns(table, options, by_seller=by_seller)
        rows, names, numbered = _parse(table, options)
        rows = _without_totals(rows, names, reading)
        if not by_seller:
            rows, names = rows._replace(seller=np.zeros_like(rows.seller)), ["demand"]
        rows = _within_limits(rows, options, numbered, reading)
        _refuse_stray_dates(rows, numbered)
        days = np.unique(rows.day)
        native = Calendar("period") if numbered else Calendar.of(days)
        calendar = native.coarsened(options.period)
        if calendar != native:
            rows = _whole_periods(rows, native, calendar, reading)
        span = calendar.index(np.array([rows.day.min(), rows.day.max()]))
        rows = _of_chosen_sellers(rows, names, only, exclude, reading)
        return Orders(_tabulate(rows, names, calendar, span, reading), calendar, reading)


def _parse(table: Table, options: ReadOptions) -> tuple[_Rows, list[str], bool]:
    reading = table.reading
    label = None if "seller" in reading.columns else _column_with_totals(table)
    loaded = table.load([*reading.columns.values(), *([label] if label else [])])
    cells = {role: loaded.frame[name] for role, name in reading.columns.items()}
    total = len(loaded.frame) + len(loaded.too_wide)

    def skip(count: int, reason: str, shown: str, remedy: str) -> None:
        if count == total or count > max(MAX_UNREADABLE * total, 5):
            raise InputError(f"{count:,} of {plural(total, 'row')} come {reason}: {shown}. {remedy}")
        reading.skip(count, reason, shown)

    shown = listed((f"row {number}" for number in loaded.too_wide[:3]), total=len(loaded.too_wide))
    skip(
        len(loaded.too_wide), "with more cells than the header", shown, "Quote cells that hold the separator"
    )
    days, numbered = parse_dates(cells["date"], options.date_order, reading)
    _refuse_second_header(table, loaded.frame[np.isnan(days)])
    sellers, names = np.zeros(len(days), dtype=np.intp), ["demand"]
    if "seller" in cells:
        sellers, names = parse_sellers(cells["seller"], reading)
    elif label:
        sellers, names = split_totals(loaded.frame[label])
    if "quantity" in cells:
        units = table.numbers(_dashes_as_zero(cells["quantity"], reading), options.decimal)
    else:
        units = np.ones(len(days))
        reading.notes.append("Counted each row as one unit; --quantity names a column of units.")
    good = np.ones(len(days), dtype=bool)
    faults = {"date": np.isnan(days), "seller": sellers < 0, "quantity": ~(np.abs(units) <= MAX_QUANTITY)}
    for role, column in cells.items():
        bad = faults[role] & good
        remedy = f"Correct column {quoted(str(column.name))}, or choose another with --{role}"
        if role == "quantity" and bad.any() and not "".join(column[bad].iloc[:100]).strip():
            remedy = f"Write 0 in {quoted(str(column.name))} where a blank means none, or check --quantity"
        skip(int(bad.sum()), f"without a readable {role}", examples(column, bad), remedy)
        good &= ~bad
    if not good.any():
        raise InputError("no row can be read. " + " ".join(reading.notes))
    rows = _Rows(loaded.frame.index.to_numpy(), np.nan_to_num(days).astype(np.int64), sellers, units)
    return rows.where(good), names, numbered


def _refuse_second_header(table: Table, undated: pd.DataFrame) -> None:
    """Exports pasted one below another may repeat the header, but not with the columns in another order."""
    named = undated.isin(table.names)
    moved = (named & (undated != list(undated.columns))).any(axis=1) & (named.sum(axis=1) > 1)
    if moved.any():
        raise InputError(
            f"row {moved.idxmax()} is a second header, with the columns in another order: "
            "put the rows below it in the order of the first"
        )


def _column_with_totals(table: Table) -> str | None:
    """A column of products or shops that has a Total among them, which a history must not count twice."""
    free = (name for name in table.names if name not in table.reading.columns.values())
    return next((name for name in free if any(map(is_total, set(table.sample[name])))), None)


def _dashes_as_zero(cells: "pd.Series[str]", reading: Reading) -> "pd.Series[str]":
    """A spreadsheet's accounting format shows zero as a dash."""
    dashes = cells.str.fullmatch(r"\s*[-–—]\s*").to_numpy(bool)
    if not dashes.any():
        return cells
    reading.notes.append(f"Read a dash as zero in {examples(cells, dashes)}.")
    return cells.mask(dashes, "0")


def _without_totals(rows: _Rows, names: list[str], reading: Reading) -> _Rows:
    """Drop a "seller" called Total, or a last row, whose units are the sum of all the others'."""
    for seller, name in enumerate(names):
        if is_total(name) and (own := rows.seller == seller).any():
            total = rows.units[own].sum()
            a_pair = len(names) == 2 and "seller" in reading.columns  # two sellers may well be equal
            if not a_pair and not own.all() and np.isclose(total, rows.units.sum() - total):
                reading.skip(int(own.sum()), f"named {quoted(name)}, which sum the other rows")
                return rows.where(~own)
            reading.notes.append(
                f"Counted {plural(int(own.sum()), 'row')} named {quoted(name)} like any other. "
                "If they repeat other rows' units, remove them."
            )
    if np.count_nonzero(rows.units) > 20 and np.isclose(rows.units[-1], rows.units[:-1].sum()):
        reading.skip(1, "with the sum of the other rows", f"row {rows.number[-1]}")
        return rows.where(rows.number < rows.number[-1])
    return rows


def _within_limits(rows: _Rows, options: ReadOptions, numbered: bool, reading: Reading) -> _Rows:
    keep = np.ones(len(rows.day), dtype=bool)
    if options.start is not None:
        keep &= rows.day >= _limit(options.start, "--start", numbered)
    if options.end is not None:
        keep &= rows.day <= _limit(options.end, "--end", numbered)
    if not keep.any():
        first, last = (_day_text(day, numbered) for day in (rows.day.min(), rows.day.max()))
        raise InputError(f"no row lies between --start and --end. The rows run from {first} to {last}")
    reading.skip(int((~keep).sum()), "outside --start and --end")
    return rows.where(keep)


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


def _refuse_stray_dates(rows: _Rows, numbered: bool) -> None:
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


def _whole_periods(rows: _Rows, native: Calendar, calendar: Calendar, reading: Reading) -> _Rows:
    """Drop a first or last period that the rows cover only in part: its low total is not demand."""
    index, first, last = calendar.index(rows.day), rows.day.min(), rows.day.max()
    open_weekdays = np.unique(rows.day % 7)
    keep = np.ones(len(index), dtype=bool)
    for period in {index.min(), index.max()}:
        days = np.arange(*calendar.first_day(np.array([period, period + 1])))
        if np.isin(days[(days < first) | (days > last)] % 7, open_weekdays).any():
            keep &= index != period
    if not keep.any():
        raise InputError(f"the rows do not cover one whole {calendar.name}: choose a shorter --period")
    reading.skip(int((~keep).sum()), f"in an incomplete first or last {calendar.name}")
    if native.unit == "week":
        reading.notes.append("Each week counts in the month of its date, so months hold four or five weeks.")
    return rows.where(keep)


def _of_chosen_sellers(
    rows: _Rows, names: list[str], only: Sequence[str], exclude: Sequence[str], reading: Reading
) -> _Rows:
    index = {seller_key(name): number for number, name in enumerate(names)}
    keep = np.ones(len(rows.seller), dtype=bool)
    for option, given in (("--only", only), ("--exclude", exclude)):
        if unknown := [name for name in given if seller_key(name) not in index]:
            known = listed(map(quoted, names), 20)
            raise InputError(f"{option}: there is no seller {quoted(unknown[0])}. The sellers are {known}")
        if given:
            keep &= np.isin(rows.seller, [index[seller_key(name)] for name in given]) == (option == "--only")
    if not keep.any():
        raise InputError("--only and --exclude leave no rows")
    reading.skip(int((~keep).sum()), "of sellers left out by --only or --exclude")
    return rows.where(keep)


def _tabulate(
    rows: _Rows, names: list[str], calendar: Calendar, span: Days, reading: Reading
) -> pd.DataFrame:
    periods = int(span[1] - span[0] + 1)
    present = np.flatnonzero(np.bincount(rows.seller))
    if periods > MAX_PERIODS or periods * len(present) > MAX_CELLS:
        raise InputError(
            f"the rows span {plural(periods, calendar.name)}, and the limits are {MAX_PERIODS:,} periods and "
            f"{MAX_CELLS:,} periods × sellers: narrow them with --start and --end, or pass a longer --period"
        )
    cell = (calendar.index(rows.day) - span[0]) * len(present) + np.searchsorted(present, rows.seller)
    units = np.bincount(cell, rows.units, periods * len(present)).reshape(periods, -1)
    n_rows = np.bincount(cell, minlength=units.size).reshape(periods, -1)
    labels = pd.Index(calendar.labels(np.arange(span[0], span[1] + 1)), name=calendar.unit)
    absent = labels[n_rows.sum(axis=1) == 0]
    reading.rows_used, reading.absent_periods = len(cell), len(absent)
    shown = listed(map(label_text, absent[:3]), total=len(absent))
    reading.notes.insert(
        0,
        f"{plural(periods, calendar.name)} from {label_text(labels[0])} to {label_text(labels[-1])}; "
        + (f"{len(absent):,} absent and counted as zero: {shown}." if len(absent) else "none absent."),
    )
    if 0 < (n_rows > 1).sum() <= 0.05 * (n_rows > 0).sum():
        repeats = rows.number[n_rows.ravel()[cell] > 1]
        shown = listed((f"row {number}" for number in repeats[:4]), total=len(repeats))
        reading.notes.append(
            f"Added up a few rows that share a {calendar.name} and may be duplicates: {shown}."
        )
    if negative := int((rows.units < 0).sum()):
        reading.notes.append(f"Netted {plural(negative, 'row')} with a negative quantity against the rest.")
    if gone := [quoted(names[seller]) for seller in sorted(set(range(len(names))) - set(present))]:
        reading.notes.append(f"Left out, as no row of theirs was used: {listed(gone)}.")
    return pd.DataFrame(units, index=labels, columns=[names[seller] for seller in present])
