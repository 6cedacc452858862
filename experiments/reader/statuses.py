"""Rows that are no sale: cancelled, refunded, returned or failed orders."""

import re
from functools import lru_cache
from itertools import compress

import numpy as np

from experiments.phrases import listed, quoted, quoted_list
from experiments.reader.column import Column, Columns
from experiments.reader.names import seller_key
from experiments.reader.options import n_rows
from experiments.reader.rows import Rows
from experiments.reader.words import is_just, words

MAX_STATUSES = 40  # different values in a column's first rows
IN_DOUBT = "cancelled, refunded or returned, but maybe in part or not at all"

# Patterns over lower-case words without accents.
_FATES = {
    "cancelled": r"cancel(?:l?ed|l?ing|l?ation|ad[oa]|lat[oa])?|cxl|canc|void(?:ed)?|abgebrochen|geannuleerd"
    r"|storn(?:o|iert|ierung|ovan[aoy])|annul(?:ee?|ation|lat[oa]|liert|leret|lert|lerad)|anula\w*|anulow\w*"
    r"|iptal|zrusen\w*|avbruten|makulerad|peruutettu|(?:di)?batal\w*|(?:đa )?huy|torolve|отмен(?:а|ен[ао]?)"
    r"|скасов\w*|ακυρ\w*|取消|关闭|キャンセル|취소|ملغ\w*|ยกเล\w*",
    "refunded": r"refund(?:s|ed)?|charge ?back|charged back|credit (?:note|memo)|revers(?:al|ed)|gutschrift"
    r"|(?:zuruck|ruck)?erstatt(?:et|ung)|rembours\w*|avoir|reembols\w*|estorn\w*|rimbors\w*|terugbeta\w*"
    r"|aterbetal\w*|refunder\w*|退款|返金|환불",
    "returned": r"return(?:s|ed)?|rto|retour(?:e|en|nee?|niert)?|retur(?:nerad|neret|nert)?|geretourneerd"
    r"|ruckgabe|rucksendung|zuruckge(?:geben|sendet|schickt|sandt)|devol\w*|devuelt\w*|res[oi]|restitu\w*"
    r"|zwro\w*|iade|vracen\w*|dikembalikan|возвра\w*|退货|退貨|返品|반품",
    "failed": "fail(?:ed|ure)?|rejected|declined|denied|expired|abandoned|unavailable|no show|fraud"
    "|no drivers?(?: found)?|fehlgeschlagen|abgelehnt|echouee?|refusee?|fallid[oa]|rechazad[oa]|recusad[oa]"
    "|fallit[oa]|mislukt",
}
# What may stand before and after a fate's word in a whole status, as in "Order cancelled by the buyer".
_BEFORE = (
    r"(?:(?:order|payment|delivery|shipment|transaction|trip|ride|item|sales?|customer|buyer|seller|user|wc"
    r"|driver|rider|system|admin|auto|fully|full|suspected|is|was|has|been|\d+|bestellung|auftrag|zahlung"
    r"|vo[mn] \w+|commande|paiement|pedido|pago|pagamento|ordine|заказ|siparis|zamowienie) "
    r"|已|订单|交易|买家|卖家|注文|주문 ?)*"
)
_AFTER = (
    r"(?:済み?|完了|完成|成功| ?완료|됨| (?:orders?|payment|completed?|processed|issued|approved|accepted"
    r"|received|edildi|покупателем|продавцом|клиентом))*(?: (?:by|due|to|for|in|at|on|and|before|after"
    r"|von|vom|durch|wegen|an|und|par|pour|et|por|pel[oa]|dal?|al|door|przez)\b[^/]*?)?"
)
_SOLD = (
    r"\b(?:orders?|sales?|sold|invoiced?|shipped|delivered|completed?|paid|fulfilled|closed|passed"
    r"|processed|success\w*|succeeded|ok|done|confirmed|approved|accepted|dispatched|finished|settled|cleared"
    r"|captured|active|bestellung|verkauf|versendet|versandt|geliefert|zugestellt|abgeschlossen|bezahlt"
    r"|commande|vente|livree?|expediee?|payee?|terminee?|pedido|venta|venda|enviad[oa]|entregad[oa]|entregue"
    r"|completad[oa]|pagad[oa]|concluido|spedito|consegnato|completato|verzonden|geleverd|доставлен\w*"
    r"|выполнен\w*)\b|完成|完了|완료|已发货"
)
_TAKEN_BACK = (
    r" (?:/|and|then|but|und|et|y|e)(?: .*)?(?<! not)(?<! never) (?:(?:re)?(?:delivered|shipped)|re ?sold"
    r"|resent|passed|cleared|ok|won|withdrawn|reinstated|revoked)\b|/ (?:no|none|request\w*|pending)$"
)
_NOUN = r"fraud|refund|return|charge ?back|retoure?|storno|возврат|\w+(?:[tc]ion|ung|ment)"
_OPEN = r"\b(?:pending|processing|open|new|created|on hold|in transit|unshipped|unpaid)\b"
_NO_SALE = r"\b(?:fees?|transfer|payout|adjustment)\b"
_ONE_WAY = "single|one ?way|outbound|new"  # beside which "return" is a journey or a visitor
_DENIED = r"\b(?:not|no|non|never|nicht|kein\w*|pas|sin|nao|sem|niet|nie|не)\b|未|없"
_PARTLY = r"\b(?:parti[ae]l\w*|part|partly|par[cz]ial\w*|teil\w*|gedeelt\w*|частич\w*)\b|部分|一部"
_YES = (
    "1|1 0|true|t|yes|y|x|ja|oui|si|sim|wahr|vrai|да"
    "|approved|accepted|completed?|processed|issued|received|full|done"
)
_BLANK = "|[0 ]+|nan|nat|null|none|n a|na"
_NOT_OF_ORDERS = r"\b(?:customer|client|user|visitor|ticket|fare|policy|marital|seller|vendor|store)\b"
_OF_A_MARKER = (
    r"(?: (?:at|on|am|le|date|time|timestamp|flag|reason|code|status|state|amount|amt|total|qty|quantity)"
    r"|s?datum| ?kennzeichen)\b|^(?:date|total|fecha|data)(?: d[ei]?| of)? "
)


