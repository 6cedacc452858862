"""Rows of totals and subtotals, which would count other rows' units again."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import listed, plural, quoted
from experiments.reader import column as held
from experiments.reader.headers import SAMPLE_ROWS
from experiments.reader.names import MAX_SELLERS, clean_name, is_total, seller_key
from experiments.reader.options import Reading, Totals
from experiments.reader.sums import Indices, block_totals, find_sums
from experiments.reader.table import Table
from experiments.reader.words import suggests, words

MAX_LABELS = 4  # columns, beside the seller's and the group's
MAX_PERIODS = 400  # on which the sums are tried
MAX_ROWS = 500_000  # in those periods
MAX_CELLS = 2_000_000  # of those periods × a column's values


def label_columns(table: Table, free: list[str]) -> list[str]:
    """The columns whose values may tell a total's rows. A long log of orders is spared the unlikely ones."""
    columns = table.reading.columns
    keys = [columns[role] for role in ("seller", "group") if role in columns]
    texts = [
        name for name in free if table.kind(name) == "text" or suggests(name, "seller", "grouping", "key")
    ]
    called = [name for name in texts if any(map(is_total, set(table.sample[name])))]
    likely = [name for name in texts if suggests(name, "seller") and "seller" not in columns]
    short = len(table.sample[table.names[0]]) < SAMPLE_ROWS / 2
    if texts and (short or held.is_panel(table, columns.get("date"), keys, free)):
        likely += [name for name in texts if held.repeats(table, name)]
    return keys + list(dict.fromkeys(called + likely))[:MAX_LABELS]


class Entries(NamedTuple):
    """Every row of the table, since a total sums those that `--where` leaves out too."""

    labels: pd.DataFrame
    days: Floats
    units: Floats
    sold: Bools  # the rows that would count
    undone: Bools  # cancelled orders, which a total may or may not hold


class _Column(NamedTuple):
    name: str
    codes: Indices
    values: list[str]

    def rows(self, code: int) -> str:
        value = self.values[code]
        return f"named {quoted(value)} in {quoted(self.name)}" if value else f"with no {quoted(self.name)}"


class _Finding(NamedTuple):
    rows: Bools
    which: str  # follows "3 rows"
    fact: str  # follows "which"
    doubt: str = ""
    settled: bool = False  # by an option that names these rows


def find_totals(
    entries: Entries, choice: Totals | None, named: Mapping[str, Collection[str]], reading: Reading
) -> Bools:
    """The rows to leave out. `named` has, by column, the values that the user has asked for or left out."""
    search = _Search(entries, named, reading, np.zeros(len(entries.days), dtype=bool))
    gone = np.zeros_like(search.found)
    for rows, which, fact, doubt, settled in search.findings():
        search.found |= rows
        count = int((rows & entries.sold).sum())
        if settled or not count or not (entries.sold & ~gone & ~rows).any():
            continue
        if doubt and choice is None:
            raise InputError(
                f"it is not clear whether {plural(count, 'row')} {which} repeat other rows' units: they "
                f"{fact}, but {doubt}. Pass --totals drop to leave them out, or --totals keep to count "
                "every row"
            )
        if choice == "keep":
            reading.notes.append(f"Counted {plural(count, 'row')} {which}, which {fact}, as --totals asks.")
        else:
            reading.skip(count, f"{which}, which {fact}", "--totals keep counts them")
            gone |= rows
    return gone


