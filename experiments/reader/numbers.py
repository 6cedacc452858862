"""Numbers as people write them: decimal commas, thousands marks, currency signs and units."""

import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from experiments.phrases import quoted
from experiments.reader.options import DecimalMark, Reading
from experiments.reader.text_columns import as_floats

_EXPONENT = "(?:[eE][+-]?[0-9]+)?"
_POINT = r"[+-]?(?:(?:[0-9]+|[1-9][0-9]{0,2}(?:,[0-9]{2,3})*,[0-9]{3})(?:\.[0-9]*)?|\.[0-9]+)" + _EXPONENT
_COMMA = r"[+-]?(?:(?:[0-9]+|[1-9][0-9]{0,2}(?:\.[0-9]{3})+)(?:,[0-9]*)?|,[0-9]+)" + _EXPONENT
_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_NUMBER = re.compile(f"{_POINT}|{_COMMA}")
_DECORATION = re.compile(r"""^=?"|"$|^'|[$€£¥₹₩₽]""")
_GROUP_SPACE = re.compile(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))")
_UNIT = re.compile(r"(.*[0-9]) ?([^\W\d_]{1,10}|%)\.?")
_MULTIPLIERS = {"k", "m", "b", "mn", "bn", "mio", "thousand", "million", "billion"}


def _tidy(text: str) -> tuple[str, str]:
    """The digits, sign and marks of a cell, and the unit after them."""
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", text).replace("−", "-").strip()).strip()
    text, unit = match.groups() if (match := _UNIT.fullmatch(text)) else (text, "")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return _GROUP_SPACE.sub("", text), unit.casefold().removesuffix("s")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(text)[0]))


def rough_value(text: str) -> float:
    """A cell's number without its column to go by, so 1.234 counts as whole. NaN if it is none."""
    digits = _tidy(text)[0]
    if re.fullmatch(_EITHER, digits):
        return float(re.sub("[.,]", "", digits))
    if re.fullmatch(_POINT, digits):
        return float(digits.replace(",", ""))
    return float(digits.replace(".", "").replace(",", ".")) if re.fullmatch(_COMMA, digits) else np.nan


def number_text(value: float) -> str:
    """A number in a spelling that has only one reading."""
    text = repr(float(value)).removesuffix(".0")
    return text + "0" if re.fullmatch(_EITHER, text) else text


def decimal_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark, if the numbers among `cells` show one and only one."""
    numbers = {_tidy(cell)[0] for cell in set(cells)}
    styles = {(bool(re.fullmatch(_POINT, text)), bool(re.fullmatch(_COMMA, text))) for text in numbers}
    point, comma = (True, False) in styles, (False, True) in styles
    return None if point == comma else "point" if point else "comma"


def parse_numbers(
    cells: "pd.Series[str]",
    reading: Reading,
    decimal: DecimalMark | None,
    mark_elsewhere: Callable[[], DecimalMark | None],
) -> Floats:
    """The value of each cell, or NaN. A value such as 1.234 takes its mark from the values around it."""
    codes, distinct = pd.factorize(cells)
    text = pd.Series(distinct).str.strip()
    odd = ~text.str.fullmatch(f"(?:{_POINT}|{_COMMA})")
    if odd.any():
        text[odd] = np.array(
            _without_decoration(text[odd].tolist(), len(text), str(cells.name), reading), dtype=object
        )
    point, comma, either = (text.str.fullmatch(style).to_numpy(bool) for style in (_POINT, _COMMA, _EITHER))
    if either.any():
        shows_point, shows_comma = (point & ~comma).any(), (comma & ~point).any()
        if decimal is None and shows_point != shows_comma:
            decimal = "point" if shows_point else "comma"
        elif decimal is None and not shows_point:
            decimal = mark_elsewhere() or _mark_by_size(text[either], text[point & ~either])
        row = cells.index[int(np.argmax(either[codes]))]
        _settle(decimal, text[either].iloc[0], f"row {row}, column {quoted(str(cells.name))}", reading)
    by_comma = comma & (~point | (either & (decimal == "comma")))
    plain = text.str.replace(",", "", regex=False)
    plain[by_comma] = text[by_comma].str.replace(".", "", regex=False).str.replace(",", ".", regex=False)
    values = as_floats(plain.where(point | comma))
    return np.where(np.isfinite(values), values, np.nan)[codes]


def _without_decoration(cells: list[str], n_distinct: int, column: str, reading: Reading) -> list[str]:
    """Drop a unit only if most of the column has it: a lone "3 boxes" is not 3."""
    parts = [_tidy(cell) for cell in cells]
    units = pd.Series([unit for _, unit in parts if unit not in _MULTIPLIERS and unit]).value_counts()
    usual = str(units.index[0]) if len(units) and units.iloc[0] > n_distinct / 2 else ""
    if usual:
        reading.notes.append(f"Ignored the unit {quoted(usual)} after the numbers in {quoted(column)}.")
    return [number if unit in ("", usual) else "" for number, unit in parts]


def _mark_by_size(marked: "pd.Series[str]", whole: "pd.Series[str]") -> DecimalMark | None:
    """Among 987, 1.034 and 954, the mark is for thousands."""
    marks = set(marked.str[-4])
    digits = whole.str.lstrip("+-").str.len()
    if len(marks) > 1 or (digits == 3).sum() < 3 or digits.max() > 3 or marked.str.len().min() > 5:
        return None
    return "point" if marks == {","} else "comma"


def _settle(decimal: DecimalMark | None, example: str, place: str, reading: Reading) -> None:
    """Say how a value with two readings was read, or refuse it."""
    whole, fraction = re.sub("[.,]", "", example), example.replace(",", ".")
    values = {"point": fraction, "comma": whole} if "." in example else {"point": whole, "comma": fraction}
    if decimal is None:
        raise InputError(
            f"{place}: {quoted(example)} is ambiguous, as its mark may be for decimals or for thousands. "
            f"Pass --decimal point to read it as {values['point']}, or --decimal comma for {values['comma']}"
        )
    reading.notes.append(f"Read {quoted(example)} ({place}) as {values[decimal]}; --decimal changes that.")
