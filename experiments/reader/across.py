"""Tables with a column for each period or each seller, turned into a row for each of their cells."""

import re
from itertools import compress

import numpy as np
import pandas as pd

from alloc_env.support.errors import InputError
from experiments.phrases import plural
from experiments.reader.column import CELLS, PERIODS, SELLERS, Column, Columns, shown
from experiments.reader.dates import is_date, lacks_only_a_year
from experiments.reader.grids import MIN_ACROSS
from experiments.reader.limits import check_rows
from experiments.reader.names import is_total
from experiments.reader.options import ReadOptions
from experiments.reader.table import Table
from experiments.reader.totals import block_totals
from experiments.reader.words import MEASURES, suggests

_DATES = "# dates"  # families of headers, beside patterns such as "wk#"
_MONTHS = "# month"
_NUMBERS = re.compile(r"\d(?:.*\d)?")


def turned(table: Table, options: ReadOptions, within: str | None) -> tuple[Table, ReadOptions]:
    """The table with its units down one column, and the options that read it so."""
    given = options.date or options.quantity or options.count_rows or options.undated
    columns = [] if given else _period_columns(table, options.across)
    if len(columns) > 1:
        if options.totals != "keep":  # such as a quarter after its months
            totals = block_totals(np.array([column.numbers.sum() for column in columns]))
            columns = list(compress(columns, ~totals))
        what = f"{plural(len(columns), 'column')} from {columns[0]} to {columns[-1]} as periods"
        name = PERIODS
        options = options.replace(date=name)
    elif options.wide:
        taken = [table.column(one, "--date or --within") for one in (options.date, within) if one]
        columns = [column for column in table.columns if column not in taken and _is_a_seller(column)]
        what = f"each of {shown(columns)} as a seller's units"
        name = SELLERS
        options = options.replace(seller=name)
    elif not options.across:
        return table, options
    if len(columns) < 2:
        raise InputError(f"--across and --wide need two or more columns of numbers. {table.overview()}")
    others = [column for column in table.columns if column not in columns]
    unread = [one for one in others if one.kind == "number" and not one.says("key", "seller", "date")]
    table.reading.notes.append(
        f"Read {what}, and each of their cells as a row, with a blank as zero."
        + (f" Did not count {shown(unread)}." if unread else "")
    )
    return _stacked(table, columns, others, name), options.replace(quantity=CELLS)


def _is_a_seller(column: Column) -> bool:
    """Calendar fields, row numbers, totals and measures such as a price are none."""
    known = column.is_just("date", "calendar", "label", "remark", *MEASURES) or is_total(column.name)
    unused = not column.filled and re.fullmatch(r"column \d+", column.name)
    return column.may_hold_units and not (known or unused or column.is_row_number or column.holds_dates)


def _header(column: Column) -> str:
    """Without the position that tells repeated headers apart."""
    return re.sub(r" \(\d+\)$", "", column.name)


def _number(column: Column) -> str:
    """What the header holds from its first digit to its last, as 2025-01 in `units_2025_01`."""
    return "".join(_NUMBERS.findall(_header(column))).replace("_", "-")


def _family(column: Column) -> str:
    header = _header(column)
    if re.fullmatch(r"[\d.]+", header):  # of 202501 to 202552, only some would pass for dates
        return "#"
    if is_date(header):
        return _DATES
    return _MONTHS if lacks_only_a_year(header) else _NUMBERS.sub("#", header).casefold()


