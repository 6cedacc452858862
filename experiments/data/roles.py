"""Choose the date, seller and quantity columns, or say which options must."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from alloc_env.errors import InputError
from experiments.data.columns import best_named, suggests, words
from experiments.data.dates import is_date
from experiments.data.options import ReadOptions
from experiments.data.table import Table
from experiments.data.wording import listed, quoted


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
    problems = []
    for role, find in finders.items():
        if role not in chosen:
            try:
                if name := find(table, [name for name in table.names if name not in chosen.values()], chosen):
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


def _date(table: Table, free: list[str], chosen: dict[str, str]) -> str:
    free = [name for name in free if words(name) not in ("seller", "quantity")]
    numeric = [name for name in free if table.kind(name) == "number"]
    dated = [name for name in free if table.kind(name) == "date"]
    dated += [
        name for name in numeric if all(map(is_date, table.sample[name][:20])) and not suggests(name, "label")
    ]
    if len(dated) > 1:
        if plain := [name for name in dated if words(name) == "date"]:
            others = listed(quoted(name) for name in dated if name != plain[0])
            table.reading.notes.append(f"There are dates in {others} too; --date chooses a column.")
            return plain[0]
        frame = table.load(dated).frame
        varying = [name for name in dated if frame[name].nunique() > 1]  # an export's own date is constant
        dated = _without_copies(frame[varying or dated])
    if not dated and any(words(name) == "year" for name in free) and best_named(free, "date"):
        raise InputError("the date is spread over several columns: join them into one, such as 2025-01-31")
    return _only(dated or best_named(numeric, "date") or best_named(free, "date"), "date")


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
    named = best_named((name for name in free if table.kind(name) != "date"), "seller")
    labels = [name for name in named if suggests(name, "name") and "name" in words(name).split()]
    labels += [name for name in named if suggests(name, "label")]
    if len(named) > 1 and len(labels) == 2:  # a name and an id: take the name if it tells sellers apart
        pairs = table.load(labels).frame.drop_duplicates()
        return labels[0] if pairs[labels[0]].nunique() >= pairs[labels[1]].nunique() else labels[1]
    if len(named) > 1 and len(labels) == 1:
        return labels[0]
    text = [name for name in free if table.kind(name) == "text"]
    if not named and not text and len(free) > 1:
        raise InputError(
            "found no seller column: name it with --seller. If each seller has a column of its own, "
            "stack them into a row for each seller and period"
        )
    text = [name for name in text if _repeats(table, name)] or text  # an order's own code never does
    return _only(named or [name for name in text if not suggests(name, "label")] or text, "seller")


def _quantity(table: Table, free: list[str], chosen: dict[str, str]) -> str | None:
    counts = [name for name in free if not suggests(name, "money") and table.kind(name) != "date"]
    numeric = [name for name in free if table.kind(name) == "number"]
    named = best_named((name for name in counts if name in numeric), "quantity")
    if named := named or best_named(counts, "quantity"):
        return _only(_without_copies(table.load(named).frame) if len(named) > 1 else named, "quantity")
    keys = list(zip(*(table.sample[name] for name in chosen.values()), strict=True))
    row_a_period = len(set(keys)) > 0.9 * len(keys)
    unlabelled = [name for name in numeric if not suggests(name, "label") and not suggests(name, "date")]
    candidates = [name for name in unlabelled if name in counts]
    if len(free) == 1 and numeric and words(free[0]).startswith("column"):
        return free[0]
    if row_a_period and not _has_times(table, chosen):
        candidates = candidates or unlabelled or [name for name in numeric if not _counts_up(table, name)]
    candidates = [name for name in candidates if not _is_flag(table, name)] or candidates
    if not candidates:
        return None
    if len(candidates) == 1 and len(free) > 1 and (not row_a_period or _has_times(table, chosen)):
        raise InputError(
            f"it is not clear whether {quoted(candidates[0])} counts units: if so, name it with --quantity; "
            "if each row is one unit, pass --count-rows"
        )
    return _only(candidates, "quantity", ", or pass --count-rows if each row is one unit")


def _has_times(table: Table, chosen: dict[str, str]) -> bool:
    """Whether rows are stamped with differing times of day, as orders are."""
    cells = table.sample[chosen["date"]] if "date" in chosen else []
    return len({cell.partition(":")[2] for cell in cells}) > 10


def _repeats(table: Table, name: str) -> bool:
    return len(set(table.sample[name])) < len(table.sample[name])


def _is_flag(table: Table, name: str) -> bool:
    return {cell.strip().removesuffix(".0") for cell in table.sample[name]} <= {"", "0", "1"}


def _counts_up(table: Table, name: str) -> bool:
    numbers = [float(cell) for cell in table.sample[name] if cell.strip().isdecimal()]
    return len(numbers) > 2 and bool((np.diff(numbers) > 0).all())
