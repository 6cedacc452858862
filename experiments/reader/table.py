"""A file or DataFrame as named columns of text, whatever its format or packing."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.support.text import one_line
from experiments.phrases import listed, quoted, quoted_list
from experiments.reader.archives import ZIP, unpack
from experiments.reader.column import Cells, Column, Columns, shown
from experiments.reader.grids import Grid, find_layout, take_columns
from experiments.reader.limits import MAX_BYTES, check_faulty
from experiments.reader.numbers import decimal_mark, parse_numbers
from experiments.reader.options import DecimalMark, Reading, ReadOptions
from experiments.reader.records import JSON_START, frame_columns, json_columns, parquet_columns
from experiments.reader.text_files import as_utf8, guess_encoding, text_grid
from experiments.reader.words import known_roles, name_key
from experiments.reader.workbooks import XLS, open_sheets

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series[Any]"

_QUOTE = "Quote cells that hold the separator"


@dataclass
class Table:
    columns: Columns
    reading: Reading
    too_wide: Sequence[int] = ()  # rows with more cells than the header, left out

    def __post_init__(self) -> None:
        if not self.columns:
            raise InputError("found no columns")
        names = set()
        for position, column in enumerate(self.columns, start=1):
            column.name = one_line(column.name) or f"column {position}"
            while column.name in names:
                column.name += f" ({position})"
            names.add(column.name)

    def column(self, given: str, option: str) -> Column:
        """The column that a user means by a name or a position from 1."""
        for key in (one_line, name_key):
            for column in self.columns:
                if key(column.name) == key(given):
                    return column
        if given.isdecimal() and 1 <= int(given) <= len(self.columns):
            return self.columns[int(given) - 1]
        raise InputError(f"{option}: there is no column {quoted(given)}. {self.overview()}")

    def keep_whole(self, roles: dict[str, Column]) -> None:
        """Record the roles in a table that may lose no row."""
        if self.too_wide:
            raise InputError(f"row {self.too_wide[0]} has more cells than the header. {_QUOTE}")
        self.reading.columns = {role: column.name for role, column in roles.items()}

    def overview(self) -> str:
        return f"The columns are {shown(self.columns)}"

    def numbers(self, cells: Cells, decimal: DecimalMark | None) -> Floats:
        """A column's numbers. The other columns of numbers may show which mark is the decimal one."""

        def mark_elsewhere() -> DecimalMark | None:
            others = [column for column in self.columns if column.name != self.reading.columns.get("date")]
            mark = decimal_mark(cell for column in others if column.kind == "number" for cell in column.head)
            commas = self.reading.form.startswith("commas") and cells.str.contains(",").any()
            return mark or ("point" if commas else None)  # a decimal comma goes with semicolons

        return parse_numbers(cells, self.reading, decimal, mark_elsewhere)


@contextmanager
def open_table(source: Source, options: ReadOptions, roles: Sequence[str]) -> Iterator[Table]:
    """Open the table most likely to have columns for `roles`. Errors within are prefixed with its name."""
    reading = Reading("the table", "DataFrame")
    try:
        if isinstance(source, pd.DataFrame | pd.Series):
            yield Table(frame_columns(source), reading)
        elif isinstance(source, str | os.PathLike):
            reading.source = one_line(Path(source).name or str(source))
            yield _open_file(Path(source), options, set(roles), reading)
        else:
            raise InputError(f"expected a DataFrame or the path of a file, got {type(source).__name__}")
    except InputError as error:
        guess = f". {reading.encoding_note}" if reading.guessed_encoding else ""
        raise InputError(f"{reading.source}: {error}{guess}") from None
    except MemoryError:
        raise InputError(f"{reading.source}: the table does not fit in memory: split it by date") from None


def _open_file(path: Path, options: ReadOptions, roles: set[str], reading: Reading) -> Table:
    """A format is told by the file's content, and not by its extension."""
    try:
        size = path.stat().st_size
        if size > MAX_BYTES:
            raise InputError(f"the file has {size:,} bytes, and the limit is {MAX_BYTES:,}: split it by date")
        data, layers, sheet = unpack(path.read_bytes(), options.sheet)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if data.startswith((ZIP, XLS)):
        table = _best_grid(open_sheets(data, sheet, size), roles, reading)
    elif data.startswith(b"PAR1"):
        reading.form = "Parquet"
        table = Table(parquet_columns(data, options.encoding), reading)
    else:
        encoding = options.encoding or guess_encoding(data)
        data = as_utf8(data, encoding)
        if not options.encoding and not encoding.startswith("utf"):
            reading.guessed_encoding = encoding
        layers.append(encoding.removesuffix("-sig"))
        if JSON_START.match(data):
            reading.form = "JSON"
            table = Table(json_columns(data), reading)
        else:
            table = _best_grid([text_grid(data)], roles, reading)
    reading.form = ", ".join([reading.form, *layers[::-1]])
    return table


def _best_grid(grids: list[Grid], roles: set[str], reading: Reading) -> Table:
    found = [(grid, layout) for grid in grids if (layout := find_layout(grid.head))]
    if not found:
        raise InputError("found no rows of data: the file is empty, or has no dates or numbers such as units")
    grid, layout = max(found, key=lambda pair: (len(known_roles(pair[1].header) & roles), pair[1].values))
    reading.form = grid.form
    if others := quoted_list(other.sheet for other, _ in found if other is not grid):
        reading.notes.append(f"Other sheets were not read: {others}. --sheet chooses one.")
    if not layout.header:
        reading.notes.append("Found no header, so the columns go by position.")
    titles = [f"row {i}" for i, row in enumerate(grid.head[: layout.start][:-1], 1) if "".join(row).strip()]
    reading.skip(len(titles), "above the header", listed(titles))
    columns, too_wide = take_columns(grid, layout)
    if too_wide:
        reason = "with more cells than the header"
        examples = listed((f"row {number}" for number in too_wide), 3)
        check_faulty(len(too_wide), len(too_wide) + len(columns[0].cells), f"{reason}: {examples}. {_QUOTE}")
        reading.skip(len(too_wide), reason, examples)
    return Table(columns, reading, too_wide)
