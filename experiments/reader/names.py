"""Sellers' names: spellings that differ only in case, spacing or Unicode form are one seller."""

import re
import unicodedata

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools
from alloc_env.support.errors import InputError
from alloc_env.support.text import one_line, unguard_cell
from experiments.phrases import listed, quoted
from experiments.reader.column import SELLERS, Column, Indices
from experiments.reader.options import Reading
from experiments.reader.words import HINTS, unaccented

MAX_SELLERS = 10_000
MAX_NAMES = 500_000  # of groups, or of sellers before the largest are chosen


_TOTAL = re.compile(r"(grand |sub-? ?)?(totals?|sum|summe|gesamt|all|average|mean):?")
_SELLER = f"(?:{'|'.join(HINTS['seller'])})"
_ASSIGNED = (
    r"known|a[sl]{1,2}(?:ign|ocat|egn)\w*|specified|defined|attribu\w*|available|applicable|bekannt|connu"
    r"|zu(?:ge)?(?:ord|wies)\w*|affecte|renseigne|con[oh]\w+[dt]o|atribuido|informado|bekend|toegewezen|znany"
    r"|przypisan\w|prirazen\w|tilldelad|tildelt|извест\w+|(?:указа|назначе|зада)но?|知|分配|指定|設定"
    r"|割り?当て?|지정|배정"
)
# A mark for an empty cell, or a denial that there is a seller, or that one is known or assigned.
_NOBODY = re.compile(
    r"#[a-z/0]+[!?]?|\\n|[-–—?]+|-1|[(<\[]?(?:null|none|nan|[nk][./] ?a\.?|blank|empty|missing|tb[acd]"
    r"|pending|nobody|keine?r?|niemand|ohne|aucun|ninguno|nenhum|nessuno|brak|нет|atanmamıs|不明|없음"
    rf"|(?:{_SELLER} )?(?:no[nt]?(?: yet)?|awaiting|pending|deleted|nicht|kein\w*|ohne|sans|aucun|sin|sem|nao"
    rf"|senza|niet|geen|bez|brak|ej|ikke|не|нет|без)[ -](?:{_SELLER}|one|name|set|found|{_ASSIGNED})"
    rf"|(?:un|in|des|s|on|nie|ne|не|未|미)(?:{_ASSIGNED})(?: {_SELLER})?)[)>\]]?"
)
_OTHERS = (
    r"(?:all )?(?:others?|misc|miscellaneous|various|rest|sonstiger?|andere|diverse?|autres?|otros|outros"
    rf"|altri|overige?|inne|прочие|другие|其他|その他|기타)(?: {_SELLER})?"
)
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


def means_nobody(name: str) -> bool:
    """Whether the name only marks that an order has no seller."""
    return bool(_NOBODY.fullmatch(unaccented(seller_key(name)).replace("_", " ")))


def catch_alls(keys: "pd.Index[str]") -> Bools:
    """The names that may stand for all other sellers, or for none. 0 is a seller's number if 1 is too."""
    from_zero = keys.str.fullmatch(r"0*1(?:\.0+)?").any()
    return keys.str.fullmatch(_OTHERS if from_zero else rf"(?:{_OTHERS}|0+(?:\.0+)?)")


def _natural_order(key: str) -> tuple[list[str], str]:
    """Sorts seller 2 before seller 10."""
    return [part.zfill(30) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", key))], key


def parse_names(
    column: Column | None, among: Bools, reading: Reading, noun: str, limit: int
) -> tuple[Indices, list[str]]:
    """Each row's seller or group, and each one's commonest spelling. −1 is a blank, or a row not `among`."""
    if column is None:
        return np.zeros(len(among), np.intp), ["demand"]
    codes, cells = column.coded
    counts = np.bincount(codes[among], minlength=len(cells))
    count = np.count_nonzero(counts)
    if count > limit:
        raise InputError(
            f"column {column} has {count:,} different values, and the limit is {limit:,} {noun}s: "
            + ("check --seller, or pass --top" if noun == "seller" else "check --within")
        )
    names = {code: clean_name(cells[code]) for code in np.flatnonzero(counts)}
    spellings: dict[str, dict[str, None]] = {}
    for _, name in sorted((-counts[code], name) for code, name in names.items() if name):
        spellings.setdefault(seller_key(name), {})[name] = None
    if merged := [" = ".join(map(quoted, group)) for group in spellings.values() if len(group) > 1]:
        reading.notes.append(
            f"Took names that differ only in letter case or Unicode form as one {noun}: {listed(merged, 3)}."
        )
    order = (
        map(seller_key, names.values()) if column.name == SELLERS else sorted(spellings, key=_natural_order)
    )
    index = {key: number for number, key in enumerate(dict.fromkeys(order))}
    numbers = np.full(len(cells), -1)
    numbers[list(names)] = [index.get(seller_key(name), -1) for name in names.values()]
    return np.where(among, numbers[codes], -1), [next(iter(spellings[key])) for key in index]


def check_names(names: list[str], reading: Reading) -> None:
    """Refuse names that an encoding has garbled, and point out those that may be one seller's.

    A seller under two names would seem to be starved twice. But "A & B" need not be "AB".
    """
    known = set(names)
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(_PUNCTUATION.sub("", seller_key(name)) or name, []).append(quoted(name))
        twin = name.encode(reading.guessed_encoding or "cp1252", "replace").decode(errors="replace")
        if twin != name and twin in known and not twin.isascii():
            raise InputError(
                f"{quoted(name)} is {quoted(twin)} in another encoding, so the file was joined from parts in "
                "two: save each part as UTF-8, and join them again"
            )
    if twins := [" and ".join(group[:2]) for group in alike.values() if len(group) > 1]:
        reading.notes.append(
            f"Took names that differ only in punctuation for different sellers: {listed(twins, 3)}. "
            "If they are one, spell them alike."
        )
