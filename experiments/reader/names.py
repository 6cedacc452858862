"""Sellers' names: spellings that differ only in case, spacing or Unicode form are one seller."""

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alloc_env.support.errors import InputError
from alloc_env.support.text import one_line, unguard_cell
from experiments.phrases import listed, quoted
from experiments.reader.options import Reading

MAX_SELLERS = 10_000
MAX_NAMES = 500_000  # of groups, or of sellers before the largest are chosen

_TOTAL = re.compile(r"(grand |sub-? ?)?(totals?|sum|summe|gesamt|all|average|mean):?")
_MISSING = re.compile(r"#[a-z/0]+[!?]?|null|none|nan|n/a|\\n|unknown|\(blank\)|[-–—?]")
_PUNCTUATION = re.compile(r"(?<!\d)[-.,'\"&_ ]|[-.,'\"&_ ](?!\d)")  # but not between digits
_LOOKALIKES = str.maketrans(
    "‘’ʼ´“”‐‑–—−", "''''\"\"-----", "\u00ad\u200c\u200d\u200e\u200f\u2060\ufe0e\ufe0f"
)


def clean_name(cell: str) -> str:
    return unguard_cell(one_line(cell))


def seller_key(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name.translate(_LOOKALIKES))
    return one_line(unicodedata.normalize("NFKC", plain.casefold()))


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(seller_key(name)))


def _natural_order(key: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts seller 2 before seller 10."""
    parts = re.split("([0-9]+)", key)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if i % 2 else (0, part) for i, part in enumerate(parts)
    ], key


def _note_near_twins(spellings: dict[str, dict[str, None]], reading: Reading) -> None:
    """One seller under two names would seem to be starved twice. But "A & B" need not be "AB"."""
    alike: dict[str, list[str]] = {}
    for key, names in spellings.items():
        alike.setdefault(_PUNCTUATION.sub("", key) or key, []).append(next(iter(names)))
    if twins := [" and ".join(map(quoted, names[:2])) for names in alike.values() if len(names) > 1]:
        reading.notes.append(
            f"Took names that differ only in punctuation for different sellers: {listed(twins, 3)}. "
            "If they are one, spell them alike."
        )


def parse_names(
    cells: "pd.Series[str]", reading: Reading, noun: str = "seller", limit: int = MAX_SELLERS
) -> tuple[NDArray[np.int32], list[str]]:
    """The index of each cell's seller or group, −1 if it is empty, and each one's commonest spelling."""
    codes, distinct = pd.factorize(cells)
    if len(distinct) > limit:
        raise InputError(
            f"column {quoted(str(cells.name))} has {len(distinct):,} different values, and the limit is "
            f"{limit:,} {noun}s: check " + ("--seller, or pass --top" if noun == "seller" else "--within")
        )
    names = [clean_name(cell) for cell in distinct]
    spellings: dict[str, dict[str, None]] = {}
    for _, name in sorted(zip(-np.bincount(codes), names, strict=True)):
        if name:
            spellings.setdefault(seller_key(name), {})[name] = None
    if merged := [" = ".join(map(quoted, group)) for group in spellings.values() if len(group) > 1]:
        reading.notes.append(
            f"Took names that differ only in letter case or Unicode form as one {noun}: {listed(merged, 3)}."
        )
    doubtful = [quoted(next(iter(spellings[key]))) for key in spellings if _MISSING.fullmatch(key)]
    if doubtful and noun == "seller":
        reading.notes.append(
            f"Took {listed(doubtful)} for a seller's name. If it marks a missing one, pass it to --exclude."
        )
    if noun == "seller":
        _note_near_twins(spellings, reading)
    index = {key: number for number, key in enumerate(sorted(spellings, key=_natural_order))}
    sellers = np.array([index.get(seller_key(name), -1) for name in names], dtype=np.int32)
    return sellers[codes], [next(iter(spellings[key])) for key in index]
