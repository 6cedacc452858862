"""Sellers' names: spellings that differ only in case or spacing are one seller."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alloc_env.errors import InputError
from alloc_env.text import one_line
from experiments.phrases import listed, quoted
from experiments.reader.options import Reading
from experiments.spreadsheets import unguard_cell

MAX_SELLERS = 10_000

_TOTAL = re.compile(r"(grand |sub-? ?)?(totals?|sum|summe|gesamt|all|average|mean):?")
_MISSING = re.compile(r"#[a-z/0]+[!?]?|null|none|nan|n/a|\\n|unknown|\(blank\)|[-–—?]")


def clean_name(cell: str) -> str:
    return unguard_cell(one_line(cell))


def seller_key(name: str) -> str:
    return one_line(name).casefold()


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(seller_key(name)))


def split_totals(cells: "pd.Series[str]") -> tuple[NDArray[np.intp], list[str]]:
    """As `parse_sellers`, with every name but those of totals taken as one."""
    codes, distinct = pd.factorize(cells)
    names = [one_line(cell) if is_total(cell) else "" for cell in distinct]
    merged, kept = pd.factorize(pd.Series(names))
    return merged[codes], list(kept)


def _natural_order(key: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts seller 2 before seller 10."""
    parts = re.split("([0-9]+)", key)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if i % 2 else (0, part) for i, part in enumerate(parts)
    ], key


def parse_sellers(cells: "pd.Series[str]", reading: Reading) -> tuple[NDArray[np.intp], list[str]]:
    """The index of each cell's seller, −1 if it is empty, and each seller's commonest spelling."""
    codes, distinct = pd.factorize(cells)
    if len(distinct) > MAX_SELLERS:
        raise InputError(
            f"column {quoted(str(cells.name))} has {len(distinct):,} different values, and the limit is "
            f"{MAX_SELLERS:,} sellers: check --seller"
        )
    names = [clean_name(cell) for cell in distinct]
    spellings: dict[str, dict[str, None]] = {}
    for _, name in sorted(zip(-np.bincount(codes), names, strict=True)):
        if name:
            spellings.setdefault(seller_key(name), {})[name] = None
    if merged := [" = ".join(map(quoted, group)) for group in spellings.values() if len(group) > 1]:
        reading.notes.append(
            f"Took names that differ only in letter case as one seller: {listed(merged, 3)}."
        )
    if doubtful := [quoted(next(iter(spellings[key]))) for key in spellings if _MISSING.fullmatch(key)]:
        reading.notes.append(
            f"Took {listed(doubtful)} for a seller's name. If it marks a missing one, pass it to --exclude."
        )
    index = {key: number for number, key in enumerate(sorted(spellings, key=_natural_order))}
    sellers = np.array([index.get(seller_key(name), -1) for name in names], dtype=np.intp)
    return sellers[codes], [next(iter(spellings[key])) for key in index]
