"""What the first cells of a column show it to be, whatever its name."""

import math
import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from alloc_env.support.arrays import Floats
from experiments.reader.dates import is_calendar_word, readings
from experiments.reader.numbers import rough_value
from experiments.reader.sums import find_sums
from experiments.reader.table import Table
from experiments.reader.words import is_just, suggests, words

_PRICED = re.compile(r"[$€£¥₹₩₽%]|\b(?:usd|eur|gbp|chf|brl|inr|kr|zł)\b", re.IGNORECASE)
_YES_OR_NO = re.compile("true|false|yes|no|y|n|t|f|ja|nein|oui|non|si|sim|nao")


def values(table: Table, name: str) -> Floats:
    numbers: Floats = np.array([rough_value(cell) for cell in table.filled(name)[:500]])
    return numbers[np.isfinite(numbers)]


def has_fractions(table: Table, name: str) -> bool:
    return _share_beyond(values(table, name), 0) > 0.05


def is_priced(table: Table, name: str) -> bool:
    """Whether the cells carry a sign of money or of a percentage."""
    cells = table.filled(name)[:100]
    return sum(bool(_PRICED.search(cell)) for cell in cells) > len(cells) / 2


def has_cents(table: Table, name: str) -> bool:
    """Whether the numbers run to hundredths, as prices do, and not to a simulation's many digits."""
    numbers = values(table, name)
    return _share_beyond(numbers, 1) > 0.2 and _share_beyond(numbers, 4) < 0.2


def _share_beyond(numbers: Floats, decimals: int) -> float:
    return float((np.abs(numbers - numbers.round(decimals)) > 1e-7).sum() / max(len(numbers), 1))


def is_serial(table: Table, name: str) -> bool:
    """Whether the numbers look handed out to orders: never falling, or all long and alike."""
    numbers = values(table, name)
    if len(np.unique(numbers)) < 20:
        return False
    steps = np.diff(numbers)
    return bool((steps >= 0).all() or (steps <= 0).all() or numbers.min() >= max(10_000, numbers.max() / 10))


def counts_up(table: Table, name: str) -> bool:
    numbers = [float(cell) for cell in table.sample[name] if cell.strip().isdecimal()]
    return len(numbers) > 2 and bool((np.diff(numbers) > 0).all())


def is_flag(table: Table, name: str) -> bool:
    cells = {cell.casefold().removesuffix(".0") for cell in table.filled(name)}
    return cells <= {"0", "1"} or (len(cells) <= 2 and all(map(_YES_OR_NO.fullmatch, cells)))


def holds_tags(table: Table, name: str) -> bool:
    """Whether the cells are mostly ways to pay, sizes or the like."""
    cells = set(table.filled(name))
    return len(cells) <= 12 and sum(is_just(cell, "tag") for cell in cells) > max(len(cells) / 2, 1)


def is_sparse(table: Table, name: str) -> bool:
    """Whether the column is nearly empty, as one of remarks is."""
    return len(table.filled(name)) < 0.1 * len(table.sample[name])


def repeats(table: Table, name: str) -> bool:
    return len(set(table.sample[name])) < len(table.sample[name])


def is_calendar(table: Table, name: str) -> bool:
    """Whether the column holds weekdays, months or the like. May and June alone may be people."""
    if is_just(name, "calendar"):
        return True
    cells = {words(cell) for cell in table.filled(name)}
    return bool(cells) and all(map(is_calendar_word, cells)) and not cells <= {"april", "may", "june", "jan"}


def follows_date(table: Table, name: str, date: str) -> bool:
    """Whether the date settles the column: it has one value a day or a weekday, in whatever language."""
    pairs = [
        (_day(when), cell) for when, cell in zip(table.sample[date], table.sample[name], strict=True) if when
    ]
    days = {day for day, _ in pairs}
    if len(pairs) >= 3 * len(days) and len(days) >= 7:
        return len(set(pairs)) == len(days) and len({cell for _, cell in pairs}) > 1
    cells = [cell for _, cell in dict(pairs).items()]
    return len(cells) >= 21 and len(set(cells)) == 7 and cells[7:] == cells[:-7]


def _day(cell: str) -> str:
    return str(days) if not np.isnan(days := readings(cell)).all() else cell


def has_a_row_a_period(table: Table, date: str | None, keys: Sequence[str] = ()) -> bool:
    """Whether most pairs of date and key have one row. Orders repeat pairs, miss them, or have times."""
    if date is None:
        return True
    columns = [table.sample[name] for name in (date, *keys)]
    rows = list(zip(*columns, strict=True))
    pairs = math.prod(len(set(column)) for column in columns)
    times = set(map(_time_of_day, table.sample[date]))
    return len(set(rows)) > max(0.9 * len(rows), 0.6 * pairs) and len(times) <= 10


def is_panel(table: Table, date: str | None, keys: Sequence[str], free: Sequence[str]) -> bool:
    """As `has_a_row_a_period`, where the rows may be split by one or two more columns, such as products."""
    labels = [name for name in free if table.kind(name) == "text" or suggests(name, "label", "seller")][:6]
    splits = (more for count in range(3) for more in combinations(labels, count))
    return any(has_a_row_a_period(table, date, [*keys, *more]) for more in splits)


def _time_of_day(cell: str) -> str | int:
    """What tells apart the times in clock readings, spreadsheet day numbers or Unix times."""
    if re.fullmatch(r"1[0-9]{9}(?:[0-9]{3})*", cell):
        return int(cell[:10]) % 86_400
    return cell[5:] if re.fullmatch(r"[0-9]{5}[.,][0-9]+", cell) else cell.partition(":")[2]


def _heads(table: Table, columns: list[str]) -> Floats:
    """The first numbers of each column, as [columns, rows]."""
    return np.nan_to_num([[rough_value(cell) for cell in table.sample[name][:60]] for name in columns])


def sums_among(table: Table, columns: list[str]) -> list[str]:
    """The columns that are sums of others, the largest last. The sum of all the others needs few rows."""
    if len(columns) < 3 or (heads := _heads(table, columns)).any(axis=1).sum() < 3:
        return []
    whole = np.isclose(2 * heads, heads.sum(axis=0)).all(axis=1)
    return [columns[one.total] for one in find_sums(heads.T, whole) if not one.doubt]
