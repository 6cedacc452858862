"""What a cell holds, and what a column's name says of it."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Literal

from experiments.reader.dates import is_date
from experiments.reader.numbers import is_number
from experiments.reader.vocabulary import HINTS, TRAITS

Kind = Literal["empty", "number", "date", "text"]

_UNSPACED = "[\u3040-\u30ff\u4e00-\u9fff\uac00-\ud7af]"  # Japanese, Chinese and Korean
_EDGE = rf"(?:\b|(?={_UNSPACED})|(?<={_UNSPACED}))"
_SOURCES = HINTS | {trait: (words,) for trait, words in TRAITS.items()}
_SIGNS = {"money": re.compile("[$€£¥₹₩₽]"), "rate": re.compile("%")}


@cache
def _patterns(role: str) -> list[re.Pattern[str]]:
    return [re.compile(f"{_EDGE}(?:{words}){_EDGE}") for words in _SOURCES[role]]


@lru_cache(maxsize=20_000)
def kind(cell: str) -> Kind:
    if not cell.strip():
        return "empty"
    if not any(character.isdigit() for character in cell):
        return "text"
    if is_number(cell):
        return "number"
    return "date" if is_date(cell) else "text"


@lru_cache(maxsize=20_000)
def words(name: str) -> str:
    """A column's name as lower-case words without accents: `OrderDate` and `ORDER_DATE` are alike."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    plain = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", plain))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


def name_key(name: str) -> str:
    """What is left of a name when case, spaces and punctuation do not count."""
    return words(name).replace(" ", "") or name.strip()


def suggests(name: str, *roles: str) -> bool:
    """Whether the name hints at any of those roles or traits."""
    signed = any(_SIGNS[role].search(name) for role in roles if role in _SIGNS)
    return signed or any(pattern.search(words(name)) for role in roles for pattern in _patterns(role))


def is_just(name: str, *roles: str) -> bool:
    """Whether the name is such a hint and nothing else, as "Price" is and "Price Chopper" is not."""
    return any(pattern.fullmatch(words(name)) for role in roles for pattern in _patterns(role))


def is_per_period(name: str) -> bool:
    """Whether the name is a rate in time, as "Rides per day" and "Fahrten/Tag" are."""
    match = re.search(r"\w (?:per|pro|par|por|al|a) (\w+)", words(name.replace("/", " per ")))
    return bool(
        match and is_just(match[1], "calendar") and not is_just(words(name).split()[0], "date", "calendar")
    )


def beside_hint(name: str, role: str) -> set[str]:
    """The name's other words."""
    rest = words(name)
    for pattern in _patterns(role):
        rest = pattern.sub(" ", rest)
    return set(rest.split())


def best_named(names: Iterable[str], role: str) -> list[str]:
    """The names that suggest `role` most surely. One that is nothing but the hint beats the rest."""
    names = list(names)
    for pattern in _patterns(role):
        if found := [name for name in names if pattern.search(words(name))]:
            return [name for name in found if pattern.fullmatch(words(name))] or found
    return []


def known_roles(names: Iterable[str]) -> set[str]:
    return {role for name in names for role in HINTS if suggests(name[:100], role)}
