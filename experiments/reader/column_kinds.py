"""Tell what a column is for, from its name and from what it holds."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

from experiments.reader.dates import is_date
from experiments.reader.numbers import is_number

Kind = Literal["empty", "number", "date", "text"]

# For each role, patterns over a name's words, from the surest to the loosest.
_HINTS = {
    "date": (
        "date|datum|fecha|datetime|timestamp|day|period|week|month|ds|t|step|time|tag|jour|data|дата|日期|日付",
        "[a-z]+ed (?:at|on)",
    ),
    "seller": (
        "sellers?|vendors?|merchants?|verkaufer|handler|vendeur|vendedor|продавец",
        "suppliers?|stores?|shops?|partners?|dealers?|retailers?|machines?|outlets?|lieferant",
    ),
    "quantity": (
        "[a-z]?qty|quantity|quantities|quantite|quantita|cantidad|menge|anzahl|stuck|aantal|количество|数量",
        "units|demand|sold|allocation|absatz",
        "orders|count|volume|pieces|pcs|items",
        "sales",
    ),
    "name": ("name", "sellers?|vendors?|merchants?|suppliers?|stores?|shops?|id"),
    "holding": ("holding|hold", "storage|carrying|^h$"),
    "backorder": ("back ?orders?|backlog", "shortage|stockout|^b$"),
    "fulfillment": ("fulfill?ment", "shipping|^f$"),
    "capacity": ("capacity",),
    "lead_time_fbm": ("lead ?time fbm|fbm lead ?time",),
    "lead_time_fbp": ("lead ?time fbp|fbp lead ?time",),
    "label": (
        "id|no|nr|num|number|code|sku|zip|postcode|index|year|column [0-9]+|transaction|invoice",
        "^(?:order|customer|client|buyer|user|product|item)$",
    ),
    "key": ("(?:id|no|nr|number|code)$",),
    "not demand": ("stock|inventory|on hand|available|return(?:s|ed)?|refund(?:s|ed)?|cancell?ed|forecast",),
    "not seller": ("sku|rating|score|city|state|country|region|zip|postcode|type|category|status|notes?",),
    "span": ("week|month|quarter|year",),
    "money": ("prices?|revenue|costs?|value|tax|discount|fee|profit|usd|eur|gbp|preis|umsatz|prix|rating",),
}
_NOT_ROLES = {"label", "key", "not demand", "not seller", "span", "money"}
_PATTERNS = {role: [re.compile(rf"\b(?:{words})\b") for words in tiers] for role, tiers in _HINTS.items()}


@lru_cache(maxsize=20_000)
def kind(cell: str) -> Kind:
    if not cell.strip():
        return "empty"
    if not any(character.isdigit() for character in cell):
        return "text"
    if is_number(cell):
        return "number"
    return "date" if is_date(cell) else "text"


def words(name: str) -> str:
    """A column's name as lower-case words without accents: `OrderDate` and `ORDER_DATE` are alike."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain).casefold()))


def name_key(name: str) -> str:
    """What is left of a name when case, spaces and punctuation do not count."""
    return words(name).replace(" ", "") or name.strip()


def suggests(name: str, role: str) -> bool:
    return any(pattern.search(words(name)) for pattern in _PATTERNS[role])


def best_named(names: Iterable[str], role: str) -> list[str]:
    """The names that suggest `role` most surely. One that is nothing but the hint beats the rest."""
    names = list(names)
    for pattern in _PATTERNS[role]:
        if found := [name for name in names if pattern.search(words(name))]:
            return [name for name in found if pattern.fullmatch(words(name))] or found
    return []


def known_roles(names: Iterable[str]) -> set[str]:
    return {role for name in names for role in _PATTERNS if suggests(name[:100], role)} - _NOT_ROLES
