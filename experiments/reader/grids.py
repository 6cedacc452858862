"""Find the table among the titles, notes and empty rows of a text file or sheet, and take its columns."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from alloc_env.support.errors import InputError
from experiments.phrases import plural, quoted
from experiments.reader.column import SAMPLE_ROWS, Cells, Column, Columns, Kind, as_cells, kind
from experiments.reader.dates import is_date, lacks_only_a_year
from experiments.reader.words import is_just, known_roles

MAX_TITLE_ROWS = 200
MIN_ACROSS = 8  # like headers that make a run of periods
_CHUNK = 500  # rows; more would outlive young garbage collections, which doubles the time
_DATE_BELOW = r"\n.*\d[-./]\d\d?[-./]\d"

Lines = list[list[str]]


class Grid(NamedTuple):
    """A text file or one sheet."""

    form: str
    head: Lines  # the first MAX_TITLE_ROWS
    rows: Callable[[], Iterator[list[str]]]  # starts again from the top
    sheet: str = ""
    separator: str = ""
    text: bytes = b""  # in UTF-8


class Layout(NamedTuple):
    header: list[str]  # empty if there is none
    start: int  # the index of the first row below the header
    width: int
    overflows: bool  # whether the data rows have more cells than the header
    values: int  # dates and numbers in the rows of the usual shape


def find_layout(rows: Lines) -> Layout | None:
    """Data rows share a pattern of dates and numbers. The header is the best row of names above them."""
    kinds = [list(map(kind, row)) for row in rows]
    if start := _below_periods(rows, kinds):
        header = rows[start - 1]
        overflows = any(_filled(row[len(header) :]) for row in kinds[start:])
        return Layout(
            header, start, len(header), overflows, sum(row.count("number") for row in kinds[start:])
        )
    shapes = [
        tuple((i, one) for i, one in enumerate(row) if one in ("date", "number") and _filled(row) > 1)
        for row in kinds
    ]
    counts = Counter(filter(None, shapes))
    if not counts:
        return _lone_column(rows, kinds)
    usual = max(counts, key=lambda shape: (counts[shape] * len(shape), -shapes[::-1].index(shape)))
    data = [row for row, shape in zip(kinds, shapes, strict=True) if shape == usual]
    filled = {i for row in data for i, one in enumerate(row) if one != "empty"}
    width = max(map(len, data))

    def score(index: int) -> tuple[int, int]:
        names = sum((i in filled) - (i >= width) for i, one in enumerate(kinds[index]) if one == "text")
        return names + len(known_roles(rows[index])), index

    candidates = [index for index in range(shapes.index(usual)) if _may_be_header(kinds[index], usual)]
    values = counts[usual] * len(usual)
    if not candidates:
        return Layout([], 0, width, False, values)
    index = max(candidates, key=score)
    header = rows[index]
    return Layout(header, index + 1, len(header), max(filled) >= len(header), values)


def _filled(row: list[Kind]) -> int:
    return len(row) - row.count("empty")


def _below_periods(rows: Lines, kinds: list[list[Kind]]) -> int:
    """Where the data start, if the first long row has dates or evenly spaced numbers over numbers, or 0."""
    short = max([2 * MIN_ACROSS - 2, *map(_filled, kinds)]) / 2
    for start, row in enumerate(rows, 1):
        if _filled(kinds[start - 1]) <= short:
            continue
        dates = [i for i, cell in enumerate(row) if is_date(cell) or lacks_only_a_year(cell)]
        if len(dates) >= MIN_ACROSS:
            under = Counter(below[i] for below in kinds[start:] for i in dates if i < len(below))
            return start * (under["number"] > 10 * under["date"])
        numbers = [int(cell) for cell in row if re.fullmatch(r"\s*[0-9]{1,15}\s*", cell)]
        even = np.isin(abs(np.diff(numbers)), (1, 7, 28, 30, 31, 100))
        if not dates and len(set(numbers)) >= 12 and even.mean() >= 0.9 and start < len(rows):
            return start
        if len(set(row)) > len(row) / 3 or len(numbers) > len(set(row)) > 5:  # unlike years above their weeks
            break
    return 0


def _lone_column(rows: Lines, kinds: list[list[Kind]]) -> Layout | None:
    """One column of numbers or dates, named by the nearest text above it, or by a known word there."""
    values = [i for i, row in enumerate(kinds) if row[-1:] in (["number"], ["date"])]
    if len(values) < 2 or any(_filled(kinds[i]) > 1 for i in values):
        return None
    texts = (i for i in range(values[0]) if kinds[i][-1:] == ["text"])
    header = max(texts, key=lambda i: (is_just(rows[i][-1], "quantity", "date"), i), default=-1)
    return Layout([] if header < 0 else rows[header], header + 1, len(kinds[values[0]]), False, len(values))


def _may_be_header(row: list[Kind], usual: tuple[tuple[int, Kind], ...]) -> bool:
    """A header has names, and not values, above most of the columns of dates and numbers."""
    above = [row[i] if i < len(row) else "empty" for i, _ in usual]
    if len(row) < 2 or ("date" in above and above.count("text") < 2):
        return False
    if "empty" not in above and any((one, row[i]) == ("date", "text") for i, one in usual):
        return True  # sellers' numbers may head the other columns
    return "text" in above and (row.count("text") >= 2 or len(row) == 2)


def take_columns(grid: Grid, layout: Layout) -> tuple[Columns, list[int]]:
    """The columns below the header without empty rows, and the rows left out for having too many cells."""
    too_wide: list[int] = []
    body = _read_by_arrow(grid.text, grid.separator, layout, too_wide)
    if body is None:
        body = _read_rows(enumerate(grid.rows(), 1), layout, too_wide)
    broken_lines = grid.text.count(b"\n", 0, -1) >= layout.start + len(body) + len(too_wide)
    empty = np.ones(len(body), dtype=bool)
    for strings in body.columns[:-1]:
        if empty.any():
            empty &= pc.binary_length(pc.utf8_trim_whitespace(strings)).to_numpy() == 0
    *cells, numbers = (body.filter(~empty) if empty.any() else body).columns
    index = pd.Index(numbers.to_numpy(), copy=False)

    def load(strings: pa.ChunkedArray, count: int | None) -> Cells:
        return as_cells(strings[:count]).set_axis(index[:count])

    columns = [
        Column(name, partial(load, one)) for name, one in zip_longest(layout.header, cells, fillvalue="")
    ]
    if broken_lines:
        _refuse_open_quote(columns)
    return columns, too_wide


def _read_rows(rows: Iterable[tuple[int, list[str]]], layout: Layout, too_wide: list[int]) -> pa.Table:
    """A column for each cell of the header, and a last one of row numbers. Short rows are padded."""
    width = layout.width
    below = (pair for pair in rows if pair[0] > layout.start)
    schema = pa.schema([*((f"f{i}", pa.string()) for i in range(width)), ("row", pa.int64())])
    batches = []
    while chunk := list(islice(below, _CHUNK)):
        squared = []
        for number, row in chunk:
            if len(row) > width and "".join(row[width:]).strip():
                too_wide.append(number)
            elif row:
                squared.append([*row[:width], *[""] * (width - len(row)), number])
        if squared:
            batches.append(pa.record_batch(list(zip(*squared, strict=True)), schema))
    return pa.Table.from_batches(batches, schema)


def _read_by_arrow(data: bytes, separator: str, layout: Layout, too_wide: list[int]) -> pa.Table | None:
    """As `_read_rows`, and several times faster. None if the file is too irregular for Arrow."""
    if not separator.strip(" _") or (b' "' in data and re.search(f'[\\n{separator}] +"'.encode(), data)):
        return None
    odd: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        odd[row.number] = row.text
        return "skip" if len(odd) < SAMPLE_ROWS else "error"

    names = [f"f{i}" for i in range(layout.width)]
    try:
        body = arrow_csv.open_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(use_threads=False, column_names=names),
            arrow_csv.ParseOptions(
                delimiter=separator,
                ignore_empty_lines=False,
                newlines_in_values=True,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).read_all()
        others = [(number, next(csv.reader([text], delimiter=separator))) for number, text in odd.items()]
    except (pa.ArrowInvalid, csv.Error):
        return None
    numbers = np.delete(np.arange(len(body) + len(odd) + 1), [0, *odd])
    body = body.append_column("row", pa.array(numbers)).slice(np.count_nonzero(numbers <= layout.start))
    rest = _read_rows(others, layout, too_wide)
    return pa.concat_tables([body, rest]).sort_by("row") if len(rest) else body


def _refuse_open_quote(columns: Columns) -> None:
    """A cell may hold a line break, but not what look like further rows."""
    for column in columns:
        for number, cell in column.cells[column.cells.str.contains(_DATE_BELOW)].items():
            lines = re.findall(_DATE_BELOW + ".*", cell)
            if any(len(re.findall("[,;\t|]", line)) >= max(len(columns) - 1, 1) for line in lines):
                swallowed = plural(cell.count("\n"), "line")
                raise InputError(
                    f"row {number} opens a quote that swallows {swallowed} below it, from {quoted(cell)}: "
                    "close the quote or remove it"
                )
