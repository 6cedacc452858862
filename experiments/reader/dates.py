"""Dates as people write them. A row belongs to the day that it shows, whatever its time and zone."""

import datetime
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import quoted
from experiments.reader.options import DateOrder, Reading
from experiments.reader.periods import Calendar
from experiments.reader.swapped_dates import unswapped
from experiments.reader.text_columns import as_cells, as_floats

_TIME = (
    r"(?i)(?:T|,?\s+(?:at\s+)?|_)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?:\s*[ap]\.?m\b\.?)?"
    r"(?:\s*[a-z]{1,5}(?:/[a-z_/]+)?)?(?:\s*[+-][0-9]{1,2}(?::?[0-9]{2})?)?(?:\s*[(\[][^)\]]*[)\]])?"
    r"|([0-9])T[0-9]{2,6}(?:\.[0-9]+)?(?:Z|[+-][0-9]{2}:?[0-9]{2})?$"
    r"|\s[0-9]{1,2}(?:(?:\.[0-9]{2}){1,2}|\s*[ap]m)$|[+-][0-9]{2}:[0-9]{2}$"
)
_NO_TIME = r"\1 "  # a T starts a time after a digit, and not in OCT2025
_NUMBERED = r"(?i)^(?:period|week|wk|day|month|step|kw|[pwdmt])[ _-]?([0-9]{1,6})$"
_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese and Dutch, without accents
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(?:mon|tue|wed|thu|fri|sat|sun|son|die|mit|don|fre|sam|lun|mardi|mer|jeu|ven|dim)[a-z]*"
    r"|mo|di|mi|do|fr|sa|so|st|nd|rd|th|er|of|de|z|[年月日년월일]"
)
_CALENDAR_WORD = re.compile(
    r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|week ?(?:day|end)|mo|di|mi|do|fr|sa|so"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|(?:lun|mar|mercre|jeu|vendre|same|marte|mercole|giove"
    r"|vener|lune)di|dimanche|lunes|martes|miercoles|jueves|viernes|sabado|domingo|sabato|domenica|\w+ feira"
    r"|(?:maan|dins|woens|donder|vrij|zater|zon)dag|q[1-4]|(?:week|wk|w|kw) ?\d\d?|spring|summer|autumn|fall"
    r"|winter|morning|afternoon|evening|night|\d\d? \d\d(?: \d\d)?(?: ?[ap]m)?"
)
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SERIAL_OF_EPOCH = 25_569
_MAX_SPELLINGS = 1_100_000
_CHUNK = 100_000  # cells at a time, so that a long column is never held twice


class Dates(NamedTuple):
    days: Floats  # since 1970, or the period's own number; NaN where there is none
    numbered: bool


def _day(year: str, month: str | int, day: str | int) -> float:
    if len(year) in (2, 4) and len(str(day)) <= 2:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        with suppress(ValueError, OverflowError):
            if century + int(year) >= 1700:
                return datetime.date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    return np.nan


def readings(text: str) -> tuple[float, float, float]:
    """The day that `text` names if read day, month or year first. NaN where it names none."""
    text = re.sub(_TIME, _NO_TIME, unicodedata.normalize("NFKC", text[:100]).strip()).strip(" '").casefold()
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text)))
    if (only := _fixed_form(text)) is not None:
        return only, only, only
    tokens = re.findall(r"[0-9]+|[^\W\d_]+|[^\w\s,./'-]", text)
    tokens = [token for token in tokens if not _FILLER.fullmatch(token)]
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    months = [_MONTHS[token] for token in tokens if token in _MONTHS]
    only = np.nan
    match numbers, months, len(tokens):
        case [a, b, c], [], 3 if len(a) == 4:
            only = _day(a, b, c)
        case [a, b, c], [], 3:
            return _day(c, b, a), _day(c, a, b), _day(a, b, c)
        case [a, b], [], 2 if 4 in (len(a), len(b)) and len(a + b) <= 6:
            only = _day(a, b, 1) if len(a) == 4 else _day(b, a, 1)
        case [a, b], [month], 3:
            only = _day(a, month, b) if len(a) == 4 else _day(b, month, a)
        case [a], [month], 2 if len(a) == 4 or re.search(r"[-'][0-9]{2}$", text):
            only = _day(a, month, 1)
    return only, only, only