@lru_cache(maxsize=20_000)
def fate(status: str) -> str:
    """The fate that the whole status states, if any. One that only holds a fate's word is in doubt.

    Of a status in parts, as "Shipped - returned to seller" is, no later part or clause may take the fate
    back, as "and resold" does. After a noun, as in "Fraud: false alarm", any part may.
    """
    parts = " / ".join(map(words, re.split(" - |[–:;,/(&]", status[:100])))
    for name, pattern in _FATES.items():
        if match := re.fullmatch(f"(?:.* / )??{_BEFORE}({pattern}){_AFTER}( / .*)?", parts):
            taken_back = re.search(_TAKEN_BACK, parts[match.end(1) :]) or (
                match[2] and re.fullmatch(_NOUN, match[1])
            )
            return IN_DOUBT if taken_back or re.search(_PARTLY, parts) else name
    held = re.search(rf"\b(?:{'|'.join(_FATES.values())})\b", parts)
    return IN_DOUBT if held and not re.search(_DENIED, parts) else ""


def marks_undone(reason: str) -> bool:
    """Whether rows skipped for that reason were orders that did not last."""
    return reason.removeprefix("marked as ") in _FATES


def holds_statuses(column: Column) -> bool:
    """Whether the column's cells are mostly words for the state or kind of an order."""
    values = column.distinct
    if column.kind != "text" or len(values) > MAX_STATUSES:
        return False
    known = {cell for cell in values if fate(cell) or re.search(f"{_SOLD}|{_OPEN}", words(cell))}
    if column.says("grouping"):  # a product may be called "Return label"
        return known == values
    fated = len(values) <= 5 and any(fate(cell) in _FATES for cell in known)
    return fated or sum(cell in known for cell in column.filled) > 0.6 * len(column.filled)


