"""Numbers as people write them: decimal commas, thousands marks, currency signs and units."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.phrases import quoted
from experiments.reader.options import DecimalMark, Reading

_POINT = (
    r"[+-]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
    r"|[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3}(?:\.[0-9]*)?)"
)
_COMMA = (
    r"[+-]?(?:(?:[0-9]+(?:,[0-9]*)?|,[0-9]+)(?:[eE][+-]?[0-9]+)?"
    r"|[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?)"
)
_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_PLAIN = r"-?[0-9]+(?:\.(?:[0-9][0-9]?|[0-9]{4,}))?"  # which Arrow converts in bulk
_DECORATION = re.compile(r"""^=?"|"$|^'|[$€£¥₹₩₽]""")
_GROUP_SPACE = re.compile(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))")
_UNIT = re.compile(r"(.*[0-9]) ?([^\W\d_]{1,10}|%)\.?")
_NO_UNITS = ("", "k", "m", "b", "mn", "bn", "mio", "thousand", "million", "billion")


def as_floats(plain: "pd.Series[str]") -> Floats:
    """Numbers spelled as a programmer would, converted in bulk."""
    return np.asarray(plain.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan))


def _tidy(text: str) -> tuple[str, str]:
    """The digits, sign and marks of a cell, and the unit after them."""
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", text).replace("−", "-").strip()).strip()
    match = _UNIT.fullmatch(text)
    text, unit = match.groups() if match else (text, "")
    text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", text)
    return _GROUP_SPACE.sub("", text), unit.casefold().removesuffix("s")


@lru_cache(maxsize=20_000)
def _readings(text: str) -> tuple[float, float]:
    """The cell's number if its decimal mark is a point, and if it is a comma. NaN where it has none."""
    digits = _tidy(text)[0]
    return (
        float(digits.replace(",", "")) if re.fullmatch(_POINT, digits) else np.nan,
        float(digits.replace(".", "").replace(",", ".")) if re.fullmatch(_COMMA, digits) else np.nan,
    )


def rough_value(text: str) -> float:
    """A cell's number without its column to go by, so 1.234 counts as whole. NaN if it is none."""
    point, comma = _readings(text)
    return comma if math.isnan(point) or abs(comma) > abs(point) else point


def is_number(text: str) -> bool:
    return not math.isnan(rough_value(text))


def number_text(value: float) -> str:
    """A number in a spelling that has only one reading."""
    text = repr(float(value)).removesuffix(".0")
    return text + "0" if re.fullmatch(_EITHER, text) else text


def decimal_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark, if the numbers among `cells` show one and only one."""
    styles = {tuple(map(math.isnan, _readings(cell))) for cell in set(cells)}
    point = (False, True) in styles
    return None if point == ((True, False) in styles) else "point" if point else "comma"


def parse_numbers(
    cells: "pd.Series[str]",
    reading: Reading,
    decimal: DecimalMark | None,
    mark_elsewhere: Callable[[], DecimalMark | None],
) -> Floats:
    """The value of each cell, or NaN. A value such as 1.234 takes its mark from the values around it."""
    column = quoted(str(cells.name))
    codes, distinct = pd.factorize(cells)
    text = pd.Series(distinct)
    values = as_floats(text.where(text.str.fullmatch(_PLAIN)))
    odd = np.isnan(values)
    both = np.column_stack([values, values])
    both[odd] = np.reshape(list(map(_readings, text[odd])), (-1, 2))

    units = text[odd].map(lambda cell: _tidy(cell)[1])
    counts = units[~units.isin(_NO_UNITS)].value_counts()
    usual = counts.index[counts > len(text) / 2]  # a lone "3 boxes" is not 3
    both[units.index[~units.isin(["", *usual])]] = np.nan
    reading.notes += [f"Ignored the unit {quoted(unit)} after the numbers in {column}." for unit in usual]

    both[np.isinf(both)] = np.nan
    either = np.ptp(both, axis=1) > 0
    if either.any():
        decimal = decimal or decimal_mark(text) or mark_elsewhere()
        first = either.argmax()
        example = f"{quoted(text[first])} (row {cells.index[either[codes]][0]}, column {column})"
        meant = dict(zip(("point", "comma"), both[first], strict=True))
        if decimal is None:
            offers = (
                f"--decimal {mark} for {meant[mark]:g}"
                for mark in sorted(meant, key=lambda mark: meant[mark] % 1)
            )
            raise InputError(
                f"{example} may have a mark for decimals or for thousands. Pass {', or '.join(offers)}"
            )
        reading.notes.append(f"Read {example} as {meant[decimal]:g}; --decimal changes that.")
    chosen, other = both.T[:: -1 if decimal == "comma" else 1]
    return np.asarray(np.where(np.isnan(chosen), other, chosen).take(codes))
