"""Find the table among a grid's titles, notes and empty rows."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from experiments.reader.dates import is_date, lacks_only_a_year
from experiments.reader.words import Kind, is_just, kind, known_roles

SAMPLE_ROWS = 2000
MAX_TITLE_ROWS = 200
MIN_ACROSS = 8  # like headers that make a run of periods

Rows = list[list[str]]


class Layout(NamedTuple):
    header: int | None  # the index of the row of column names
    start: int  # the index of the first row below the header
    width: int
    overflows: bool  # whether the data rows have more cells than the header
    values: int  # dates and numbers in the rows of the usual shape


def find_layout(rows: Rows) -> Layout | None:
    """Data rows share a pattern of dates and numbers. The header is the best row of names above them."""
    kinds = [[kind(cell) for cell in row] for row in rows[:MAX_TITLE_ROWS]]
    if (header := _row_of_periods(rows, kinds)) is not None:
        below, width = kinds[header + 1 :], len(rows[header])
        overflows = any(set(row[width:]) - {"empty"} for row in below)
        return Layout(header, header + 1, width, overflows, sum(row.count("number") for row in below))
    shapes = [tuple((i, one) for i, one in enumerate(row) if one in ("date", "number")) for row in kinds]
    shapes = [
        shape if len(row) - row.count("empty") > 1 else () for shape, row in zip(shapes, kinds, strict=True)
    ]
    counts = Counter(shape for shape in shapes if shape)
    if not counts:
        return _lone_column(rows, kinds)
    usual = max(counts, key=lambda shape: (counts[shape] * len(shape), -shapes[::-1].index(shape)))
    first = shapes.index(usual)
    data = [row for row, shape in zip(kinds, shapes, strict=True) if shape == usual]
    filled = {i for row in data for i, one in enumerate(row) if one != "empty"}
    width = max(map(len, data))

    def merit(index: int) -> tuple[int, int]:
        names = {i for i, one in enumerate(kinds[index]) if one == "text"}
        beyond = sum(i >= width for i in names)
        return len(names & filled) - beyond + len(known_roles(rows[index])), index

    candidates = [index for index in range(first) if _may_be_header(kinds[index], usual)]
    values = counts[usual] * len(usual)
    if not candidates:
        return Layout(None, 0, width, False, values)
    header = max(candidates, key=merit)
    return Layout(header, header + 1, len(rows[header]), max(filled) >= len(rows[header]), values)


def _row_of_periods(rows: Rows, kinds: list[list[Kind]]) -> int | None:
    """The first long row, if it has dates or evenly spaced numbers above numbers, and so is a header."""
    widest = max((len(row) - row.count("empty") for row in kinds), default=0)
    long = (
        i for i, row in enumerate(kinds) if len(row) - row.count("empty") > max(widest / 2, MIN_ACROSS - 1)
    )
    for index in long:
        row, below = rows[index], kinds[index + 1 :]
        dates = [i for i, cell in enumerate(row) if is_date(cell) or lacks_only_a_year(cell)]
        if len(dates) >= MIN_ACROSS:
            under = Counter(other[i] for other in below for i in dates if i < len(other))
            return index if under["number"] > 10 * under["date"] else None
        numbers = [int(cell) for cell in row if cell.strip().isdecimal() and len(cell) < 16]
        steps = Counter(b - a for a, b in pairwise(numbers))
        even = sum(count for step, count in steps.items() if abs(step) in (1, 7, 28, 30, 31, 100))
        if not dates and len(set(numbers)) >= 12 and even >= 0.9 * steps.total() and below:
            return index
        if len(set(row)) > len(row) / 3 or len(numbers) > len(set(row)) > 5:  # unlike years above their weeks
            return None
    return None


def _lone_column(rows: Rows, kinds: list[list[Kind]]) -> Layout | None:
    """One column of numbers or dates, named by the nearest text above it, or by a known word there."""
    values = [i for i, row in enumerate(kinds) if row[-1:] in (["number"], ["date"])]
    if len(values) < 2 or any(set(kinds[i][:-1]) - {"empty"} for i in values):
        return None
    texts = (i for i in range(values[0]) if kinds[i][-1:] == ["text"])
    header = max(texts, key=lambda i: (is_just(rows[i][-1], "quantity", "date"), i), default=None)
    return Layout(header, 0 if header is None else header + 1, len(kinds[values[0]]), False, len(values))


def _may_be_header(row: list[Kind], usual: tuple[tuple[int, Kind], ...]) -> bool:
    """A header has names, and not values, above most of the columns of dates and numbers."""
    above = [row[i] if i < len(row) else "empty" for i, _ in usual]
    if len(row) < 2 or ("date" in above and above.count("text") < 2):
        return False
    if "empty" not in above and any(i < len(row) and (one, row[i]) == ("date", "text") for i, one in usual):
        return True  # sellers' numbers may head the other columns
    return above.count("text") >= 1 and (row.count("text") >= 2 or len(row) == 2)
