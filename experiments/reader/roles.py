"""Choose the date, seller and quantity columns, or say which options must."""

import math
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from alloc_env.errors import InputError
from experiments.phrases import listed, quoted
from experiments.reader.column_kinds import best_named, suggests, words
from experiments.reader.dates import is_date
from experiments.reader.options import ReadOptions
from experiments.reader.table import Table

_DATE_PARTS = {
    "year": ("year", "yr", "jahr", "annee", "ano", "anno", "jaar"),
    "month": ("month", "monat", "mois", "mes", "mese", "maand"),
    "day": ("day", "tag", "jour", "dia", "giorno", "dag"),
    "week": ("week", "woche", "kw", "semaine", "semana", "settimana"),
}


def choose_columns(table: Table, options: ReadOptions, *, by_seller: bool) -> dict[str, str]:
    """The column for each role. Without a quantity column, each row is one unit."""
    if options.count_rows and options.quantity is not None:
        raise InputError("pass --quantity or --count-rows, not both")
    finders: dict[str, Callable[[Table, list[str], dict[str, str]], str | None]] = {"date": _date}
    finders |= {"seller": _seller} if by_seller else {}
    finders |= {} if options.count_rows else {"quantity": _quantity}
    given = {role: name for role in finders if (name := getattr(options, role)) is not None}
    chosen = {role: table.column(name, f"--{role}") for role, name in given.items()}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{' and '.join(f'--{role}' for role in chosen)} must name different columns")
    problems, columns = [], table.names
    if "date" not in chosen and (parts := _date_parts(table, set(chosen.values()))):
        chosen["date"] = " + ".join(parts.values())
        table.join(chosen["date"], list(parts.values()), "-W" if "week" in parts else "-")
        columns = [name for name in columns if name not in parts.values()]
        if "week" in parts:
            table.reading.notes.append(f"Read {quoted(parts['week'])} as ISO weeks, which start on Monday.")
    for role, find in finders.items():
        if role not in chosen:
            try:
                if name := find(table, [name for name in columns if name not in chosen.values()], chosen):
                    chosen[role] = name
            except InputError as error:
                problems.append(str(error))
    if problems:
        raise InputError("; ".join(problems) + f". {table.overview()}")
    _check_dates(table, chosen["date"])
    return {role: chosen[role] for role in finders if role in chosen}


def _only(candidates: list[str], role: str, also: str = "") -> str:
    if not candidates:
        raise InputError(f"found no {role} column: name it with --{role}")
    if len(candidates) > 1:
        names = listed(map(quoted, candidates))
        raise InputError(f"the {role} could be any of {names}: choose one with --{role}{also}")
    return candidates[0]


def _dated(table: Table, free: list[str]) -> list[str]:
    """The columns of dates, and then those of numbers that spell dates, as 20250131 does."""
    numeric = [name for name in free if table.kind(name) == "number" and not suggests(name, "label")]
    spelled = [name for name in numeric if all(map(is_date, table.sample[name][:20]))]
    return [name for name in free if table.kind(name) == "date"] + spelled


def _date_parts(table: Table, taken: set[str]) -> dict[str, str]:
    """The columns of a date that is spread over several, if no column has a whole one."""
    free = [name for name in table.names if name not in taken]
    found = {part: name for part, known in _DATE_PARTS.items() for name in free if words(name) in known}
    if "year" not in found or _dated(table, free) or any("date" in words(name).split() for name in free):
        return {}
    if "day" in found and table.kind(found["day"]) != "number":
        raise InputError(f"{quoted(found['day'])} is no day of the month: add a column of dates")
    if "day" in found:
        found.pop("week", None)
    if list(found) in (["year", "month", "day"], ["year", "month"], ["year", "week"]):
        return found
    if best_named(free, "date"):  # such as a day of the year, which alone would add the years up
        raise InputError(
            "the date is spread over several columns: join them into one, or name one with --date"
        )
    return {}


def _date(table: Table, free: list[str], chosen: dict[str, str]) -> str:
    free = [name for name in free if words(name) not in ("seller", "quantity")]
    numeric, dated = [name for name in free if table.kind(name) == "number"], _dated(table, free)
    if len(dated) > 1:
        if plain := [name for name in dated if words(name) == "date"]:
            others = listed(quoted(name) for name in dated if name != plain[0])
            table.reading.notes.append(f"There are dates in {others} too; --date chooses a column.")
            return plain[0]
        frame = table.load(dated).frame
        distinct = frame.nunique()
        varying = [  # an export's own date is constant, and a month beside a day only repeats it
            name for name in dated if distinct[name] > (distinct.max() / 2 if suggests(name, "span") else 1)
        ]
        dated = _without_copies(frame[varying or dated])
    named = dated or best_named(numeric, "date") or best_named(free, "date")
    if not named and len(table.names) == 2:  # as a Series is saved, beside its index or its years
        counters = ("column 1", *_DATE_PARTS["year"])
        named = [name for name in numeric if words(name) in counters and _counts_up(table, name)]
    return _only(named, "date")


