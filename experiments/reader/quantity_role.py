"""Choose the column of units. Money, rates, ids and an order's attributes are none."""

import re

import numpy as np

from alloc_env.support.errors import InputError
from experiments.phrases import listed, quoted
from experiments.reader import column as held
from experiments.reader.names import is_total
from experiments.reader.table import Table
from experiments.reader.words import (
    beside_hint,
    best_named,
    is_just,
    is_per_period,
    suggests,
    words,
)

MAX_TYPICAL_ORDER = 10  # units; a column of "sales" whose usual order is larger may well be money

_NOT_UNITS = ("money", "rate", "attribute")
_AVERAGED = re.compile(r"\b(?:avg|average|mean)\b.*\b(?:daily|weekly|monthly)\b|ly (?:avg|average|mean)\b")
_OF_DEMAND = re.compile(
    "(?:order|item|unit|product|line|sale|trip|ride|booking|transaction)s?|delivery|total|daily|weekly|monthly"
    "|day|week|month|per|a|of|no|num|number|n|net|new|all|the"
)


def quantity_candidates(table: Table, free: list[str], date: str | None, keys: list[str]) -> list[str]:
    """The columns that may be the units, or none if each row is one. `keys` are the seller and group."""
    numeric = [name for name in free if table.kind(name) == "number"]
    counts = [name for name in free if not suggests(name, *_NOT_UNITS) and table.kind(name) != "date"]
    sold = [name for name in counts if not suggests(name, "key", "not demand") and not _counts_other(name)]
    named = best_named((name for name in sold if name in numeric), "quantity")
    if named := named or best_named((name for name in sold if not held.is_calendar(table, name)), "quantity"):
        sound = [name for name in named if not _doubt_of_named(table, name, date, keys, free)]
        if not sound:
            raise _unclear(named[0], _doubt_of_named(table, named[0], date, keys, free))
        if len(sound) > 1:
            frame = table.load(sound).frame
            sound = [sound[0], *(name for name in sound[1:] if not frame[name].equals(frame[sound[0]]))]
        return sound
    if (
        len(free) == 1
        and numeric
        and words(free[0]).startswith("column")
        and not held.is_priced(table, free[0])
    ):
        if not held.has_fractions(table, free[0]) or held.has_a_row_a_period(table, date, keys):
            return free
        raise _unclear(free[0], "it has fractions")
    measures = [
        name for name in numeric if not suggests(name, "label", "date") and not is_just(name, "calendar")
    ]
    if rate := _lone_rate(table, numeric, measures, date, keys, free):
        return [rate]
    if held.has_a_row_a_period(table, date, keys):
        return _of_a_history(table, measures, numeric)
    return _of_a_log(table, measures, alone=len(free) == 1 and not keys)


def _lone_rate(
    table: Table, numeric: list[str], measures: list[str], date: str | None, keys: list[str], free: list[str]
) -> str | None:
    """A flow such as "Rides per day" may be the demand. Beside other numbers, it is offered first."""
    rates = [name for name in numeric if is_per_period(name) or _AVERAGED.search(words(name))]
    rates = [
        name for name in rates if not (suggests(name, "money", "not demand") or held.is_priced(table, name))
    ]
    others = [name for name in measures if name not in rates and not suggests(name, *_NOT_UNITS)]
    if not rates:
        return None
    periodic = held.is_panel(table, date, keys, free)
    if not others and (len(rates) == 1 or not periodic):
        return rates[0] if periodic else None
    raise InputError(
        f"no column is named for units, but {listed(map(quoted, rates))} may give demand as a rate: pass "
        f"--quantity {quoted(rates[0])}, or name another column"
        + ("" if periodic else ", or pass --count-rows if each row is one unit")
    )


def _counts_other(name: str) -> bool:
    """A name such as `word_count`, and unlike `order_count`."""
    return "count" in words(name).split() and not all(
        map(_OF_DEMAND.fullmatch, beside_hint(name, "quantity"))
    )


