"""Totals and subtotals, which would count other rows' units again. They are told by their arithmetic.

Left out are the rows of a label that equals the sum of some others in nine periods of ten, and rows that each
sum the block above or below, throughout the table. The reader asks about rows that nearly add up, whose parts
keep fixed shares, or that only have a total's name. Rows that equal a sum on some days only are counted.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import quoted, quoted_list
from experiments.reader.column import SAMPLE_ROWS, Column, Indices
from experiments.reader.names import MAX_SELLERS, clean_name, is_total, seller_key
from experiments.reader.options import either, n_rows
from experiments.reader.rows import Rows
from experiments.reader.words import words

MOSTLY = 0.9  # of the periods; a total may miss a late correction
MIN_EVIDENCE = 10.0  # nats against chance, which hits a sum of u units about once in u tries
MAX_LABELS = 4  # columns in which totals are sought, beside the seller's and the group's
MAX_TOTALS = 100  # the largest series, which alone are tried
MAX_PARTS = 300  # series among which a subtotal's parts are sought
MIN_BLOCK_ROWS = 20
MAX_OPEN_ROWS = 40  # after the last subtotal
MAX_PERIODS = 400  # on which the sums are tried
MAX_ROWS = 500_000  # in those periods
MAX_CELLS = 2_000_000  # of those periods × a column's values
_FIXED_SHARES = "a split in fixed shares would give that too"
_equal = partial(np.isclose, rtol=1e-7)


class _Sum(NamedTuple):
    total: int
    parts: Indices
    doubt: str = ""  # why it may be a series of its own


class _Label(NamedTuple):
    """A column in which the spellings of one name count as one."""

    column: Column
    codes: Indices
    values: list[str]
    called: Bools  # the values that are called totals


class Totals:
    """A search through every row of the table, since a total sums those that `--where` leaves out too."""

    def __init__(self, rows: Rows, named_sellers: set[str]) -> None:
        self.rows = rows
        self.named_sellers = named_sellers  # whose fate an option settles
        self.open = np.isfinite(rows.units)  # the rows not yet found to be totals
        self.gone = np.zeros_like(self.open)

    def search(self) -> None:
        """A long log of orders is searched only in the columns that are likely to tell a total's rows."""
        rows = self.rows
        texts = [one for one in rows.free if one.kind == "text" or one.says("seller", "grouping", "key")]
        likely = [
            one
            for one in texts
            if any(map(is_total, one.distinct)) or (one.says("seller") and not rows.seller)
        ]
        if len(rows.used) < SAMPLE_ROWS / 2 or rows.is_panel():
            likely += [one for one in texts if len(set(one.head)) < len(one.head) and one not in likely]
        labels = list(map(as_label, rows.keys + likely[:MAX_LABELS]))
        if np.any(rows.units != 1):
            for label in labels:
                self._by_period(label)
            self._by_block(labels)
        for label in labels:
            self._by_name(label)

    def found(self, totals: Bools, which: str, fact: str, doubt: str = "") -> None:
        """Leave the rows out, count them or ask, as the doubt and `--totals` say."""
        rows = self.rows
        counted = totals & self.open & rows.used
        self.open &= ~totals
        if not 0 < counted.sum() < rows.used.sum():
            return
        if doubt and not rows.options.totals:
            offers = either(
                "--totals drop to leave them out",
                "--totals keep to count every row",
                swap=doubt == _FIXED_SHARES,
            )
            raise InputError(
                f"it is not clear whether {n_rows(counted)} {which} repeat other rows' units: they {fact}, "
                f"but {doubt}. Pass {offers}"
            )
        if rows.options.totals == "keep":
            rows.note(f"Counted {n_rows(counted)} {which}, which {fact}, as --totals asks.")
        else:
            rows.leave_out(counted, f"{which}, which {fact}", "--totals keep counts them")
            self.gone |= counted

    def _found_value(self, label: _Label, code: int, fact: str, doubt: str) -> None:
        column = label.column
        value = label.values[code]
        named = self.named_sellers if column is self.rows.seller else ()
        if seller_key(value) in {*named, *self.rows.asked.get(column, ())}:
            self.open &= label.codes != code
        self.found(label.codes == code, f"named {quoted(value)} in {column}", fact, doubt)

    def _units(self, among: Bools) -> Iterator[Floats]:
        """The units of those rows, and then without the cancelled ones, which a total may or may not hold."""
        yield np.where(among, self.rows.units, 0)
        if self.rows.undone.any():
            yield np.where(among & ~self.rows.undone, self.rows.units, 0)

    def _by_period(self, label: _Label) -> None:
        """Values whose units are those of other values together, period after period."""
        periods, days = pd.factorize(self.rows.days, sort=True)
        width = len(label.values)
        step = max(len(days) // MAX_PERIODS, len(days) * width // MAX_CELLS, len(periods) // MAX_ROWS) + 1
        among = (periods >= 0) & (periods % step == 0) & self.open
        codes = label.codes[among]
        counts = np.bincount(codes, minlength=width)
        for units in self._units(among):
            table = np.zeros((len(days[::step]), width))
            np.add.at(table, (periods[among] // step, codes), units[among])
            sums = _find_sums(table, label.called & (width > 2 or label.column not in self.rows.keys))
            for total, parts, doubt in sums:
                if len(parts) == 1 or counts[total] < counts[parts].sum():  # else they are single orders
                    names = quoted_list(np.take(label.values, sorted(parts)), 3)
                    self._found_value(label, total, f"sum those of {names}", doubt)

    def _by_block(self, labels: list[_Label]) -> None:
        """Rows that sum their neighbours, in the rows' order or with each period's largest row last."""
        dated = ~np.isnan(self.rows.days)
        for among in [self.open] if dated.all() else [self.open, self.open & dated]:
            for units in self._units(among):
                totals = block_totals(units)
                if not totals.any() and len(units) <= MAX_ROWS:
                    order = np.lexsort((units, self.rows.days))
                    totals[order] = block_totals(units[order])
                if totals.any():
                    for label in labels:  # a total of zero goes with the others of its name
                        own = np.setdiff1d(label.codes[totals], label.codes[~totals & (units != 0)])
                        totals |= np.isin(label.codes, own)
                    self.found(
                        totals, f"({self.rows.leading.examples(totals)})", "each sum a block of other rows"
                    )
                    return

    def _by_name(self, label: _Label) -> None:
        """Values that are called totals. "Total Wine" is none, unless its rows are large as sums are."""
        rows = self.rows
        of_sellers = label.column is rows.seller or label.column.says("seller")
        used = rows.used & self.open & ~np.isnan(rows.days)
        codes = label.codes[used]
        sizes = np.bincount(codes, rows.units[used], len(label.values))
        counts = np.bincount(codes, minlength=len(sizes))
        rest = sizes.sum() - sizes
        large = (sizes >= rest / 10) & (sizes * (len(codes) - counts) > 1.5 * counts * rest)
        for code in np.flatnonzero(large | (label.called & (of_sellers | (sizes >= 0.9 * rest)))).tolist():
            if any(map(is_total, words(label.values[code]).split())):
                self._found_value(label, code, "have a total's name", "their numbers do not show it")


def as_label(column: Column) -> _Label:
    codes, cells = column.coded
    if len(cells) <= MAX_SELLERS:  # else too many to compare
        merged = pd.factorize(pd.Series(cells).map(clean_name).map(seller_key))[0]
        codes = merged[codes]
        cells = [clean_name(cells[i]) for i in np.unique(merged, return_index=True)[1]]
    return _Label(column, codes, cells, np.array([len(cell) < 15 and is_total(cell) for cell in cells]))


def _find_sums(units: Floats, named: Bools) -> list[_Sum]:
    """The columns of `units`, [periods, series], that add up others. `named` ones need no more evidence."""
    size = units.sum(axis=0)
    order = np.lexsort((named, size))
    leaves = size > 0
    sums = []
    for rank in range(max(len(order) - MAX_TOTALS, 1), len(order)):
        total = order[rank]
        smaller = order[:rank][leaves[order[:rank]]]
        grand = named[total] and len(smaller) == leaves.sum() - 1
        found = len(smaller) and _sum_of(units, total, smaller, grand)
        if found:
            leaves[total] = False
            sums.append(found)
    if any(len(one.parts) < leaves.sum() - 1 for one in sums):  # where there are subtotals, one may be of one
        sums += [
            _Sum(second, np.array([first]), "one of the two may be a subtotal")
            for first, second in pairwise(order[leaves[order]])
            if np.allclose(units[:, first], units[:, second]) and _evidence(units[:, first]) >= MIN_EVIDENCE
        ]
    return sums


def _evidence(totals: Floats) -> float:
    return float(np.log(abs(totals[totals != 0]).clip(2)).sum())


def _sum_of(units: Floats, total: int, smaller: Indices, named: bool) -> _Sum | None:
    """Try all the smaller series, and then those that a regression picks."""
    first, last = np.flatnonzero(units[:, total])[[0, -1]]
    units = units[first : last + 1]
    own = units[:, total]
    others = units[:, smaller]
    if named and _equal(own, others.sum(axis=1)).mean() >= MOSTLY:
        return _Sum(total, smaller)
    doubt = _doubt(own, others, MIN_EVIDENCE)
    if doubt is not None:
        return _Sum(total, smaller, doubt)
    fitting = np.flatnonzero((others <= own[:, None]).mean(axis=0) >= 0.75)[-MAX_PARTS:]
    if len(fitting) < 2 or (others[:, fitting].sum(axis=1) >= 0.99 * own).mean() < 0.75:
        return None
    from scipy.optimize import nnls

    try:
        parts = fitting[nnls(others[:, fitting], own)[0] > 0.5]
    except RuntimeError:  # no convergence
        return None
    # Some subset may fit by chance.
    choice = min(len(parts), len(fitting) - len(parts)) * np.log(len(fitting))
    doubt = _doubt(own, others[:, parts], MIN_EVIDENCE + choice)
    return None if doubt is None else _Sum(total, smaller[parts], doubt)


def _doubt(total: Floats, parts: Floats, evidence: float) -> str | None:
    """None if `total` is not the sum of `parts`, and else what speaks against calling it so, if anything."""
    busy = (total != 0) | parts.any(axis=1)
    total = total[busy]
    parts = parts[busy]
    summed = parts.sum(axis=1)
    miss = abs(total - summed)
    close = miss <= 0.01 * abs(total)
    several = close & (np.count_nonzero(parts, axis=1) > 1)
    if close.mean() < 0.75 or _evidence(total[close]) < evidence or several.sum() < 3:
        return None
    strays = parts - np.outer(summed, parts.sum(axis=0) / (summed.sum() or 1.0))
    if _equal(total, summed).mean() >= MOSTLY:
        rounding = 1 if (parts % 1 == 0).all() else 0.01 * total.mean()
        return "" if abs(strays).max() > rounding else _FIXED_SHARES
    wobble = np.linalg.norm(np.diff(strays, axis=0), axis=1)
    nearly = len(total) >= 12 and 10 * np.quantile(miss, 0.75) < np.quantile(wobble, 0.75)
    return "they do not always add up" if nearly else None


def block_totals(units: Floats) -> Bools:
    """The rows that each sum the block above them, or each the block below, from one end to the other."""
    filled = np.flatnonzero(units)
    totals = np.zeros_like(units, bool)
    for rows in (filled, filled[::-1]):
        if len(filled) > MIN_BLOCK_ROWS and not totals.any():
            totals[rows[_nested(units[rows])]] = True
    return totals


def _nested(units: Floats) -> Indices:
    """A total above one level of subtotals is half of its block, and above two a third."""
    before = np.append(0, units.cumsum())
    for depth in (3, 2, 1):
        if found := _chain(units, before, depth):
            left = np.delete(np.arange(len(units)), found)
            inner = _nested(units[left])
            if len(inner) or depth == 1:
                return np.append(found, left[inner])
    return np.arange(0)


def _chain(units: Floats, before: Floats, depth: int) -> list[int]:
    """Step back from the last total to the row above its block, which must be a total too, up to the top."""
    seen = set[int]()
    for last in range(len(units) - 1, max(len(units) - 2 - MAX_OPEN_ROWS, MIN_BLOCK_ROWS - 1), -1):
        totals: list[int] = []
        lengths = []
        row = last
        while row > 0 and row not in seen:
            seen.add(row)
            start = _block_start(before, row, depth * units[row])
            if start is None:
                break
            totals.append(row)
            lengths.append(row - start)
            row = start - 1
            if len(totals) == 100 and not _is_beyond_chance(units[totals], lengths, depth):
                return []
        open_rows = len(units) - 1 - last
        whole = row == -1 and (not open_rows or (len(totals) > 2 and open_rows <= max(lengths)))
        if whole and _is_beyond_chance(units[totals], lengths, depth):
            return totals
    return []


def _is_beyond_chance(totals: Floats, lengths: list[int], depth: int) -> bool:
    """Equal rows sum each other, and so may a pattern that repeats."""
    varied = len(totals) <= 2 or _evidence(np.unique(totals)) >= MIN_EVIDENCE
    return varied and bool(np.median(lengths) > depth)


def _block_start(before: Floats, row: int, amount: float) -> int | None:
    """Where the rows just above `row` start that sum to `amount`. `before` has the sum above each row."""
    wanted = before[row] - amount
    reach = 32
    while True:
        low = max(row - reach, 0)
        hits = np.flatnonzero(abs(before[low:row] - wanted) <= 1e-9 * abs(amount) + 1e-13 * abs(before[row]))
        if len(hits):
            return 0 if low + hits[0] == 0 else low + int(hits[-1])
        if low == 0 or before[low] < wanted:
            return None
        reach *= 8
