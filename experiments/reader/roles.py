"""Choose the date, seller and quantity columns, or say which options must."""

from collections.abc import Callable
from typing import NamedTuple

from alloc_env.support.errors import InputError
from experiments.phrases import listed, quoted
from experiments.reader.column import has_a_row_a_period
from experiments.reader.date_role import (
    check_dates,
    date_candidates,
    date_parts,
    only_cycles,
    rows_are_periods,
)
from experiments.reader.headers import MIN_ACROSS
from experiments.reader.options import ReadOptions
from experiments.reader.quantity_role import quantity_candidates
from experiments.reader.seller_role import seller_candidates
from experiments.reader.table import Table
from experiments.reader.wide import is_plainly_wide, note_wide, seller_columns
from experiments.reader.words import is_just, suggests

_CLASHES = (
    ("quantity", "count_rows"),
    ("wide", "quantity"),
    ("wide", "count_rows"),
    ("wide", "seller"),
    ("undated", "date"),
)


class Roles(NamedTuple):
    columns: dict[str, str]  # without a date each row is a period, and without a quantity one unit
    wide: list[str]  # if each seller has a column, in place of a seller and a quantity


def choose_columns(
    table: Table, options: ReadOptions, *, by_seller: bool, within: str | None = None
) -> Roles:
    chosen = _given(table, options, by_seller, within)
    problems, spent = list[str](), list[str]()

    def free() -> list[str]:
        return [name for name in table.names if name not in chosen.values() and name not in spent]

    def choose(role: str, find: Callable[[], list[str]], also: str = "", needed: bool = True) -> None:
        try:
            candidates = [chosen[role]] if role in chosen else find()
        except InputError as error:
            problems.append(str(error))
            return
        if len(candidates) == 1:
            chosen[role] = candidates[0]
        elif candidates:
            problems.append(
                f"the {role} could be any of {listed(map(quoted, candidates))}: "
                f"choose one with --{role}{also}"
            )
        elif needed:
            problems.append(f"found no {role} column: name it with --{role}{also}")

    if not options.undated:
        if "date" not in chosen and (parts := date_parts(table, free())):
            chosen["date"], spent = _joined(table, parts), list(parts.values())
        history = options.wide or (not by_seller and rows_are_periods(table))
        spent += [name for name in free() if history and only_cycles(table, name)]
        undated = "" if by_seller else ", or pass --undated if each row is one period"
        choose("date", lambda: date_candidates(table, free()), undated, needed=not history)
    date, groups = chosen.get("date"), [chosen["group"]] if within else []
    if date:
        check_dates(table, date)
    unnamed = by_seller and not ({"seller", "quantity"} & set(chosen) or options.count_rows)
    wide = []
    if options.wide or (
        unnamed and not _names_sellers(table, free()) and is_plainly_wide(table, free(), date, groups)
    ):
        if len(wide := seller_columns(table, free(), options.totals == "keep")) < 2:
            problems.append("--wide needs a column of numbers for each of two or more sellers")
        note_wide(table, wide, free(), by_seller)
    else:
        may_be_wide = has_a_row_a_period(table, date, groups) and len(seller_columns(table, free())) > 1
        or_wide = ", or pass --wide if each seller has a column of its own" if may_be_wide else ""
        if by_seller:
            choose("seller", lambda: _sellers(table, free(), date, may_be_wide and unnamed), or_wide)
        if not options.count_rows:
            keys = [chosen[role] for role in ("seller", "group") if role in chosen]
            also = ", or pass --count-rows if each row is one unit" + or_wide * ("seller" not in chosen)
            dateless = date is None and not problems
            choose("quantity", lambda: quantity_candidates(table, free(), date, keys), also, needed=dateless)
    if problems and date is None and len(seller_columns(table, free())) >= MIN_ACROSS:
        problems.insert(0, "if each period has a column, pass --across")
    if problems:
        raise InputError("; ".join(problems) + f". {table.overview()}")
    return Roles(
        {role: chosen[role] for role in ("date", "seller", "quantity", "group") if role in chosen}, wide
    )


def _given(table: Table, options: ReadOptions, by_seller: bool, within: str | None) -> dict[str, str]:
    for pair in _CLASHES:
        if all(getattr(options, name) not in (None, False) for name in pair):
            raise InputError("pass --{} or --{}, not both".format(*pair).replace("_", "-"))
    given = {"date": options.date, "seller": options.seller if by_seller else None}
    given |= {"quantity": options.quantity, "within": within}
    chosen = {role: table.column(name, f"--{role}") for role, name in given.items() if name is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{' and '.join(f'--{role}' for role in chosen)} must name different columns")
    return {role.replace("within", "group"): name for role, name in chosen.items()}


def _joined(table: Table, parts: dict[str, str]) -> str:
    name = " + ".join(parts.values())
    table.join(name, list(parts.values()), "-W" if "week" in parts else "-")
    if "week" in parts:
        table.reading.notes.append(f"Read {quoted(parts['week'])} as ISO weeks, which start on Monday.")
    return name


def _names_sellers(table: Table, free: list[str]) -> bool:
    """Whether one column is named for the seller. "Shop A" beside "Shop B" is a seller itself."""
    named = [name for name in free if suggests(name, "seller")]
    return any(
        table.kind(name) == "text" or suggests(name, "key") or is_just(name, "seller") for name in named
    )


def _sellers(table: Table, free: list[str], date: str | None, may_be_wide: bool) -> list[str]:
    """With one row a period and several columns of numbers, a column of text need not be the seller."""
    return seller_candidates(table, free, date) if not may_be_wide or _names_sellers(table, free) else []