def _doubt_of_named(table: Table, name: str, date: str | None, keys: list[str], free: list[str]) -> str:
    """Why a column whose name speaks of units may hold something else; empty if nothing says so."""
    if table.kind(name) != "number":
        return ""
    if held.is_priced(table, name):
        return "its cells have a sign of money or percent"
    if suggests(name, "sure units"):
        return ""
    periodic = held.is_panel(table, date, keys, [other for other in free if other != name])
    if held.has_cents(table, name) and (suggests(name, "units or money") or not periodic):
        return "it has cents, as money does"
    if periodic:
        return ""
    if held.has_fractions(table, name):
        return "it has fractions"
    if held.is_serial(table, name):
        return "it looks like the orders' numbers"
    large = suggests(name, "units or money") and np.median(held.values(table, name)) > MAX_TYPICAL_ORDER
    return "its numbers are large for single orders" if large else ""


def _of_a_history(table: Table, measures: list[str], numeric: list[str]) -> list[str]:
    """With a row for each period, some column must be the units."""
    others = [name for name in numeric if not held.counts_up(table, name) and not is_just(name, "calendar")]
    candidates = (
        [name for name in measures if not suggests(name, *_NOT_UNITS) and not held.is_priced(table, name)]
        or [name for name in measures if not suggests(name, "money", "rate")]
        or measures
        or [name for name in others if not suggests(name, "key") or len(numeric) == 1 == len(table.names) - 1]
    )
    candidates = [name for name in candidates if not held.is_flag(table, name)] or candidates
    candidates = [name for name in candidates if not suggests(name, "not demand")] or candidates
    if total := next(filter(is_total, held.sums_among(table, candidates)[-1:]), None):
        table.reading.notes.append(f"Took {quoted(total)}, the sum of the other columns, for units.")
        candidates = [total]
    if len(candidates) == 1:
        [name] = candidates
        if suggests(name, "money", "rate") or held.is_priced(table, name):
            raise _unclear(name, "it seems to be money or a rate")
        if held.has_cents(table, name):
            if suggests(name, "units or money") and words(name) != "value":
                raise _unclear(name, "it has cents, as money does")
            table.reading.notes.append(
                f"Took {quoted(name)} for units, though it runs to hundredths as money does; --quantity "
                "chooses a column."
            )
        if suggests(name, "attribute") and len(table.names) > 2:
            raise _unclear(name, "it seems to describe an order")
    return candidates


def _of_a_log(table: Table, measures: list[str], alone: bool) -> list[str]:
    """With a row for each order, there may be no units at all."""
    candidates = [
        name for name in measures if not suggests(name, *_NOT_UNITS, "not demand", "status", "type")
    ]
    candidates = [name for name in candidates if not held.is_priced(table, name)]
    if any(suggests(name, "money") for name in measures):  # beside a fare, a total with cents is money too
        candidates = [name for name in candidates if not held.has_fractions(table, name)]
    if not alone:
        candidates = [name for name in candidates if not _marks_orders(table, name)]
    if len(candidates) == 1:
        [name] = candidates
        plain = not (held.has_fractions(table, name) or held.is_serial(table, name))
        if not (alone and plain and not suggests(name, "units or money")):
            raise _unclear(name, "")
    if not candidates and measures:
        table.reading.notes.append(f"Took none of {listed(map(quoted, measures))} for units.")
    return candidates


def _marks_orders(table: Table, name: str) -> bool:
    """Whether the column is a yes or no, or counts the orders off."""
    numbered = held.counts_up(table, name) and len(table.filled(name)) >= 20
    return numbered or (held.is_flag(table, name) and len(table.filled(name)) >= 20)


def _unclear(name: str, reason: str) -> InputError:
    return InputError(
        f"it is not clear whether {quoted(name)} counts units{reason and f' ({reason})'}: if so, name it "
        "with --quantity; if each row is one unit, pass --count-rows"
    )
