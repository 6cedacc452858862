"""Rows that are no sale: cancelled, refunded, returned or failed orders."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from alloc_env.arrays import Bools, Floats
from experiments.phrases import listed, plural, quoted
from experiments.reader.column_kinds import is_just, suggests, words
from experiments.reader.column_values import holds_tags, is_flag
from experiments.reader.names import seller_key
from experiments.reader.options import Reading
from experiments.reader.table import Table

MAX_STATUSES = 40  # different values in a column

# Patterns over a cell's lower-case words without accents.
_FATES = {
    "cancelled": r"cancel(?!lable|ling\b)\w*|cancelling$|cxl|canc|void(?:ed)?|storn\w*|abgebrochen|annul\w*"
    r"|anula\w*|anulow\w*|geannuleerd|iptal\w*|zrusen\w*|avbruten|makulerad|peruutettu|(?:di)?batal\w*"
    r"|(?:da )?huy|torolve|отмен\w*|скасов\w*|ακυρ\w*|\w*取消\w*|\w*キャンセル\w*|\w*취소\w*|交易关闭|已关闭"
    r"|ملغ\w*|ยกเล\w*",
    "refunded": r"refund(?:s|ed)?|charge ?back|charged back|credit (?:note|memo)|revers(?:al|ed)"
    r"|\w*erstatt\w*|gutschrift|rembours\w*|avoir|reembols\w*|estorn\w*|rimbors\w*|terugbeta\w*|aterbetal\w*"
    r"|refunder\w*|\w*退款\w*|\w*返金\w*|\w*환불\w*",
    "returned": r"return(?:s|ed)?|rto|retour\w*|retur(?:nerad|neret|nert)?|geretourneerd|ruckgabe|rucksendung"
    r"|zuruck\w*|devol\w*|devuelt\w*|res[oi]|restitu\w*|zwro\w*|iade\w*|vracen\w*|dikembalikan|возвра\w*"
    r"|\w*退货\w*|\w*退貨\w*|\w*返品\w*|\w*반품\w*",
    "failed": "fail(?:ed|ure)?|rejected|declined|denied|expired|abandoned|unavailable|no show|fraud"
    "|no drivers?(?: found)?|fehlgeschlagen|abgelehnt|echouee?|refusee?|fallid[oa]|rechazad[oa]|recusad[oa]"
    "|fallit[oa]|mislukt",
}
_NO_SALE = re.compile(r"\b(?:fees?|transfer|payout|adjustment)\b")
_PATTERNS = {fate: re.compile(rf"\b(?:{pattern})\b") for fate, pattern in _FATES.items()}
_DENIED = re.compile(r"\b(?:not|no|non|never|nicht|kein\w*|pas|sin|nao|sem|niet|nie|не)\b|未|없")
_PARTLY = re.compile(
    r"\b(?:partial\w*|part|partly|partiel\w*|parcial\w*|parzial\w*|teil\w*|gedeelt\w*|частич\w*|request\w*"
    r"|eligible|free|policy|window)\b|部分|一部"
)
_SOLD = re.compile(
    r"\b(?:orders?|sales?|purchase|sold|invoiced?|shipped|delivered|completed?|paid|fulfilled|closed"
    r"|processed|success\w*|succeeded|ok|done|confirmed|approved|accepted|dispatched|finished|settled"
    r"|captured|active|bestellung|verkauf|versendet|versandt|geliefert|zugestellt|abgeschlossen|bezahlt"
    r"|commande|vente|livree?|expediee?|payee?|terminee?|pedido|venta|venda|enviad[oa]|entregad[oa]|entregue"
    r"|completad[oa]|pagad[oa]|concluido|spedito|consegnato|completato|verzonden|geleverd|доставлен\w*"
    r"|выполнен\w*)\b|完成|完了|완료|已发货"
)
_OPEN = re.compile(r"\b(?:pending|processing|open|new|created|on hold|in transit|unshipped|unpaid)\b")
_GRANTED = re.compile("approved|accepted|completed?|processed|issued|received|full|done")
_NOT_OF_ORDERS = re.compile(
    r"\b(?:customer|client|user|visitor|ticket|fare|policy|marital|seller|vendor|store)\b"
)
_YES = {"1", "1 0", "true", "t", "yes", "y", "x", "ja", "oui", "si", "sim", "wahr", "vrai", "да"}
_BLANK = {"", "0", "0 0", "nan", "nat", "null", "none", "n a", "na"}


def fate(text: str) -> str | None:
    """Whether a status says "cancelled", "refunded", "returned" or "failed", "in doubt" if only in part."""
    plain = words(text[:100])
    found = [name for name, pattern in _PATTERNS.items() if pattern.search(plain)]
    if not found or (found != ["failed"] and _DENIED.search(plain)):
        return None
    refused = "failed" in found and len(found) > 1  # as in "return rejected"
    return "in doubt" if refused or _PARTLY.search(plain) else found[0]


def marks_undone(reason: str) -> bool:
    """Whether rows skipped for that reason were orders that did not last."""
    return reason.removeprefix("marked as ") in _FATES


def holds_statuses(table: Table, name: str) -> bool:
    """Whether most of the column's cells are words for the state or kind of an order."""
    cells = table.filled(name)
    if not cells or len(set(cells)) > MAX_STATUSES or table.kind(name) != "text":
        return False
    known = {cell for cell in set(cells) if len(words(cell).split()) <= 4 and _is_status(cell)}
    fated = len(set(cells)) <= 5 and any(fate(cell) and len(words(cell).split()) == 1 for cell in known)
    return fated or (
        sum(cell in known for cell in cells) > 0.6 * len(cells) and 2 * len(known) >= len(set(cells))
    )


def _is_status(cell: str) -> bool:
    return bool(fate(cell) or _SOLD.search(words(cell)) or _OPEN.search(words(cell)))


def status_columns(table: Table, free: Sequence[str]) -> list[str]:
    """The columns that may mark a row as no sale, in these rows or in later ones."""

    def may_mark(name: str) -> bool:
        if _is_marker(table, name) or _is_sale_flag(table, name):
            return True
        if _NOT_OF_ORDERS.search(words(name)) or len(set(table.filled(name))) > MAX_STATUSES:
            return False
        if suggests(name, "grouping") and not suggests(name, "status"):
            return holds_statuses(table, name) and all(map(_is_status, set(table.filled(name))))
        return suggests(name, "status", "type") or holds_statuses(table, name)

    return [name for name in free if may_mark(name)]


def _is_marker(table: Table, name: str) -> bool:
    """A column such as `is_cancelled` or `refunded_at`, whose name gives the fate."""
    if fate(name) in (None, "in doubt") or suggests(name, "rate", "label", "attribute"):
        return False
    if table.kind(name) == "date" or "reason" in words(name):  # in every row, a date is a deadline
        return sum(words(cell) not in _BLANK for cell in table.sample[name]) < 0.7 * len(table.sample[name])
    if _is_amount(name) or suggests(name, "status"):
        return "fee" not in words(name)
    return is_flag(table, name) or {words(cell) for cell in table.filled(name)} <= _YES | _BLANK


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
            noes = [i for i, text in enumerate(distinct) if text.strip() and words(text) not in _YES]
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
                if text.strip() and not fates[i] and not _SOLD.search(words(text))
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
        if plain in _BLANK or (_DENIED.search(plain) and (len(plain) < 6 or not reasons)):
            return None
        if reasons or plain in _YES or _GRANTED.fullmatch(plain) or re.search(r"[1-9]\d", cell):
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
        fate(cell) or ("fees or transfers" if ledger and _NO_SALE.search(words(cell)) else None)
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