def marks_sales(column: Column) -> bool:
    """Whether the column may mark a row as no sale, in its first rows or in later ones."""
    if _marked_fate(column) or (column.is_just("sale flag") and column.is_flag):
        return True
    named = column.says("status") or (column.says("type") and not column.says("grouping"))
    return (
        not re.search(_NOT_OF_ORDERS, words(column.name))
        and len(column.distinct) <= MAX_STATUSES
        and (named or holds_statuses(column))
    )


def _marked_fate(column: Column) -> str:
    """The fate in the name of a column such as `is_cancelled` or `refunded_at`."""
    stated = fate(re.sub(_OF_A_MARKER, "", words(column.name)))
    if column.kind == "date" or "reason" in words(column.name):  # in every row, a date is a deadline
        marks = sum(not re.fullmatch(_BLANK, words(cell)) for cell in column.head) < 0.7 * len(column.head)
    else:
        flags = all(re.fullmatch(f"{_YES}|{_BLANK}", words(cell)) for cell in column.filled[:100])
        marks = flags or column.is_flag or column.says("status", "quantity", "units or money")
    return stated if marks and stated != IN_DOUBT else ""


def _fate_in(column: Column, marker: str, cell: str) -> str:
    """Under "refunded", an amount may be a part of the order, and a yes, a date or a reason is all of it."""
    plain = words(cell)
    if not marker:
        if column.says("type") and re.search(_NO_SALE, plain) and holds_statuses(column):
            return "fees or transfers"
        journey = plain == "return" and any(re.fullmatch(_ONE_WAY, words(one)) for one in column.distinct)
        return "" if journey else fate(cell)
    if re.fullmatch(f"{_BLANK}|{_DENIED}", plain):
        return ""
    if column.says("quantity", "units or money"):
        return IN_DOUBT
    if "reason" in words(column.name) or re.fullmatch(rf"{_YES}|.*[1-9]\d.*", plain) or fate(cell) == marker:
        return marker
    return fate(cell) and IN_DOUBT


def leave_out_undone(rows: Rows, columns: Columns) -> None:
    """A negative row takes back another row's sale, so it stays. So does what `--where` asks for."""
    before = rows.used
    for column in columns:
        codes, cells = column.coded
        marker = _marked_fate(column)
        if len(cells) > 5 * MAX_STATUSES and not marker:
            continue
        asked = rows.asked.get(column, ())
        fates = np.array(["" if seller_key(one) in asked else _fate_in(column, marker, one) for one in cells])
        for one in filter(None, dict.fromkeys(fates.tolist())):
            marked = rows.used & (fates == one)[codes]
            where = f"{quoted_list(compress(cells, fates == one), 3)} in {column}"
            kept = rows.options.keep_cancelled or one == IN_DOUBT
            counted = marked & (kept | (rows.units < 0))
            if counted.any():
                why = "--where leaves rows out" if kept else "a negative quantity takes back a sale"
                rows.note(f"Counted {n_rows(counted)} marked as {one} ({where}); {why}.")
            rows.leave_out(marked & ~counted, f"marked as {one}", f"{where}; --keep-cancelled counts them")
        vague = not any(fates) and (column.says("type") or "state" in words(column.name))  # it may be a place
        if not (marker or asked) and 1 < len(cells) <= (6 if vague else MAX_STATUSES):
            counts = np.bincount(codes[rows.used], minlength=len(cells)) * (fates == "")
            unknown = [
                f"{quoted(cell)} ({count:,})"
                for count, cell in sorted(zip(counts, cells, strict=True), reverse=True)
                if count and not (re.search(f"{_SOLD}|^(?:{_YES}|)$", words(cell)) or is_just(cell, "tag"))
            ]
            if unknown:
                rows.note(
                    f"Counted as sales the rows whose {column} is {listed(unknown, 8)}. "
                    f"If some are not, leave them out with --where {quoted(column.name + '!=VALUE')}."
                )
    rows.undone = before & ~rows.used
