"""What an order's status says became of it, in the languages of common exports."""

import re

from experiments.reader.words import words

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
NO_SALE = re.compile(r"\b(?:fees?|transfer|payout|adjustment)\b")
_PATTERNS = {fate: re.compile(rf"\b(?:{pattern})\b") for fate, pattern in _FATES.items()}
DENIED = re.compile(r"\b(?:not|no|non|never|nicht|kein\w*|pas|sin|nao|sem|niet|nie|не)\b|未|없")
_PARTLY = re.compile(
    r"\b(?:partial\w*|part|partly|partiel\w*|parcial\w*|parzial\w*|teil\w*|gedeelt\w*|частич\w*|request\w*"
    r"|eligible|free|policy|window)\b|部分|一部"
)
SOLD = re.compile(
    r"\b(?:orders?|sales?|purchase|sold|invoiced?|shipped|delivered|completed?|paid|fulfilled|closed"
    r"|processed|success\w*|succeeded|ok|done|confirmed|approved|accepted|dispatched|finished|settled"
    r"|captured|active|bestellung|verkauf|versendet|versandt|geliefert|zugestellt|abgeschlossen|bezahlt"
    r"|commande|vente|livree?|expediee?|payee?|terminee?|pedido|venta|venda|enviad[oa]|entregad[oa]|entregue"
    r"|completad[oa]|pagad[oa]|concluido|spedito|consegnato|completato|verzonden|geleverd|доставлен\w*"
    r"|выполнен\w*)\b|完成|完了|완료|已发货"
)
_OPEN = re.compile(r"\b(?:pending|processing|open|new|created|on hold|in transit|unshipped|unpaid)\b")
GRANTED = re.compile("approved|accepted|completed?|processed|issued|received|full|done")
YES = {"1", "1 0", "true", "t", "yes", "y", "x", "ja", "oui", "si", "sim", "wahr", "vrai", "да"}
BLANK = {"", "0", "0 0", "nan", "nat", "null", "none", "n a", "na"}


def fate(text: str) -> str | None:
    """Whether a status says "cancelled", "refunded", "returned" or "failed", "in doubt" if only in part."""
    plain = words(text[:100])
    found = [name for name, pattern in _PATTERNS.items() if pattern.search(plain)]
    if not found or (found != ["failed"] and DENIED.search(plain)):
        return None
    refused = "failed" in found and len(found) > 1  # as in "return rejected"
    return "in doubt" if refused or _PARTLY.search(plain) else found[0]


def marks_undone(reason: str) -> bool:
    """Whether rows skipped for that reason were orders that did not last."""
    return reason.removeprefix("marked as ") in _FATES


def is_status(cell: str) -> bool:
    return bool(fate(cell) or SOLD.search(words(cell)) or _OPEN.search(words(cell)))
