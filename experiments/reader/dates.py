"""Dates as people write them. A row belongs to the day that it shows, whatever its time and zone."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from babel.dates import get_day_names, get_month_names

from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import quoted
from experiments.reader.numbers import as_floats
from experiments.reader.options import Reading
from experiments.reader.periods import Calendar
from experiments.reader.words import suggests, unaccented, words

_TIME = (
    r"(?i)(?:T|,?\s+(?:at\s+)?|_)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?:\s*[ap]\.?m\b\.?)?"
    r"(?:\s*[a-z]{1,5}(?:/[a-z_/]+)?)?(?:\s*[+-][0-9]{1,2}(?::?[0-9]{2})?)?(?:\s*[(\[][^)\]]*[)\]])?"
    r"|([0-9])T[0-9]{2,6}(?:\.[0-9]+)?(?:Z|[+-][0-9]{2}:?[0-9]{2})?$"
    r"|\s[0-9]{1,2}(?:(?:\.[0-9]{2}){1,2}|\s*[ap]m)$|[+-][0-9]{2}:[0-9]{2}$"
    r"|^((?:19|20)[0-9]{6}) ?(?:[0-9]{2}){2,3}$|^([0-9]+)\.0+$"
)
_ISO_TIME = r"^([0-9]{4}-[0-9]{2}-[0-9]{2})[T ][0-9]{2}:.*"
_NO_TIME = r"\1\2\3 "  # a T starts a time after a digit, and not in OCT2025
_NUMBERED = r"(?i)^(?:period|week|wk|day|month|step|kw|[pwdmt])[ _-]?([0-9]{1,6})$"
_LANGUAGES = "en de de_AT fr es it pt nl pl cs sv da nb fi tr ru uk ro hu el id"
# Chinese, Japanese and Korean dates are told by their digits alone.
_FILLER = "st|nd|rd|th|er|of|del?|z|den|[rгр]|(?!第)[\u4e00-\ud7af()]+"
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EPOCH = 719_163  # the ordinal of 1970-01-01
_SERIAL_OF_EPOCH = 25_569
_MAX_SPELLINGS = 1_100_000
_MIN_SWAPPED = 8  # different dates of each kind, where nothing else speaks for a swap


@cache
def _names(of: Callable[..., Mapping[int, str]]) -> dict[str, int]:
    """The number of each month or weekday, by its names and their first three or four letters."""
    names = [
        (word, number)
        for language in _LANGUAGES.split()
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
        for number, name in of(width, context, language).items()
        for word in words(name).split()
    ]
    starts = {(word[:length], number) for word, number in names for length in (3, 4)}
    meanings = Counter(start for start, _ in starts)
    return {start: number for start, number in starts if meanings[start] == 1} | dict(names)


def _day(year: str, month: str | int, day: str | int) -> float:
    century = 0 if len(year) == 4 else 2000 if year < "69" else 1900
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d\d|(?:1[7-9]|[2-9]\d)\d\d", year) and len(str(day)) <= 2:
            return datetime.date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    return np.nan


@lru_cache(maxsize=20_000)
def readings(text: str) -> tuple[float, float, float]:
    """The day that `text` names if read day, month or year first. NaN where it names none."""
    text = re.sub(_TIME, _NO_TIME, unaccented(text[:100]).strip()).strip(" '").casefold()
    only = _fixed_form(text)
    if only is not None:
        return only, only, only
    numbers = re.findall("[0-9]+", text)
    only = np.nan
    match numbers, _months(text.replace("mrz", "marz"), len(numbers)):
        case [a, b, c], [] if len(a) == 4:
            only = _day(a, b, c)
        case [a, b, c], []:
            return _day(c, b, a), _day(c, a, b), _day(a, b, c)
        case [a, b], [] if 4 in (len(a), len(b)) and len(a + b) <= 6:
            only = _day(a, b, 1) if len(a) == 4 else _day(b, a, 1)
        case [a, b], [month] if month:
            only = _day(a, month, b) if len(a) == 4 else _day(b, month, a)
        case [a], [month] if month and (len(a) == 4 or re.search(r"[-'][0-9]{2}$", text)):
            only = _day(a, month, 1)
    return only, only, only


def _months(text: str, n_numbers: int) -> list[int]:
    """The month of each word that is no weekday, or 0. "mar" is March only if nothing else gives a month."""
    found = [word for word in re.findall(r"[^\d\s,./'-]+", text) if not re.fullmatch(_FILLER, word)]
    others = [word for word in found if word not in _names(get_day_names)]
    if not others and n_numbers < 3:
        others = [word for word in found if word in _names(get_month_names)][-1:]
    return [_names(get_month_names).get(word, 0) for word in others]


def _fixed_form(text: str) -> float | None:
    """20250131, 202501, 2025M01, 2025-W05, 2025-Q1 and Q1 2025."""
    if match := re.fullmatch(r"((?:19|20)\d\d)m?(\d\d)(\d\d)?", text):
        return _day(match[1], match[2], match[3] or 1)
    if match := re.fullmatch(r"(\d{4})[- ]?q([1-4])", re.sub(r"^(q\d)[-/ ]?(\d{4})$", r"\2\1", text)):
        return _day(match[1], 3 * int(match[2]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)", text):
        with suppress(ValueError):
            return datetime.date.fromisocalendar(int(match[1]), int(match[2]), 1).toordinal() - _EPOCH
    return None


def is_date(text: str) -> bool:
    return not all(map(math.isnan, readings(text)))


def lacks_only_a_year(text: str) -> bool:
    """Whether `text` is like "Jan" or "6 Jan"."""
    return any(map(str.isalpha, text)) and is_date(f"{text} 2000")


def is_numbered_period(text: str) -> bool:
    """Whether `text` is like "Week 12"."""
    return bool(re.fullmatch(_NUMBERED, text.strip()))


def parse_dates(cells: "pd.Series[str]", order: str | None, reading: Reading) -> tuple[Floats, bool]:
    """Each cell's day since 1970 or NaN, and whether those are rather the periods' own numbers.

    The whole column settles whether 03/04/2025 is in March or in April.
    """
    column = quoted(str(cells.name))
    codes, text = _without_times(cells)
    text = text.str.replace(_NUMBERED, r"\1", regex=True)
    numbers = as_floats(text.where(text.str.fullmatch(r"[0-9]+(?:\.[0-9]+)?(?:[eE]\+?[0-9]+)?")))
    numeric = ~np.isnan(numbers)
    spelled = sum(map(is_date, text[~numeric][:20]))
    if numeric.sum() > spelled < 3 and np.mean(list(map(is_date, text[numeric][:200]))) <= 0.9:
        if found := _from_numbers(numbers[codes], column, reading):
            return found
        year = 4 if text[numeric].str.len().max() > 6 else 2  # 310125 has the same readings as with slashes
        text = text.str.replace(rf"^(\d\d?)(\d\d)(\d{{{year}}})$", r"\1/\2/\3", regex=True)
    if len(text) > _MAX_SPELLINGS:
        raise InputError(f"column {column} has over {_MAX_SPELLINGS:,} different days: check --date")
    days = np.reshape(list(map(readings, text)), (-1, 3))
    serial = (numbers > 20_000) & (numbers < 80_000)
    if serial.sum() >= 3:
        reading.notes.append(f"Read the numbers among the dates in {column} as spreadsheet day numbers.")
        days[serial] = numbers[serial, None] // 1 - _SERIAL_OF_EPOCH

    def place(among: Bools) -> str:
        first = among[codes].argmax()
        return f"{quoted(cells.iloc[first])} (row {cells.index[first]})"

    fits = ~np.isnan(days)
    depends = (days != days[:, :1]).any(axis=1) & fits.any(axis=1)
    if not depends.any():
        return days[codes, 0], False
    example = place(depends & (days[:, 0] != days[:, 1]))  # 01/01/2025 makes a poor example
    if order is None:
        only_dmy = fits[:, 0] > fits[:, 1]
        only_mdy = fits[:, 0] < fits[:, 1]
        if only_dmy.any() and only_mdy.any() and not fits[depends, 2].all():
            raise InputError(
                f"column {column} mixes day-first dates such as {place(only_dmy)} with month-first ones "
                f"such as {place(only_mdy)}. Correct the file, or pass --date-order to skip one kind"
            )
        order, *rivals = _likely_orders(days)
        if rivals:
            choices = " or ".join(f"--date-order {one} ({_ORDERS[one]})" for one in (order, *rivals))
            raise InputError(f"dates in {column} such as {example} are ambiguous: pass {choices}")
    reading.notes.append(f"Read dates such as {example} {_ORDERS[order]}.")
    read = days[:, list(_ORDERS).index(order)]
    mended = None if order == "ymd" else _unswapped(read, depends, codes)
    if mended is not None:
        reading.notes.append(
            "A spreadsheet had swapped day and month in the dates that it recognised, such as "
            f"{place(abs(mended - read) > 0)}, and left the rest as text. Swapped them back."
        )
        read = mended
    return read[codes], False


def _without_times(cells: "pd.Series[str]") -> tuple[np.ndarray, "pd.Series[str]"]:
    """Each cell's code among the distinct texts. ISO times go first, by a quicker pattern."""
    codes, texts = pd.factorize(cells.str.replace(_ISO_TIME, r"\1", regex=True))
    days = pc.replace_substring_regex(pa.array(texts), _TIME, _NO_TIME)
    merged, texts = pd.factorize(pd.Series(days, dtype=cells.dtype).str.strip())
    return merged[codes], pd.Series(texts)


