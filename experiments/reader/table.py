"""The one reader: a file or DataFrame as named columns of text, with an account of every row left out."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.support.text import one_line
from experiments.phrases import listed, quoted
from experiments.reader.grid_cells import Cells, load_cells
from experiments.reader.grids import Grid
from experiments.reader.headers import SAMPLE_ROWS, Layout, find_layout
from experiments.reader.numbers import decimal_mark, parse_numbers
from experiments.reader.options import DecimalMark, Reading, ReadOptions
from experiments.reader.records import Records, frame_records
from experiments.reader.sources import open_source
from experiments.reader.words import Kind, kind, known_roles, name_key

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series[Any]"


@dataclass
class Table:
    sample: dict[str, list[str]]  # the first cells of every column
    load: Callable[[Sequence[str]], Cells]
    reading: Reading
    _kinds: dict[str, Kind] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.sample)

    def kind(self, name: str) -> Kind:
        """What most of the column's cells hold."""
        if name not in self._kinds:
            counts = Counter(map(kind, self.filled(name)[:300]))
            self._kinds[name] = max(counts, key=lambda one: (counts[one], one != "text"), default="empty")
        return self._kinds[name]

    def filled(self, name: str) -> list[str]:
        """The column's first cells that hold something."""
        return [text for cell in self.sample[name] if (text := cell.strip())]

    def column(self, given: str, option: str) -> str:
        """The column that a user means by a name or a position from 1."""
        for key in (one_line, name_key):
            if found := [name for name in self.names if key(name) == key(given)]:
                return found[0]
        if given.isdecimal() and 1 <= int(given) <= len(self.names):
            return self.names[int(given) - 1]
        raise InputError(f"{option}: there is no column {quoted(given)}. {self.overview()}")

    def join(self, name: str, parts: Sequence[str], separator: str) -> None:
        """Add a column whose cells are those of `parts`, joined."""
        load = self.load

        def load_joined(wanted: Sequence[str]) -> Cells:
            if name not in wanted:
                return load(wanted)
            cells = load(list(dict.fromkeys([*(one for one in wanted if one != name), *parts])))
            pieces = pd.DataFrame({part: cells.frame[part].str.strip() for part in parts})
            joined = pieces[parts[0]].str.cat(pieces.iloc[:, 1:], sep=separator)
            cells.frame[name] = joined.where((pieces != "").all(axis=1), "")
            return cells

        self.load = load_joined
        rows = zip(*(self.sample[part] for part in parts), strict=True)
        self.sample[name] = [separator.join(map(str.strip, row)) for row in rows]

    def every_row(self) -> dict[str, "pd.Series[str]"]:
        """The cells of each role, in a table that may lose no row."""
        loaded = self.load(list(self.reading.columns.values()))
        if loaded.too_wide:
            raise InputError(
                f"row {loaded.too_wide[0]} has more cells than the header: quote any that hold a separator"
            )
        return {role: loaded.frame[name] for role, name in self.reading.columns.items()}

    def close(self) -> None:
        """Free the file's bytes. The sample stays, and nothing more can be loaded."""
        del self.load

    def overview(self) -> str:
        return f"The columns are {listed(map(quoted, self.names), 30)}"

    def numbers(self, cells: "pd.Series[str]", decimal: DecimalMark | None) -> Floats:
        """A column's numbers. The other columns of numbers may show which mark is the decimal one."""

        def mark_elsewhere() -> DecimalMark | None:
            others = [name for name in self.names if name != self.reading.columns.get("date")]
            mark = decimal_mark(
                c for name in others if self.kind(name) == "number" for c in self.sample[name]
            )
            commas = self.reading.form.startswith("commas") and cells.str.contains(",", regex=False).any()
            return mark or ("point" if commas else None)  # a decimal comma goes with semicolons

        return parse_numbers(cells, self.reading, decimal, mark_elsewhere)


@contextmanager
def open_table(source: Source, options: ReadOptions, roles: Sequence[str]) -> Iterator[Table]:
    """Open the table most likely to have columns for `roles`. Errors within are prefixed with its name."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame | pd.Series):
        raise InputError(f"expected a DataFrame or the path of a file, got {type(source).__name__}")
    name = source_name(source)
    try:
        yield _opened(source, name, options, set(roles))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: the table does not fit in memory: split it by date") from None


def _opened(source: Source, name: str, options: ReadOptions, roles: set[str]) -> Table:
    if isinstance(source, pd.DataFrame | pd.Series):
        return _from_records(frame_records(source), name)
    found = open_source(Path(source), options)
    return _from_records(found, name) if isinstance(found, Records) else _from_grids(found, name, roles)


def source_name(source: Source) -> str:
    return (
        one_line(Path(source).name or str(source)) if isinstance(source, str | os.PathLike) else "the table"
    )


def _distinct_names(header: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    for position, cell in enumerate(header, start=1):
        name = one_line(cell) or f"column {position}"
        while name in names:
            name = f"{name} ({position})"
        names[name] = None
    return list(names)


def _from_grids(grids: list[Grid], name: str, roles: set[str]) -> Table:
    found = [(grid, layout) for grid in grids if (layout := find_layout(grid.head))]
    if not found:
        if not any("".join(row).strip() for grid in grids for row in grid.head):
            raise InputError("the file is empty")
        raise InputError("found no rows of data. A table needs dates or numbers, such as units")

    def header(grid: Grid, layout: Layout) -> list[str]:
        return [""] * layout.width if layout.header is None else grid.head[layout.header]

    grid, layout = max(found, key=lambda pair: (len(known_roles(header(*pair)) & roles), pair[1].values))
    names, reading = _distinct_names(header(grid, layout)), Reading(name, grid.form)
    if others := [quoted(other.sheet or "") for other, _ in found if other is not grid]:
        reading.notes.append(f"Other sheets were not read: {listed(others)}. --sheet chooses one.")
    if layout.header is None:
        reading.notes.append("Found no header, so the columns go by position.")
    titles = [number for number, row in enumerate(grid.head[: layout.header or 0], 1) if "".join(row).strip()]
    reading.skip(len(titles), "above the header", listed(f"row {number}" for number in titles))
    body = [row + [""] * (len(names) - len(row)) for row in grid.head[layout.start :] if "".join(row).strip()]
    sample = {name: [row[i] for row in body] for i, name in enumerate(names)}
    return Table(sample, partial(load_cells, grid, layout, names), reading)


def _from_records(records: Records, source: str) -> Table:
    names = _distinct_names(records.names)
    if not names:
        raise InputError("found no columns")

    def load(wanted: Sequence[str]) -> Cells:
        frame = pd.DataFrame({name: records.column(names.index(name), None).array for name in wanted})
        return Cells(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), [])

    sample = {name: records.column(i, SAMPLE_ROWS).str.slice(0, 500).tolist() for i, name in enumerate(names)}
    return Table(sample, load, Reading(source, records.form))
