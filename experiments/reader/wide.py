"""Tables with a column for each seller."""

import numpy as np

from experiments.phrases import listed, quoted
from experiments.reader import column as held
from experiments.reader.names import is_total
from experiments.reader.table import Table
from experiments.reader.words import is_just, suggests, words

_MEASURES = ("money", "rate", "attribute", "quantity", "units or money", "other measure", "not demand")


def seller_columns(table: Table, free: list[str], keep_sums: bool = False) -> list[str]:
    """The columns of numbers, but for calendar fields, row numbers, totals and measures such as a price."""
    numeric = [name for name in free if table.kind(name) == "number" or _is_unused(table, name)]
    columns = [
        name
        for name in numeric
        if not (is_just(name, "calendar", "label", *_MEASURES) and not words(name).startswith("column"))
        and not (_is_row_number(table, name) or is_total(name))
    ]
    sums = [] if keep_sums else held.sums_among(table, columns)
    return [name for name in columns if name not in sums]


def is_plainly_wide(table: Table, free: list[str], date: str | None, keys: list[str]) -> bool:
    """Whether each period has one row, with counts under two or more names and nothing that is in doubt."""
    columns = seller_columns(table, free)
    if date is None or len(columns) < 2 or not held.has_a_row_a_period(table, date, keys):
        return False
    for name in set(free) - set(seller_columns(table, free, keep_sums=True)):
        aside = held.is_calendar(table, name) or _is_row_number(table, name) or held.is_sparse(table, name)
        aside = aside or suggests(name, "not seller", "not a party") or held.follows_date(table, name, date)
        if not (
            aside
            or table.kind(name) == "date"
            or is_total(name)
            or name in held.sums_among(table, [name, *columns])
        ):
            return False
    common = set.intersection(*(set(words(name).split()) for name in columns))  # as in "Alder units"
    for name in columns:
        own = " ".join(word for word in words(name).split() if word not in common)
        if (
            suggests(own, *_MEASURES, "key")
            or is_just(own, "not a party")
            or suggests(name, "money", "rate")
            or name.startswith("column ")
        ):
            return False
        if held.has_fractions(table, name) or held.is_priced(table, name):
            return False
    flags = [held.is_flag(table, name) and held.values(table, name).any() for name in columns]
    return not any(flags) and sum(is_just(name, "tag") for name in columns) <= len(columns) / 2


def note_wide(table: Table, columns: list[str], free: list[str], by_seller: bool) -> None:
    what = "as a seller's units" if by_seller else "as units, and added them up"
    unread = [name for name in free if name not in columns]
    remedy = "; rename any that is a seller" * any(is_just(name, *_MEASURES) for name in unread)
    table.reading.notes.append(
        f"Read each of {listed(map(quoted, columns), 8)} {what}, with a blank as zero."
        + (f" Did not count {listed(map(quoted, unread), 8)}{remedy}." if unread else "")
    )
    if sums := [quoted(name) for name in seller_columns(table, free, keep_sums=True) if name not in columns]:
        table.reading.notes.append(
            f"Took {listed(sums)} for sums of other columns; --totals keep counts them."
        )


def _is_unused(table: Table, name: str) -> bool:
    """A named column that is still blank, as a late seller's is."""
    dashes = set(table.filled(name)) <= set("-–—") or any(map(str.isdecimal, table.filled(name)))
    return dashes and not name.startswith("column ") and not suggests(name, "not seller", "not a party")


def _is_row_number(table: Table, name: str) -> bool:
    numbers = held.values(table, name)
    return len(numbers) > 2 and bool((np.diff(numbers) == 1).all())