def _likely_orders(days: Floats) -> list[str]:
    """The orders that read the most dates. One that scatters them thinly yields to one that does not."""
    read = pd.DataFrame(days, columns=list(_ORDERS))
    counts = read.count()
    orders = [
        order
        for i, order in enumerate(_ORDERS)
        if counts[order] >= 0.98 * counts.max()
        and not any(read[order].equals(read[one]) for one in read.columns[:i])
    ]
    if len(orders) > 1 and counts.max() > 12:
        fill = read[orders].apply(Calendar.fill)
        if fill.max() >= 0.9 or ("ymd" in orders and len(orders) == 2):
            return list(fill.index[fill > fill.max() / 3])
    return [order for order in orders if counts[order] == counts.max()]


def _from_numbers(numbers: Floats, column: str, reading: Reading) -> tuple[Floats, bool] | None:
    """Spreadsheet day numbers, Unix times or period numbers; None for what may be digits of dates."""
    typical = np.nanmedian(numbers)
    if typical <= (1e7 if suggests(column, "counter") else 20_000):
        return np.where((numbers % 1 == 0) & (numbers < 1e15), numbers, np.nan), True
    per_second = 1000 ** (np.log10(typical / 3e8).clip(0) // 3)  # such as milliseconds
    if typical < 80_000:
        reading.notes.append(f"Read {column} as spreadsheet day numbers.")
        days = numbers // 1 - _SERIAL_OF_EPOCH
    elif 3e8 < typical / per_second < 5e9:
        reading.notes.append(f"Read {column} as Unix times, with days in UTC.")
        days = np.floor(numbers / (86_400 * per_second))
    else:
        return None
    return np.where(days < 2_932_897, days, np.nan), False  # up to the year 9999


def _unswapped(days: Floats, as_text: Bools, codes: np.ndarray) -> Floats | None:
    """`days` with a spreadsheet's swap undone, or None if there was none.

    Opening day-first text, a month-first spreadsheet takes 03/04/2025 for March 4, and leaves 13/04/2025 as
    text. Undoing that shortens the dates' span, or else the way from each row's date to the next.
    """
    dated = ~np.isnan(days)
    dates = pd.DatetimeIndex(days.astype("M8[D]"))
    converted = dated & ~as_text
    moved = converted & (dates.day != dates.month)
    if not moved.any() or ((dates.day > 12) != as_text)[dated].any():
        return None
    mended = days.copy()
    mended[moved] = [_day(str(date.year), date.day, date.month) for date in dates[moved]]
    both = np.array([days, mended])[:, codes[dated[codes]]]
    for before, after in (np.ptp(both, axis=1), np.abs(np.diff(both)).sum(axis=1)):
        if abs(after - before) > 0.1 * max(before, after):
            return mended if after < before else None
    return mended if min(moved.sum(), as_text.sum()) >= _MIN_SWAPPED else None