def _fixed_form(text: str) -> float | None:
    """20250131, 202501, 2025M01, 2025-W05, 2025-Q1 and Q1 2025."""
    if match := re.fullmatch(r"((?:19|20)\d\d)m?(\d\d)(?:(\d\d)(?: ?[0-2]\d[0-5]\d(?:[0-5]\d)?)?)?", text):
        return _day(match[1], match[2], match[3] or 1)
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])", re.sub(r"^(q\d)[-/ ]?(\d{4})$", r"\2\1", text)):
        return _day(match[1], 3 * int(match[2]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)", text):
        with suppress(ValueError):
            return datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1).toordinal() - _EPOCH
    return None


def is_date(text: str) -> bool:
    return any(day == day for day in readings(text))


def lacks_only_a_year(text: str) -> bool:
    """Whether `text` is like "Jan" or "6 Jan"."""
    return any(map(str.isalpha, text)) and is_date(f"{text} 2000")


def is_numbered_period(text: str) -> bool:
    """Whether `text` is like "Week 12"."""
    return bool(re.fullmatch(_NUMBERED, text.strip()))


def is_calendar_word(text: str) -> bool:
    """Whether `text`, in plain lower-case words, names a weekday, month, quarter, season or time of day."""
    return text in _MONTHS or bool(_CALENDAR_WORD.fullmatch(text))


def parse_dates(cells: "pd.Series[str]", order: DateOrder | None, reading: Reading) -> Dates:
    """The day of each cell. The whole column settles whether 03/04/2025 is in March or in April."""
    column = quoted(str(cells.name))
    codes, text = _distinct_after(cells, _TIME, _NO_TIME)
    if text.str.fullmatch(_NUMBERED).to_numpy(bool)[codes].mean() > 0.5:
        text = text.str.replace(_NUMBERED, r"\1", regex=True)
    numeric = text.str.fullmatch(r"[0-9]+(?:\.[0-9]+)?(?:[eE]\+?[0-9]+)?").to_numpy(bool)
    text, numeric = _serials_among_dates(text, numeric, column, reading)
    if numeric[codes].sum() > (text != "").to_numpy(bool)[codes].sum() / 2:
        numbers = as_floats(text.where(numeric))
        if (dates := _from_numbers(numbers, text[numeric], str(cells.name), reading)) is not None:
            return Dates(dates.days[codes], dates.numbered)
        merged, text = _distinct_after(text, r"^([0-9]{8})(?:[0-9]{4}|[0-9]{6})?(?:\.0+)?$", r"\1")
        codes = merged[codes]
        if not _spell_dates(text):  # 310125 and 31012025, which have the same three readings as with slashes
            text = text.str.replace(
                r"^([0-9]{1,2})([0-9]{2})([0-9]{4})$"
                if text.str.len().max() > 6
                else r"^([0-9]{1,2})([0-9]{2})([0-9]{2})$",
                r"\1/\2/\3",
                regex=True,
            )
    if len(text) > _MAX_SPELLINGS:
        raise InputError(f"column {column} has over {_MAX_SPELLINGS:,} different days: check --date")
    days = np.array([readings(cell) for cell in text], dtype=float).reshape(-1, 3)

    def place(among: np.ndarray) -> str:
        first = int(np.argmax(among[codes]))
        return f"{quoted(cells.iloc[first])} (row {cells.index[first]})"

    depends = ~(days == days[:, :1]).all(axis=1) & ~np.isnan(days).all(axis=1)
    if depends.any():
        fits = ~np.isnan(days)
        telling = depends & (days[:, 0] != days[:, 1])  # 01/01/2025 makes a poor example
        example = place(telling if telling.any() else depends)
        only_dmy, only_mdy = fits[:, 0] & ~fits[:, 1], fits[:, 1] & ~fits[:, 0]
        if order is None and only_dmy.any() and only_mdy.any() and not fits[depends, 2].all():
            raise InputError(
                f"column {column} mixes day-first dates such as {place(only_dmy)} with month-first ones "
                f"such as {place(only_mdy)}. Correct the file, or pass --date-order to skip one kind"
            )
        if order is None:
            order, *rivals = _likely_orders(days)
            if rivals:
                choices = " or ".join(f"--date-order {one} ({_ORDER_NAMES[one]})" for one in (order, *rivals))
                raise InputError(f"dates in {column} such as {example} are ambiguous: pass {choices}")
        reading.notes.append(f"Read dates such as {example} {_ORDER_NAMES[order]}.")
        read = days[:, _ORDERS.index(order)]
        if order != "ymd" and (mended := unswapped(read, depends, codes)) is not None:
            reading.notes.append(
                f"A spreadsheet had swapped day and month in the dates that it recognised, such as "
                f"{place((mended != read) & ~np.isnan(read))}, and left the rest as text. Swapped them back."
            )
            return Dates(mended[codes], numbered=False)
    return Dates(days[codes, _ORDERS.index(order or "ymd")], numbered=False)


