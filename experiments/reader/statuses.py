"""Rows that are no sale: cancelled, refunded, returned or failed orders."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools, Floats
from experiments.phrases import listed, plural, quoted
from experiments.reader.column import holds_tags, is_flag
from experiments.reader.names import seller_key
from experiments.reader.options import Reading
from experiments.reader.status_words import (
    BLANK,
    DENIED,
    GRANTED,
    NO_SALE,
    SOLD,
    YES,
    fate,
    is_status,
)
from experiments.reader.table import Table
from experiments.reader.words import is_just, suggests, words

MAX_STATUSES = 40  # different values in a column

_NOT_OF_ORDERS = re.compile(
    r"\b(?:customer|client|user|visitor|ticket|fare|policy|marital|seller|vendor|store)\b"
)


def holds_statuses(table: Table, name: str) -> bool:
    """Whether most of the column's cells are words for the state or kind of an order."""
    cells = table.filled(name)
    if not cells or len(set(cells)) > MAX_STATUSES or table.kind(name) != "text":
        return False
    known = {cell for cell in set(cells) if len(words(cell).split()) <= 4 and is_status(cell)}
    fated = len(set(cells)) <= 5 and any(fate(cell) and len(words(cell).split()) == 1 for cell in known)
    return fated or (
        sum(cell in known for cell in cells) > 0.6 * len(cells) and 2 * len(known) >= len(set(cells))
    )


def status_columns(table: Table, free: Sequence[str]) -> list[str]:
    """The columns that may mark a row as no sale, in these rows or in later ones."""

    def may_mark(name: str) -> bool:
        if _is_marker(table, name) or _is_sale_flag(table, name):
            return True
        if _NOT_OF_ORDERS.search(words(name)) or len(set(table.filled(name))) > MAX_STATUSES:
            return False
        if suggests(name, "grouping") and not suggests(name, "status"):
            return holds_statuses(table, name) and all(map(is_status, set(table.filled(name))))
        return suggests(name, "status", "type") or holds_statuses(table, name)

    return [name for name in free if may_mark(name)]


def _is_marker(table: Table, name: str) -> bool:
    """A column such as `is_cancelled` or `refunded_at`, whose name gives the fate."""
    if fate(name) in (None, "in doubt") or suggests(name, "rate", "label", "attribute"):
        return False
    if table.kind(name) == "date" or "reason" in words(name):  # in every row, a date is a deadline
        return sum(words(cell) not in BLANK for cell in table.sample[name]) < 0.7 * len(table.sample[name])
    if _is_amount(name) or suggests(name, "status"):
        return "fee" not in words(name)
    return is_flag(table, name) or {words(cell) for cell in table.filled(name)} <= YES | BLANK


def _is_sale_flag(table: Table, name: str) -> bool:
    """A column such as `completed`, whose "no" may mean cancelled or just not yet."""
    return is_just(name, "sale flag") and is_flag(table, name)


def _is_amount(name: str) -> bool:
    return suggests(name, "money", "quantity", "units or money")


def find_sales(
    table: Table,
    columns: pd.DataFrame,
    units: Floats,
    among: Bools,
    asked: Mapping[str, Collection[str]],
    keep: bool,
) -> Bools:
    """Those of the rows `among` that count, with an account of the others.

    A negative row takes back a sale that another row holds, so it stays. So does a value that `--where`
    `asked` for, and with `keep` everything.
    """
    sales, reading = among.copy(), table.reading
    for name in columns.columns:
        codes, distinct = pd.factorize(columns[name])
        if _is_sale_flag(table, name):
            noes = [i for i, text in enumerate(distinct) if text.strip() and words(text) not in YES]
            if name not in asked:
                _note_counted(name, list(distinct), noes, codes[sales], reading)
            continue
        marker = _is_marker(table, name)
        if len(distinct) > 5 * MAX_STATUSES and not marker:
            continue
        fates = _marked(name, list(distinct)) if marker else _stated(list(distinct))
        fates = [
            None if seller_key(text) in asked.get(name, ()) else one
            for text, one in zip(distinct, fates, strict=True)
        ]
        for one in dict.fromkeys(filter(None, fates)):
            chosen = np.array([other == one for other in fates])
            rows = sales & chosen[codes]
            where = (
                quoted(name) if marker else f"{listed(map(quoted, distinct[chosen]), 3)} in {quoted(name)}"
            )
            sales &= ~_settle(rows, units, one, where, keep, reading)
        if not (marker or name in asked or holds_tags(table, name)) and _is_of_orders(name, list(distinct)):
            unknown = [
                i
                for i, text in enumerate(distinct)
                if text.strip() and not fates[i] and not SOLD.search(words(text))
            ]
            _note_counted(name, list(distinct), unknown, codes[sales], reading)
    return sales