def _period_columns(table: Table, asked: bool) -> Columns:
    """The best run of like headers over numbers, if they name periods or `--across` says so."""
    numeric = [one for one in table.columns if one.may_hold_units and not one.name.startswith("column ")]
    families: dict[str, Columns] = {}
    for column in numeric:
        families.setdefault(_family(column), []).append(column)

    def are_dates(key: str) -> bool:
        return key == _DATES or all(map(is_date, map(_number, families[key])))

    def score(key: str) -> tuple[int, ...]:
        first = families[key][0]
        other = first.says("money", "rate", "not demand")
        named = are_dates(key) or suggests(key, "date")
        return not other, first.says("quantity"), named, len(families[key]), not first.has_fractions

    runs = sorted((key for key in families if "#" in key and len(families[key]) >= MIN_ACROSS), key=score)
    if not runs:
        return [one for one in numeric if asked and not _is_label(table, one)]
    best = runs.pop()
    periods = families[best]
    others = [column for column in table.columns if _family(column) not in (best, *runs)]
    # Beside a name of the row's own, a date is a fact such as a launch. A forecaster's dummies are flags.
    dated = any(one.holds_dates or one.is_just("date") for one in others)
    named = any(one.kind == "text" and not (one.repeats or one.is_just("calendar")) for one in others)
    dummies = any(one.kind == "number" for one in others) and all(column.is_flag for column in periods)
    if not (asked or are_dates(best) or (suggests(best, "date") and (named or not dated) and not dummies)):
        return []
    if runs and score(runs[-1]) == score(best):
        raise InputError(
            f"the periods run across the columns more than once, from {periods[0]} and from "
            f"{families[runs[-1]][0]}: keep only the columns of units"
        )
    return periods


def _is_label(table: Table, column: Column) -> bool:
    return (
        column.says("label", "key", "seller", "grouping") or _is_year(table, column) or is_total(column.name)
    )


def _is_year(table: Table, column: Column) -> bool:
    first = column is table.columns[0] and not column.says("key", "seller", "grouping")
    years = column.kind == "number" and all(1900 <= number < 2100 for number in column.numbers)
    return column.is_just("year") or (first and years)


def _period_texts(table: Table, periods: Columns) -> list[str]:
    """Each column's date or number. Headers that give neither, or start again, go by their order."""
    numbers = list(map(_number, periods))
    for texts in (list(map(_header, periods)), numbers):
        if all(map(is_date, texts)):
            return texts
    if len(set(numbers)) == len(numbers) and all(re.fullmatch("[0-9]{1,5}", text) for text in numbers):
        ordered = sorted(numbers, key=int)
        if numbers in (ordered, ordered[::-1], sorted(numbers)):
            return numbers
    table.reading.notes.append("Numbered the periods in the columns' order.")
    return [str(number) for number in range(1, len(periods) + 1)]


def _stacked(table: Table, columns: Columns, others: Columns, name: str) -> Table:
    """Column after column, with the headers under `name`. A cell keeps the number of its row."""
    check_rows(len(columns) * len(columns[0].cells))
    cells = pd.concat([column.cells for column in columns])
    texts = [column.name for column in columns]
    filled = np.ones(len(columns[0].cells), dtype=bool)
    year = next((column for column in others if _is_year(table, column)), None)
    monthly = name == PERIODS and year and _family(columns[0]) == _MONTHS
    if name == PERIODS:
        texts = list(map(_header, columns)) if monthly else _period_texts(table, columns)
        named = np.any([column.cells.str.strip(" -–—=") != "" for column in others], axis=0)
        digits, dashes = (
            cells.str.contains(pattern).to_numpy(bool).reshape(len(columns), -1).any(axis=0)
            for pattern in ("[0-9]", "^ *[-–—] *$")
        )
        filled = digits | (dashes & named)  # without a name, dashes are a rule
        check_rows(filled.sum())
        table.reading.skip(~filled, "without a number for any period", table.columns[0].examples(~filled))
        cells = cells[np.tile(filled, len(columns))]
    rows = np.tile(np.flatnonzero(filled), len(columns))
    headers = pd.Series(texts, dtype=cells.dtype).repeat(filled.sum()).set_axis(cells.index)
    if year and monthly:
        headers += " " + year.cells.take(rows)

    def repeated(column: Column) -> Column:
        return Column(
            "year" if column is year else column.name, lambda count: column.cells.take(rows[:count])
        )

    long = [*map(repeated, others), Column(name, headers.head), Column(CELLS, cells.head)]
    return Table(long, table.reading)