def _serials_among_dates(
    text: "pd.Series[str]", numeric: Bools, column: str, reading: Reading
) -> tuple["pd.Series[str]", Bools]:
    """Spell out day numbers where a spreadsheet made them of some dates, and left the others as text."""
    serial = text.str.fullmatch(r"[2-7][0-9]{4}(?:\.[0-9]+)?").to_numpy(bool)
    if serial.sum() < 3 or sum(map(is_date, text[~numeric].iloc[:20])) < 3:
        return text, numeric
    reading.notes.append(f"Read the numbers among the dates in {column} as spreadsheet day numbers.")
    days = as_floats(text.where(serial, "0")).astype(np.int64) - _SERIAL_OF_EPOCH
    return text.mask(serial, pd.Series(days.astype("M8[D]").astype(str))), numeric & ~serial


def _distinct_after(cells: "pd.Series[str]", pattern: str, new: str) -> tuple[np.ndarray, "pd.Series[str]"]:
    """Each cell's code among the distinct texts left by a replacement. Arrow does it quickly."""
    whole, parts = pa.chunked_array(pa.array(cells)), []
    for start in range(0, max(len(whole), 1), _CHUNK):
        replaced = pc.replace_substring_regex(whole.slice(start, _CHUNK).combine_chunks(), pattern, new)
        parts.append(pc.utf8_trim_whitespace(replaced).dictionary_encode())
    coded = pa.chunked_array(parts).combine_chunks()
    return coded.indices.to_numpy(), as_cells(coded.dictionary)


def _likely_orders(days: Floats) -> list[DateOrder]:
    """The orders that read the most dates. One that scatters them thinly yields to one that does not."""
    counts = (~np.isnan(days)).sum(axis=0)
    candidates: dict[DateOrder, Floats] = {}
    for order, column, count in zip(_ORDERS, days.T, counts, strict=True):
        known = any(np.array_equal(column, other, equal_nan=True) for other in candidates.values())
        if count >= 0.98 * counts.max() and not known:
            candidates[order] = column
    if len(candidates) > 1 and counts.max() > 12:
        fill = {order: Calendar.fill(column[~np.isnan(column)]) for order, column in candidates.items()}
        best = max(fill.values())
        if best >= 0.9 or ("ymd" in fill and len(fill) == 2):
            return [order for order in candidates if fill[order] > best / 3]
    return [order for order in candidates if counts[_ORDERS.index(order)] == counts.max()]


def _spell_dates(numbers: "pd.Series[str]") -> bool:
    return bool(np.mean([is_date(re.sub(r"\.0+$", "", cell)) for cell in numbers.iloc[:200]]) > 0.9)


def _from_numbers(numbers: Floats, text: "pd.Series[str]", name: str, reading: Reading) -> Dates | None:
    """Spreadsheet serials, Unix times or period numbers; None for digits that spell dates, as 20250131."""
    if _spell_dates(text):
        return None
    typical, counter = np.nanmedian(numbers), re.search("period|step|^t$", name.casefold())
    if 20_000 < typical < 80_000 and not counter:
        reading.notes.append(f"Read {quoted(name)} as spreadsheet day numbers.")
        return Dates(np.floor(np.where(numbers < 2_958_466, numbers, np.nan)) - _SERIAL_OF_EPOCH, False)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < typical / per_second < 5e9:
            reading.notes.append(f"Read {quoted(name)} as Unix times, with days in UTC.")
            days = np.floor(numbers / (86_400 * per_second))
            return Dates(np.where(days < 2_932_897, days, np.nan), False)
    if typical > (1e7 if counter else 80_000):
        return None
    return Dates(np.where((numbers == np.floor(numbers)) & (numbers < 1e15), numbers, np.nan), True)