def _without_copies(frame: pd.DataFrame) -> list[str]:
    """The first column, and those that differ from it. Between equal columns there is nothing to choose."""
    first, *others = frame.columns
    return [first, *(name for name in others if not frame[name].equals(frame[first]))]


def _check_dates(table: Table, name: str) -> None:
    """Refuse a column that plainly holds no dates before reading all of it."""
    if table.kind(name) in ("text", "empty") and not any(map(is_date, table.sample[name])):
        first = next((cell for cell in table.sample[name] if cell.strip()), "")
        raise InputError(
            f"column {quoted(name)} holds {quoted(first)}, which is not a date with a year or a period's "
            "number. Write dates as 2025-01-31, or choose another column with --date"
        )


def _seller(table: Table, free: list[str], chosen: dict[str, str]) -> str:
    about = [name for name in free if suggests(name, "not seller") or suggests(name, "money")]
    named = best_named((name for name in free if table.kind(name) != "date" and name not in about), "seller")
    labels = [name for name in named if suggests(name, "name") and "name" in words(name).split()]
    labels += [name for name in named if suggests(name, "label")]
    if len(named) > 1 and len(labels) == 2:  # a name and an id: take the name if it tells sellers apart
        pairs = table.load(labels).frame.drop_duplicates()
        return labels[0] if pairs[labels[0]].nunique() >= pairs[labels[1]].nunique() else labels[1]
    if len(named) > 1 and len(labels) == 1:
        return labels[0]
    text = [name for name in free if table.kind(name) == "text" and name not in about]
    if not named and not text and not about and len(free) > 1:
        raise InputError(
            "found no seller column: name it with --seller. If each seller has a column of its own, "
            "stack them into a row for each seller and period"
        )
    text = [name for name in text if _repeats(table, name)] or text  # an order's own code never does
    return _only(named or [name for name in text if not suggests(name, "label")] or text, "seller")


def _quantity(table: Table, free: list[str], chosen: dict[str, str]) -> str | None:
    counts = [name for name in free if not suggests(name, "money") and table.kind(name) != "date"]
    numeric = [name for name in free if table.kind(name) == "number"]
    sold = [name for name in counts if not suggests(name, "key") and not suggests(name, "not demand")]
    named = best_named((name for name in sold if name in numeric), "quantity")
    if named := named or best_named(sold, "quantity"):
        return _only(_without_copies(table.load(named).frame) if len(named) > 1 else named, "quantity")
    row_a_period = _has_a_row_a_period(table, chosen)
    unlabelled = [name for name in numeric if not suggests(name, "label") and not suggests(name, "date")]
    candidates = [name for name in unlabelled if name in counts]
    if len(free) == 1 and numeric and words(free[0]).startswith("column"):
        return free[0]
    if row_a_period:
        candidates = candidates or unlabelled or [name for name in numeric if not _counts_up(table, name)]
    candidates = [name for name in candidates if not _is_flag(table, name)] or candidates
    if not candidates:
        return None
    if len(candidates) == 1 and not row_a_period and (len(free) > 1 or "seller" in chosen):
        raise InputError(
            f"it is not clear whether {quoted(candidates[0])} counts units: if so, name it with --quantity; "
            "if each row is one unit, pass --count-rows"
        )
    return _only(candidates, "quantity", ", or pass --count-rows if each row is one unit")


def _has_a_row_a_period(table: Table, chosen: dict[str, str]) -> bool:
    """Whether most pairs of date and seller have one row. Orders repeat pairs, miss them, or have times."""
    columns = [table.sample[name] for name in chosen.values()]
    keys = list(zip(*columns, strict=True))
    pairs = math.prod(len(set(column)) for column in columns)
    times = set(map(_time_of_day, table.sample[chosen["date"]] if "date" in chosen else ()))
    return len(set(keys)) > max(0.9 * len(keys), 0.6 * pairs) and len(times) <= 10


def _time_of_day(cell: str) -> str | int:
    """What tells apart the times in clock readings, spreadsheet day numbers or Unix times."""
    if re.fullmatch(r"1[0-9]{9}(?:[0-9]{3})*", cell):
        return int(cell[:10]) % 86_400
    return cell[5:] if re.fullmatch(r"[0-9]{5}[.,][0-9]+", cell) else cell.partition(":")[2]


def _repeats(table: Table, name: str) -> bool:
    return len(set(table.sample[name])) < len(table.sample[name])


def _is_flag(table: Table, name: str) -> bool:
    return {cell.strip().removesuffix(".0") for cell in table.sample[name]} <= {"", "0", "1"}


def _counts_up(table: Table, name: str) -> bool:
    numbers = [float(cell) for cell in table.sample[name] if cell.strip().isdecimal()]
    return len(numbers) > 2 and bool((np.diff(numbers) > 0).all())
