"""Whole columns of a text file or sheet, without the rows that are empty or out of shape."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa

from alloc_env.support.errors import InputError
from experiments.phrases import plural, quoted
from experiments.reader.grids import Grid
from experiments.reader.headers import SAMPLE_ROWS, Layout, Rows
from experiments.reader.regular_csv import read_regular
from experiments.reader.text_columns import as_cells

_CHUNK = 500  # rows; more would outlive young garbage collections, which doubles the time
_DATE_IN_TEXT = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d{1,4}")


@dataclass
class Cells:
    """Some columns of the rows that are not empty, indexed by row number."""

    frame: pd.DataFrame
    too_wide: list[int]  # rows with more cells than the header, which are not in `frame`


def load_cells(grid: Grid, layout: Layout, names: list[str], wanted: Sequence[str]) -> Cells:
    if grid.delimited and len(grid.head) == SAMPLE_ROWS:
        positions = {name: names.index(name) for name in wanted}
        if (regular := read_regular(grid.delimited, layout, positions)) is not None:
            return Cells(regular, [])
    rows, first = islice(grid.rows(), layout.start, None), layout.start + 1
    columns: dict[int, list[pa.Array]] = {names.index(name): [] for name in wanted}
    index, too_wide = [], list[int]()
    while chunk := list(islice(rows, _CHUNK)):
        numbers = np.arange(first, first + len(chunk))
        first += len(chunk)
        joined = list(map("".join, chunk))
        if grid.sheet is None and "\n" in "".join(joined):
            _refuse_open_quote(chunk, numbers[0])
        if set(map(len, chunk)) != {layout.width} or not all(map(str.strip, joined)):
            chunk, kept = _squared(chunk, numbers[0], layout.width, too_wide)
            numbers = np.array(kept, dtype=np.int64)
        index.append(numbers)
        for i, parts in columns.items():
            parts.append(pa.array([row[i] for row in chunk], pa.large_string()))
    frame = pd.DataFrame({names[i]: as_cells(pa.chunked_array(parts)) for i, parts in columns.items()})
    return Cells(frame.set_axis(np.concatenate(index)), too_wide)


def _squared(chunk: Rows, first: int, width: int, too_wide: list[int]) -> tuple[Rows, list[int]]:
    """Pad short rows, and leave out empty ones and those whose cells may have shifted."""
    rows, numbers = [], []
    for number, row in enumerate(chunk, start=first):
        if "".join(row[width:]).strip():
            too_wide.append(number)
        elif "".join(row).strip():
            rows.append(row + [""] * (width - len(row)))
            numbers.append(number)
    return rows, numbers


def _refuse_open_quote(chunk: Rows, first: int) -> None:
    """A cell may hold a line break, but not what look like further rows."""
    for number, row in enumerate(chunk, start=first):
        for cell in row:
            lines = cell.split("\n")[1:]
            if any(
                _DATE_IN_TEXT.search(line) and len(re.findall("[,;\t|]", line)) >= max(len(row) - 1, 1)
                for line in lines
            ):
                raise InputError(
                    f"row {number} opens a quote that swallows {plural(len(lines), 'line')} below it, "
                    f"from {quoted(cell)}: close the quote or remove it"
                )
