"""Exports that give an order's date, seller or status on its first line alone."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools
from experiments.phrases import plural, quoted
from experiments.reader.names import is_total
from experiments.reader.table import Table
from experiments.reader.words import suggests

MIN_EVIDENCE = 3  # orders with a later line
FEW = 0.01  # of the rows; so few undated ones, with none among the first, are strays or a footer


def complete_lines(
    table: Table, frame: pd.DataFrame, date: str, shared: Sequence[str], fill_down: bool
) -> None:
    """Fill the blanks of later lines in `date`, and in those `shared` columns that only first lines have."""
    blanks = {name: blank for name in dict.fromkeys([date, *shared]) if (blank := _blank(frame[name])).any()}
    if not blanks:
        return
    undated = blanks.get(date, np.zeros(len(frame), dtype=bool))
    keys = [] if fill_down else _order_columns(table, date, list(blanks), undated)
    found = _by_order(table, frame, keys, date, undated) if keys else None
    if found is None and undated.any() and (fill_down or _continues(table, frame, date, undated)):
        above = np.maximum.accumulate(np.where(undated, 0, np.arange(len(frame))))
        found = np.where(_totals(table, frame, undated), np.arange(len(frame)), above), "the row above"
    if found is None:
        return
    first, source = found
    later = first != np.arange(len(frame))
    for name, blank in blanks.items():
        fill = blank & later & ~blank[first]
        first_only = blank[later].all() and (date in blanks or len(np.unique(first[fill])) >= MIN_EVIDENCE)
        if fill.any() and (name == date or first_only):
            frame[name] = frame[name].array.take(np.where(fill, first, np.arange(len(frame))))
            table.reading.notes.append(
                f"Gave {plural(int(fill.sum()), 'row')} the {quoted(name)} of {source}."
            )


def _blank(cells: "pd.Series[str]") -> Bools:
    return (cells.str.isspace() | (cells == "")).to_numpy(bool)


def _order_columns(table: Table, date: str, with_blanks: list[str], undated: Bools) -> list[str]:
    """The columns that may tell orders apart, the likeliest first, if the table seems to have later lines."""
    names = [
        name
        for name in table.names
        if name != date
        and _may_name_orders(table, name, date, bool(undated.any()))
        and (undated.mean() > FEW or any(_first_line_only(table, name, other) for other in with_blanks))
    ]
    return sorted(names, key=lambda name: (not suggests(name, "order"), -len(set(table.sample[name]))))[:3]


def _first_line_only(table: Table, order: str, name: str) -> bool:
    """Whether some order in the first rows has both a filled and a blank cell in that column."""
    pairs = {
        (key, not cell.strip()) for key, cell in zip(table.sample[order], table.sample[name], strict=True)
    }
    return any(key.strip() and (key, not blank) in pairs for key, blank in pairs)


def _by_order(
    table: Table, frame: pd.DataFrame, names: list[str], date: str, undated: Bools
) -> tuple[np.ndarray, str] | None:
    """For each row, the first dated row with its value in one of those columns."""
    loaded, rows = table.load(names).frame, np.arange(len(frame))
    for name in names:
        codes, distinct = pd.factorize(loaded[name])
        known = ~undated & ~_blank(loaded[name])
        firsts = np.full(len(distinct), len(frame))
        np.minimum.at(firsts, codes[known], rows[known])
        first = np.where(firsts[codes] < len(frame), firsts[codes], rows)
        found = (first != rows)[undated]
        named = suggests(name, "order")
        enough = found.sum() >= (0.5 if named else 0.9) * len(found) and (named or len(found) >= MIN_EVIDENCE)
        if enough and (first != rows).any():
            days = pd.factorize(frame[date])[0]
            if (days[first] == days)[known].mean() > 0.99:
                return first, f"their order's first line, by {quoted(name)}"
    return None


def _may_name_orders(table: Table, name: str, date: str, undated: bool) -> bool:
    """Whether each value has one date in the first rows, and there are more values than a calendar has."""
    if table.kind(name) not in ("text", "number") or suggests(name, "money", "quantity", "units or money"):
        return False
    pairs = {
        pair for pair in zip(table.sample[name], table.sample[date], strict=True) if all(map(str.strip, pair))
    }
    orders = len({order for order, _ in pairs})
    return orders >= max(0.99 * len(pairs), 2) and (undated or suggests(name, "order"))


def _continues(table: Table, frame: pd.DataFrame, date: str, undated: Bools) -> bool:
    """Whether undated rows plainly go with the row above.

    They do if they lack an order's number too, or if most rows are undated and no date is written twice.
    """
    if undated[0] or undated[: np.flatnonzero(~undated).max(initial=0)].sum() < MIN_EVIDENCE:
        return False
    blank = [not cell.strip() for cell in table.sample[date]]
    numbers = [name for name in table.names if _numbers_orders(table, name)]
    gaps = ([not cell.strip() for cell in table.sample[name]] for name in numbers if name != date)
    if any(blank) and blank in gaps:
        return True
    dates = frame[date][~undated]
    return undated.mean() > 0.5 and dates.is_unique and not dates.str.contains(":", regex=False).any()


def _numbers_orders(table: Table, name: str) -> bool:
    if suggests(name, "order") and suggests(name, "label"):
        return True
    cells = table.filled(name)
    return len(set(cells)) == len(cells) >= 20 and table.kind(name) != "date"


def _totals(table: Table, frame: pd.DataFrame, undated: Bools) -> Bools:
    """The undated rows that are totals: called so, or without any text where the other rows have some."""
    texts = [name for name in table.names if table.kind(name) == "text"]
    called, wordless = np.zeros(len(frame), dtype=bool), np.full(len(frame), bool(texts))
    for _, cells in table.load(texts).frame.items() if texts else ():
        codes, distinct = pd.factorize(cells[undated])
        called[undated] |= np.array([is_total(cell) for cell in distinct])[codes]
        wordless &= _blank(cells)
    return called if wordless[undated].mean() >= 0.9 else called | (wordless & undated)