def _marked(name: str, cells: list[str]) -> list[str | None]:
    """Under "refunded", an amount may be a part of the order, and a yes, a date or a reason is all of it."""
    if _is_amount(name):
        return ["in doubt" if re.search("[1-9]", cell) else None for cell in cells]
    own, reasons = fate(name), "reason" in words(name)

    def mark(cell: str) -> str | None:
        plain = words(cell)
        if plain in BLANK or (DENIED.search(plain) and (len(plain) < 6 or not reasons)):
            return None
        if reasons or plain in YES or GRANTED.fullmatch(plain) or re.search(r"[1-9]\d", cell):
            return own
        return "in doubt" if fate(cell) not in (None, own) else fate(cell)

    return list(map(mark, cells))


def _stated(cells: list[str]) -> list[str | None]:
    plain = {words(cell) for cell in cells}
    if (
        plain & {"single", "one way", "oneway", "outbound", "new"} and "return" in plain
    ):  # a journey or a visitor
        return [None if words(cell) == "return" else fate(cell) for cell in cells]
    ledger = bool(plain & {"order", "sale", "order payment"})
    return [
        fate(cell) or ("fees or transfers" if ledger and NO_SALE.search(words(cell)) else None)
        for cell in cells
    ]


def _settle(rows: Bools, units: Floats, one: str, where: str, keep: bool, reading: Reading) -> Bools:
    """The rows of one fate to leave out."""
    if one == "in doubt" or keep:
        if count := int(rows.sum()):
            what = (
                "cancelled, refunded or returned, but maybe in part or not yet" if one == "in doubt" else one
            )
            reading.notes.append(
                f"Counted {plural(count, 'row')} marked as {what} ({where}); --where leaves rows out."
            )
        return np.zeros_like(rows)
    if negative := int((rows & (units < 0)).sum()):
        reading.notes.append(
            f"Kept {plural(negative, 'row')} marked as {one} ({where}), as a negative quantity takes back "
            "a sale."
        )
    gone = rows & ~(units < 0)
    reading.skip(int(gone.sum()), f"marked as {one}", f"{where}; --keep-cancelled counts them")
    return gone


def _is_of_orders(name: str, cells: list[str]) -> bool:
    """Whether the column tells how orders ended. A state may be a place, and a type anything."""
    of_orders = (suggests(name, "status") and "state" not in words(name)) or (
        len(cells) <= 6
        and re.search(r"^(?:(?:order|transaction|record|line|document) ?)?(?:type|state)$", words(name))
    )
    return bool(of_orders or any(map(fate, cells))) and len(cells) > 1


def _note_counted(
    name: str, cells: list[str], unknown: list[int], codes: np.ndarray, reading: Reading
) -> None:
    """Show the values that are not known to be sales."""
    counts = np.bincount(codes, minlength=len(cells))
    if shown := [
        f"{quoted(cells[i])} ({counts[i]:,})" for i in sorted(unknown, key=lambda i: -counts[i]) if counts[i]
    ]:
        reading.notes.append(
            f"Counted as sales the rows whose {quoted(name)} is {listed(shown, 8)}. "
            f"If some are not, leave them out with --where {quoted(name + '!=VALUE')}."
        )
