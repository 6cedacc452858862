"""Choose the column of dates or period numbers."""

import numpy as np

from alloc_env.support.errors import InputError
from experiments.phrases import listed, quoted
from experiments.reader.column import counts_up, is_calendar, repeats
from experiments.reader.dates import is_calendar_word, is_date, is_numbered_period, readings
from experiments.reader.table import Table
from experiments.reader.vocabulary import YEARS
from experiments.reader.words import best_named, is_per_period, suggests, words

MAX_DELAY = 45  # days from an order to what follows it; a customer's first visit may be years before

_DATE_PARTS = {
    "year": YEARS,
    "month": ("month", "monat", "mois", "mes", "mese", "maand"),
    "day": ("day", "tag", "jour", "dia", "giorno", "dag"),
    "week": ("week", "woche", "kw", "semaine", "semana", "settimana"),
}


def _dated(table: Table, free: list[str]) -> list[str]:
    """The columns of dates, and then those of numbers that spell dates, as 20250131 does."""
    numeric = [name for name in free if table.kind(name) == "number" and not suggests(name, "label")]
    spelled = [name for name in numeric if all(map(is_date, table.filled(name)[:20]))]
    return [name for name in free if table.kind(name) == "date"] + spelled


def date_parts(table: Table, free: list[str]) -> dict[str, str]:
    """The columns of a date that is spread over several, if no column has a whole one."""
    found = {part: name for part, known in _DATE_PARTS.items() for name in free if words(name) in known}
    if "year" not in found or _dated(table, free) or any("date" in words(name).split() for name in free):
        return {}
    if "day" in found and table.kind(found["day"]) != "number":
        raise InputError(f"{quoted(found['day'])} is no day of the month: add a column of dates")
    if "day" in found:
        found.pop("week", None)
    if list(found) in (["year", "month", "day"], ["year", "month"], ["year", "week"]):
        return found
    if len(found) > 1:  # such as a day of the year
        raise InputError(
            "the date is spread over several columns: join them into one, or name one with --date"
        )
    return {}


def date_candidates(table: Table, free: list[str]) -> list[str]:
    free = [name for name in free if words(name) not in ("seller", "quantity")]
    numeric, dated = [name for name in free if table.kind(name) == "number"], _dated(table, free)
    if len(dated) > 1:
        return _of_the_order(table, dated)
    timed = [
        name
        for name in free
        if not suggests(name, "attribute", "money") and " per " not in words(name) and not is_per_period(name)
    ]
    named = (
        dated or best_named((name for name in timed if name in numeric), "date") or best_named(timed, "date")
    )
    if len(named) > 1 and not dated:
        named = [name for name in named if not suggests(name, "other date")] or named
    if not named:
        counters = ("column 1", "quarter", *YEARS)  # as a Series is saved, beside its index
        named = [name for name in numeric if words(name) in counters and len(table.names) == 2]
        named = [name for name in named if counts_up(table, name) or words(name) == "quarter"]
        named = named or [name for name in numeric if words(name) == "quarter"]
    return named


def _of_the_order(table: Table, dated: list[str]) -> list[str]:
    """Among several columns of dates, the one on which the order was placed."""
    own = [name for name in dated if not suggests(name, "other date")] or dated
    plain = [name for name in own if words(name) == "date"]
    ordered = [name for name in own if suggests(name, "order date") and not suggests(name, "span")]
    best = [name for name in ordered if "order" in words(name)] or plain or ordered
    if len(best) != 1:
        frame = table.load(dated).frame
        distinct = frame.nunique()
        varying = [  # an export's own date is constant, and a month beside a day only repeats it
            name for name in dated if distinct[name] > (distinct.max() / 2 if suggests(name, "span") else 1)
        ]
        best = next(
            filter(None, ([name for name in names if name in varying] for names in (best, own, dated))), own
        )
        best = [best[0], *(name for name in best[1:] if not frame[name].equals(frame[best[0]]))]
        best = [name for name in best if all(_precedes(table, name, other) for other in best)][:1] or best
    if len(best) == 1:
        others = listed(quoted(name) for name in dated if name != best[0])
        table.reading.notes.append(
            f"Took {quoted(best[0])} for the order date. There are dates in {others} too; "
            "--date chooses a column."
        )
    return best


def _precedes(table: Table, name: str, other: str) -> bool:
    """Whether `other` comes on the same day or soon after, row by row, in some order of day and month."""
    first, second = (np.array([readings(cell) for cell in table.sample[one][:300]]) for one in (name, other))
    delays = (second - first).T
    delays = [one[~np.isnan(one)] for one in delays]
    most = max(map(len, delays))
    return any(
        len(one) == most > 0 and (one >= 0).mean() >= 0.98 and np.median(one) <= MAX_DELAY for one in delays
    )


def check_dates(table: Table, name: str) -> None:
    """Refuse a column that plainly holds no dates before reading all of it."""
    cells = table.filled(name)
    if table.kind(name) in ("text", "empty") and not any(is_date(c) or is_numbered_period(c) for c in cells):
        raise InputError(
            f"column {quoted(name)} holds {quoted(''.join(cells[:1]))}, which is not a date with a year or a "
            "period's number. Write dates as 2025-01-31, choose another column with --date, or pass "
            "--undated if each row is one period"
        )


def only_cycles(table: Table, name: str) -> bool:
    """Whether the column names weekdays or months in turn, a row each, and so dates nothing."""
    cells = table.filled(name)
    turn = len(set(cells))
    named = table.kind(name) == "text" and all(is_calendar_word(words(cell)) for cell in cells)
    return (
        named
        and not is_numbered_period(cells[0])
        and 4 <= turn < len(cells)
        and cells[turn:] == cells[:-turn]
    )


def rows_are_periods(table: Table) -> bool:
    """Whether a table without dates is plainly a history: nothing in it names orders, sellers or products."""
    return not any(
        suggests(name, "seller", "grouping")
        or (suggests(name, "order") and suggests(name, "key"))
        or (table.kind(name) == "text" and repeats(table, name) and not is_calendar(table, name))
        or (table.kind(name) == "number" and words(name) in YEARS and repeats(table, name))
        for name in table.names
        if len(table.names) > 1 and not suggests(name, "quantity", "remark")
    )