@dataclass
class _Search:
    entries: Entries
    named: Mapping[str, Collection[str]]
    reading: Reading
    found: Bools  # the totals so far, which later checks pass over

    def findings(self) -> Iterator[_Finding]:
        columns = [_coded(cells) for _, cells in self.entries.labels.items()]
        if (self.entries.units != 1).any():
            for column in columns:
                yield from self._by_period(column)
            yield from self._by_block(columns)
        for column in columns:
            yield from self._by_name(column)

    def _units(self, among: Bools) -> Iterator[Floats]:
        """The units of those rows, and then without the cancelled ones."""
        among = among & ~self.found & np.isfinite(self.entries.units)
        yield np.where(among, self.entries.units, 0.0)
        if (among & self.entries.undone).any():
            yield np.where(among & ~self.entries.undone, self.entries.units, 0.0)

    def _finding(self, column: _Column, code: int, fact: str, doubt: str) -> _Finding:
        settled = seller_key(column.values[code]) in self.named.get(column.name, ())
        return _Finding((column.codes == code) & ~self.found, column.rows(code), fact, doubt, settled)

    def _by_period(self, column: _Column) -> list[_Finding]:
        """Values whose units are those of other values together, period after period."""
        (periods, distinct), width = pd.factorize(self.entries.days, sort=True), len(column.values)
        step = (
            max(len(distinct) // MAX_PERIODS, len(distinct) * width // MAX_CELLS, len(periods) // MAX_ROWS)
            + 1
        )
        among = (periods >= 0) & (periods % step == 0) & ~self.found
        cell, tried = periods[among] // step * width + column.codes[among], -(-len(distinct) // step)
        n_rows = np.bincount(column.codes[among], minlength=width)
        called = np.array([width <= MAX_SELLERS and is_total(value) for value in column.values])
        called &= width > 2 or column.name not in self.reading.columns.values()  # two sellers may be equal
        for units in self._units(among):
            table = np.bincount(cell, units[among], tried * width).reshape(-1, width)
            findings = []
            for total, parts, doubt in find_sums(table.astype(float), called):
                if len(parts) == 1 or n_rows[total] < n_rows[parts].sum():  # else they are single orders
                    shown = listed((quoted(column.values[i]) for i in np.sort(parts)[:3]), total=len(parts))
                    findings.append(self._finding(column, total, f"sum those of {shown}", doubt))
            if findings:
                return findings
        return []

    def _by_block(self, columns: list[_Column]) -> Iterator[_Finding]:
        """Rows that sum their neighbours, as a month's total does, with or without a date and a name."""
        dated = ~np.isnan(self.entries.days)
        for among in [np.ones_like(dated)] + [dated] * (not dated.all()):
            for units in self._units(among):
                if (rows := self._blocks(units)).any():
                    for column in columns:  # a total of zero goes with the others of its name
                        own = np.setdiff1d(column.codes[rows], column.codes[~rows & (units != 0)])
                        rows |= np.isin(column.codes, own) & ~self.found
                    numbers = self.entries.labels.index[rows].unique()
                    shown = listed((f"row {number}" for number in numbers[:3]), total=len(numbers))
                    yield _Finding(rows, f"({shown})", "each sum a block of other rows")
                    return

    def _blocks(self, units: Floats) -> Bools:
        """In the rows' order, or else with each period's largest row last."""
        rows = block_totals(units)
        if not rows.any() and len(units) <= MAX_ROWS:
            order = np.lexsort((units, self.entries.days))
            rows[order] = block_totals(units[order])
        return rows

    def _by_name(self, column: _Column) -> Iterator[_Finding]:
        """Values that are called totals. "Total Wine" is none, unless its rows are large as sums are."""
        used = (
            self.entries.sold & ~np.isnan(self.entries.days) & ~self.found & np.isfinite(self.entries.units)
        )
        codes, width = column.codes[used], len(column.values)
        n_rows, size = (
            np.bincount(codes, minlength=width),
            np.bincount(codes, self.entries.units[used], width),
        )
        of_sellers = column.name == self.reading.columns.get("seller") or suggests(column.name, "seller")
        for code in np.flatnonzero((n_rows > 0) & (n_rows < len(codes))).tolist():
            value, rest = column.values[code], size.sum() - size[code] if width <= MAX_SELLERS else np.inf
            ratio = size[code] / rest if rest > 0 else 0.0
            large = ratio >= 0.1 and ratio * (len(codes) - n_rows[code]) >= 1.5 * n_rows[code]
            called = (width <= MAX_SELLERS or of_sellers) and is_total(value)
            if called and np.isclose(ratio, 1) and n_rows[code] < len(codes) / 2:
                yield self._finding(column, code, "sum the other rows", "")
            elif (called and (of_sellers or ratio >= 0.9)) or (
                large and any(map(is_total, words(value).split()))
            ):
                yield self._finding(column, code, "have a total's name", "their numbers do not show it")
            elif called:
                self.reading.notes.append(
                    f"Counted {plural(int(n_rows[code]), 'row')} {column.rows(code)} like any other. "
                    "If they repeat other rows' units, leave them out with --where."
                )


def _coded(cells: "pd.Series[str]") -> _Column:
    """Spellings of one name count as one, unless there are too many to compare."""
    codes, distinct = pd.factorize(cells)
    if len(distinct) > MAX_SELLERS:
        return _Column(str(cells.name), codes, list(distinct))
    names = [clean_name(cell) for cell in distinct]
    merged = pd.factorize(pd.Series(map(seller_key, names)))[0]
    return _Column(
        str(cells.name),
        merged[codes],
        [names[i] for i in np.unique(merged, return_index=True)[1]],
    )
