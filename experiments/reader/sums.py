"""Totals told by their arithmetic: a series that is the sum of others, and rows that sum a block of rows."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alloc_env.support.arrays import Bools, Floats

MOSTLY = 0.9  # of the periods; a total may miss a late correction
MIN_EVIDENCE = 10.0  # nats against chance, which hits a sum of u units about once in u tries
MAX_TOTALS = 100  # the largest series, which alone are tried
MAX_PARTS = 300  # series among which a subtotal's parts are sought
MIN_BLOCK_ROWS = 20
MAX_OPEN_ROWS = 40  # after the last subtotal

Indices = NDArray[np.intp]


class Sum(NamedTuple):
    total: int
    parts: Indices
    doubt: str = ""  # why it may be a series of its own


def find_sums(units: Floats, named: Bools) -> list[Sum]:
    """The columns of `units`, [periods, series], that add up others. `named` ones need no more evidence."""
    size = units.sum(axis=0)
    order = np.lexsort((named, size))
    leaves, sums = size > 0, list[Sum]()
    for rank in range(max(len(order) - MAX_TOTALS, 1), len(order)):
        total, smaller = int(order[rank]), order[:rank][leaves[order[:rank]]]
        if len(smaller) and (found := _sum_of(units, total, smaller, bool(named[total]), int(leaves.sum()))):
            leaves[total] = False
            sums.append(found)
    if any(len(one.parts) < leaves.sum() - 1 for one in sums):  # where there are subtotals, one may be of one
        kept = order[leaves[order]]
        twins = (pair for pair in pairwise(kept) if _equal(*units[:, list(pair)].T).all())
        sums += [
            Sum(int(second), np.array([first]), "one of the two may be a subtotal")
            for first, second in twins
            if _evidence(units[:, first]) >= MIN_EVIDENCE
        ]
    return sums


def _equal(first: Floats, second: Floats) -> Bools:
    return np.abs(first - second) <= 1e-7 * np.abs(first) + 1e-9


def _evidence(totals: Floats) -> float:
    return float(np.log(np.abs(totals[totals != 0]).clip(2)).sum())


def _sum_of(units: Floats, total: int, smaller: Indices, named: bool, n_leaves: int) -> Sum | None:
    """Try all the smaller series, and then those that a regression picks."""
    first, last = np.flatnonzero(units[:, total])[[0, -1]]
    own, others = units[first : last + 1, total], units[first : last + 1, smaller]
    if named and len(smaller) == n_leaves - 1 and _equal(own, others.sum(axis=1)).mean() >= MOSTLY:
        return Sum(total, smaller)
    if (doubt := _doubt(own, others, MIN_EVIDENCE)) is not None:
        return Sum(total, smaller, doubt)
    fitting = np.flatnonzero((others <= own[:, None]).mean(axis=0) >= 0.75)[-MAX_PARTS:]
    if len(fitting) < 2 or (others[:, fitting].sum(axis=1) >= 0.99 * own).mean() < 0.75:
        return None
    from scipy.optimize import nnls

    try:
        parts = fitting[nnls(others[:, fitting], own)[0] > 0.5]
    except RuntimeError:  # no convergence
        return None
    choice = min(len(parts), len(fitting) - len(parts)) * np.log(
        len(fitting)
    )  # some subset may fit by chance
    doubt = _doubt(own, others[:, parts], MIN_EVIDENCE + choice)
    return None if doubt is None else Sum(total, smaller[parts], doubt)


def _doubt(total: Floats, parts: Floats, evidence: float) -> str | None:
    """None if `total` is not the sum of `parts`, and else what speaks against calling it so, if anything."""
    summed = parts.sum(axis=1)
    busy = (total != 0) | (summed != 0)
    total, summed = total[busy], summed[busy]
    miss = np.abs(total - summed)
    close = miss <= 0.01 * np.abs(total)
    if close.mean() < 0.75:
        return None
    parts = parts[busy]
    if _evidence(total[close]) < evidence or (close & (np.count_nonzero(parts, axis=1) > 1)).sum() < 3:
        return None
    strays = parts - np.outer(summed, parts.sum(axis=0) / (summed.sum() or 1.0))
    if _equal(total, summed).mean() >= MOSTLY:
        rounding = 1 if (parts % 1 == 0).all() else 0.01 * total.mean()
        return "" if np.abs(strays).max() > rounding else "a split in fixed shares would give that too"
    wobble = np.linalg.norm(np.diff(strays, axis=0), axis=1)
    nearly = len(total) >= 12 and 10 * np.quantile(miss, 0.75) < np.quantile(wobble, 0.75)
    return "they do not always add up" if nearly else None


def block_totals(units: Floats) -> Bools:
    """The rows that each sum the block above them, or each the block below, from one end to the other."""
    filled, totals = np.flatnonzero(units), np.zeros(len(units), dtype=bool)
    if len(filled) > MIN_BLOCK_ROWS:
        for rows in (filled, filled[::-1]):
            if len(found := _nested(units[rows])):
                totals[rows[found]] = True
                break
    return totals


def _nested(units: Floats) -> Indices:
    """A total above one level of subtotals is half of its block, and above two a third."""
    before = np.concatenate([[0.0], np.cumsum(units)])
    for depth in (3, 2, 1):
        if found := _chain(units, before, depth):
            left = np.delete(np.arange(len(units)), found)
            inner = _nested(units[left])
            if len(inner) or depth == 1:
                return np.concatenate([found, left[inner]])
    return np.array([], dtype=np.intp)


def _chain(units: Floats, before: Floats, depth: int) -> list[int]:
    """Step back from the last total to the row above its block, which must be a total too, up to the top."""
    seen = set[int]()
    for last in range(len(units) - 1, max(len(units) - 2 - MAX_OPEN_ROWS, MIN_BLOCK_ROWS - 1), -1):
        totals, lengths, row = list[int](), list[int](), last
        while row > 0 and row not in seen:
            seen.add(row)
            if (start := _block_start(before, row, depth * units[row])) is None:
                break
            totals.append(row)
            lengths.append(row - start)
            row = start - 1
            if len(totals) == 100 and not _telling(units[totals], lengths, depth):
                return []
        open_rows = len(units) - 1 - last
        whole = row == -1 and (not open_rows or (len(totals) > 2 and open_rows <= max(lengths)))
        if whole and _telling(units[totals], lengths, depth):
            return totals
    return []


def _telling(totals: Floats, lengths: list[int], depth: int) -> bool:
    """Equal rows sum each other, and so may a pattern that repeats."""
    varied = len(totals) <= 2 or _evidence(np.unique(totals)) >= MIN_EVIDENCE
    return varied and bool(np.median(lengths) > depth)


def _block_start(before: Floats, row: int, amount: float) -> int | None:
    """Where the rows just above `row` start that sum to `amount`. `before` has the sum above each row."""
    wanted, reach = before[row] - amount, 32
    while True:
        low = max(row - reach, 0)
        hits = np.flatnonzero(
            np.abs(before[low:row] - wanted) <= 1e-9 * abs(amount) + 1e-13 * abs(before[row])
        )
        if len(hits):
            return 0 if low + hits[0] == 0 else low + int(hits[-1])
        if low == 0 or before[low] < wanted:
            return None
        reach *= 8
