"""A column of text, and what its name and its first cells show it to be.

Cells are indexed by row number and held in Arrow, so that millions of them are cheap.
"""

import datetime
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from alloc_env.support.arrays import Bools, Floats
from experiments.phrases import listed, quoted
from experiments.reader.dates import is_date, readings
from experiments.reader.numbers import is_number, number_text, rough_value
from experiments.reader.words import is_just, suggests, tiers, words

SAMPLE_ROWS = 2000
DASHES = {"-", "–", "—"}  # a spreadsheet's accounting format shows zero so

# The columns that a table gets when it is turned.
PERIODS = "the columns' headers"
SELLERS = "the sellers in the header"
CELLS = "the cells below them"

Cells: TypeAlias = "pd.Series[str]"
Indices = NDArray[np.intp]
Kind = Literal["empty", "number", "date", "text"]

_PRICED = r"(?i)[$€£¥₹₩₽%]|\b(?:usd|eur|gbp|chf|brl|inr|kr|zł)\b"
_YES_OR_NO = "(?i)[01](?:.0)?|true|false|yes|no|y|n|t|f|ja|nein|oui|non|si|sim|nao"


def as_cells(strings: "pa.Array | pa.ChunkedArray") -> Cells:
    return pd.Series(pd.arrays.ArrowStringArray(strings))


def cell_text(value: object) -> str:
    """The text of a cell of a workbook or DataFrame."""
    if isinstance(value, float | np.floating):
        return number_text(float(value))
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return "" if value is None else str(value)


@lru_cache(maxsize=20_000)
def kind(cell: str) -> Kind:
    if not re.search(r"\d", cell):
        return "text" if cell.strip() else "empty"
    if is_number(cell):
        return "number"
    return "date" if is_date(cell) else "text"


@dataclass(eq=False)
class Column:
    name: str
    load: Callable[..., Cells]  # that many first cells, or all of them for None

    def __str__(self) -> str:
        return quoted(self.name)

    def says(self, *traits: str) -> bool:
        return suggests(self.name, *traits)

    def is_just(self, *traits: str) -> bool:
        return is_just(self.name, *traits)

    @cached_property
    def cells(self) -> Cells:
        return self.load(None).rename(self.name)

    @cached_property
    def coded(self) -> tuple[Indices, list[str]]:
        """Each row's place among the distinct cells, and those."""
        codes, distinct = pd.factorize(self.cells)
        return codes, distinct.tolist()

    @property
    def blank(self) -> Bools:
        return (self.cells.str.isspace() | (self.cells == "")).to_numpy(bool)

    def copy_rows(self, sources: Indices) -> None:
        """Give each row the cell of its source."""
        codes, distinct = self.coded
        self.coded = codes[sources], distinct
        self.cells = self.cells.take(sources).set_axis(self.cells.index)

    def examples(self, among: Bools) -> str:
        """The first few of those cells, with their rows."""
        shown = self.cells.iloc[np.flatnonzero(among)[:3]]
        items = (f"row {row} ({quoted(cell) if cell.strip() else 'empty'})" for row, cell in shown.items())
        return listed(items, total=int(among.sum()))

    # All that follows is judged from the first cells.

    @cached_property
    def head(self) -> list[str]:
        return [cell[:500].strip() for cell in self.load(SAMPLE_ROWS).tolist()]

    @cached_property
    def filled(self) -> list[str]:
        return list(filter(None, self.head))

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.filled)

    @cached_property
    def kind(self) -> Kind:
        """What most of the cells hold."""
        counts = Counter(map(kind, self.filled[:300]))
        return max(counts, key=lambda one: (counts[one], one != "text"), default="empty")

    @cached_property
    def numbers(self) -> Floats:
        numbers: Floats = np.array(list(map(rough_value, self.filled[:500])))
        return numbers[np.isfinite(numbers)]

    @cached_property
    def days(self) -> Floats:
        """Each cell's day in the order of day and month that reads the most, or else its number."""
        days = np.array([(*readings(cell), rough_value(cell)) for cell in self.head]).T
        return np.asarray(min(days, key=lambda read: np.isnan(read).sum()))

    @property
    def repeats(self) -> bool:
        return len(self.distinct) < len(self.filled)

    @property
    def is_label(self) -> bool:
        """Whether the column sorts rows into groups, as one of shops or products does."""
        return self.repeats and (self.kind == "text" or self.says("label", "seller", "grouping"))

    @property
    def may_hold_units(self) -> bool:
        """Whether the column has numbers, or is still blank, as a late seller's is."""
        return self.kind == "number" or self.distinct <= DASHES or any(map(str.isdecimal, self.distinct))

    @property
    def is_priced(self) -> bool:
        """Whether the cells carry a sign of money or of a percentage."""
        cells = self.filled[:100]
        return sum(bool(re.search(_PRICED, cell)) for cell in cells) > len(cells) / 2

    @property
    def has_fractions(self) -> bool:
        return self._share_beyond(0) > 0.05

    @property
    def has_cents(self) -> bool:
        """Whether the numbers run to hundredths, as prices do, and not to a simulation's many digits."""
        return self._share_beyond(1) > 0.2 > self._share_beyond(4)

    def _share_beyond(self, decimals: int) -> float:
        beyond = abs(self.numbers - self.numbers.round(decimals)) > 1e-7
        return np.count_nonzero(beyond) / (len(beyond) or 1)

    @property
    def is_row_number(self) -> bool:
        return len(self.numbers) > 2 and bool((np.diff(self.numbers) == 1).all())

    @property
    def is_flag(self) -> bool:
        return all(re.fullmatch(_YES_OR_NO, cell) for cell in self.distinct)

    @property
    def holds_dates(self) -> bool:
        """Numbers may spell dates, as 20250131 does. An id is none, whatever it looks like."""
        spelled = self.kind == "number" and all(map(is_date, self.filled[:20]))
        return (spelled or self.kind == "date") and (
            self.says("date") or not self.says("key", "seller", "sure units")
        )

    def lasts_a_day(self, date: "Column") -> bool:
        """Whether each value occurs on one day only, as an order's number does."""
        pairs = {(cell, day) for cell, day in zip(self.head, date.days, strict=True) if cell and day == day}
        return len(dict(pairs)) >= max(0.99 * len(pairs), 2)


Columns = list[Column]


def best_named(columns: Columns, role: str) -> Columns:
    """The columns whose names suggest `role` most surely. One that is nothing but the hint beats the rest."""
    for pattern in tiers(role):
        for matches in (pattern.fullmatch, pattern.search):
            if found := [column for column in columns if matches(words(column.name))]:
                return found
    return []


def shown(columns: Columns) -> str:
    return listed(map(str, columns), 30)
