"""Tables with a column for each period, turned into a row for each of their cells."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools
from alloc_env.support.errors import InputError
from experiments.phrases import listed, plural, quoted
from experiments.reader import column as held
from experiments.reader.dates import is_calendar_word, is_date, lacks_only_a_year
from experiments.reader.grid_cells import Cells
from experiments.reader.headers import MIN_ACROSS, SAMPLE_ROWS
from experiments.reader.limits import check_rows
from experiments.reader.names import is_total
from experiments.reader.numbers import rough_value
from experiments.reader.options import ReadOptions
from experiments.reader.sums import block_totals
from experiments.reader.table import Table
from experiments.reader.text_columns import TEXT
from experiments.reader.vocabulary import YEARS
from experiments.reader.words import is_just, suggests, words

HEADERS, CELLS = "the columns' headers", "the cells below them"  # the new columns
_DATES, _MONTHS = "dates", "months"  # families of headers, beside patterns such as "wk#"
_NUMBERS = re.compile(r"\d(?:.*\d)?")


def turned(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table with its periods down a column, and the options that read it so."""
    given = [name for name in ("date", "quantity", "count_rows", "undated") if getattr(options, name)]
    if options.across and (given or options.wide):
        raise InputError(f"pass --across or --{[*given, 'wide'][0].replace('_', '-')}, not both")
    if given or not (periods := _period_columns(table, options)):
        return table, options
    if options.totals != "keep":  # such as a quarter after its months
        sums = np.array([np.nansum(list(map(rough_value, table.sample[name][:20]))) for name in periods])
        periods = [name for name, total in zip(periods, block_totals(sums), strict=True) if not total]
    others = [name for name in table.names if name not in periods]
    _refuse_measures(table, others, options)
    numeric = [name for name in others if table.kind(name) == "number" and not _is_year(table, name)]
    unread = [quoted(name) for name in numeric if not suggests(name, "key", "seller")]
    table.reading.notes.append(
        f"Read {plural(len(periods), 'column')} from {quoted(periods[0])} to {quoted(periods[-1])} as "
        "periods, and each of their cells as a row, with a blank as zero."
        + (f" Did not count {listed(unread)}." if unread else "")
    )
    return _melted(table, periods, others), options.model_copy(
        update={"date": HEADERS, "quantity": CELLS, "wide": False}
    )


def _header(name: str) -> str:
    """Without the position that tells repeated headers apart."""
    return re.sub(r" \(\d+\)$", "", name)


def _family(name: str) -> str:
    header = _header(name)
    if re.fullmatch(r"[\d.]+", header):  # of 202501 to 202552, only some would pass for dates
        return "#"
    if is_date(header) or lacks_only_a_year(header):
        return _DATES if is_date(header) else _MONTHS
    return _NUMBERS.sub("#", header).casefold().replace(" ", "") if _NUMBERS.search(header) else ""


def _families(names: list[str]) -> dict[str, list[str]]:
    """Runs of like headers. Those whose words vary, as a month's name in any language does, go by shape."""
    keys = {name: _family(name) for name in names if _family(name)}
    shapes = {name: re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "#", _header(name))) for name in keys}
    sizes, loose = Counter(keys.values()), Counter[str]()
    loose.update(shapes[name] for name, key in keys.items() if sizes[key] < MIN_ACROSS)
    families: dict[str, list[str]] = {}
    for name, key in keys.items():
        varied = loose[shapes[name]] >= 3 * MIN_ACROSS and (sizes[key] < MIN_ACROSS or key == _DATES)
        families.setdefault(shapes[name] if varied else key, []).append(name)
    return {key: run for key, run in families.items() if len(run) >= MIN_ACROSS}


def _period_columns(table: Table, options: ReadOptions) -> list[str]:
    """The longest run of like headers over numbers, if they are periods and not sellers."""
    numeric = [name for name in table.names if not name.startswith("column ") and _holds_units(table, name)]
    if not (families := _families(numeric)):
        unnamed = [name for name in numeric if not _labels(table, name) and not is_total(name)]
        if options.across and len(unnamed) < 2:
            raise InputError(f"--across needs a column of numbers for each period. {table.overview()}")
        return unnamed if options.across else []

    def merit(key: str) -> tuple[int, ...]:
        names = families[key]
        other = suggests(names[0], "money", "rate", "not demand")
        whole = not held.has_fractions(table, names[0])
        return not other, suggests(names[0], "quantity"), _says_periods(key, names), len(names), whole

    family = max(families, key=merit)
    names = families[family]
    in_runs = set().union(*families.values())
    others = [name for name in table.names if name not in in_runs]
    if not (options.across or _are_periods(table, family, names, others, options.wide)):
        return []
    if rivals := [families[key][0] for key in families if key != family and merit(key) == merit(family)]:
        raise InputError(
            f"the periods run across the columns more than once, from {quoted(names[0])} and from "
            f"{listed(map(quoted, rivals))}: keep only the columns of units"
        )
    return names


def _holds_units(table: Table, name: str) -> bool:
    cells = table.filled(name)
    return table.kind(name) != "date" and (
        table.kind(name) != "text" or set(cells) <= set("-–—") or any(map(str.isdecimal, cells))
    )


def _says_periods(family: str, names: list[str]) -> bool:
    stem = family.replace("#", " ")
    dated = all(map(is_date, _numbers(names)))
    return dated or family in (_DATES, _MONTHS) or (len(stem.strip()) > 1 and suggests(stem, "date"))


def _are_periods(table: Table, family: str, names: list[str], others: list[str], wide: bool) -> bool:
    """Dates are. Other headers are if nothing dates the rows, and they say so or the rows have names."""
    if family == _DATES or all(map(is_date, _numbers(names))):
        return True
    numeric = [name for name in others if table.kind(name) == "number"]
    if numeric and all(held.is_flag(table, name) for name in names):  # a forecaster's dummies
        return False
    dating = [name for name in others if _dates_rows(table, name)]
    texts = [name for name in others if table.kind(name) == "text" and name not in dating]
    if _says_periods(family, names):  # beside a name of the row's own, a date is a fact such as a launch
        return not dating or not all(held.repeats(table, name) for name in texts)
    if dating or wide or suggests(family.replace("#", " "), "seller", "grouping"):
        return False
    if any(suggests(name, "sure units") and not suggests(name, "units or money") for name in numeric):
        return False
    return bool(texts) or any(suggests(name, "grouping", "seller", "key") for name in others)


def _dates_rows(table: Table, name: str) -> bool:
    cells = table.filled(name)[:20]
    timed = is_just(name, "date") or (
        bool(cells) and all(is_date(c) or is_calendar_word(words(c)) for c in cells)
    )
    return timed or table.kind(name) == "date"


def _labels(table: Table, name: str) -> bool:
    return suggests(name, "label", "key", "seller", "grouping") or _is_year(table, name)


def _is_year(table: Table, name: str) -> bool:
    cells = [cell for cell in table.filled(name) if cell.isdecimal()]
    first = name == table.names[0] and not suggests(name, "key", "seller", "grouping")
    return words(name) in YEARS or (
        first and bool(cells) and all(re.fullmatch(r"(19|20)\d\d", c) for c in cells)
    )


def _refuse_measures(table: Table, others: list[str], options: ReadOptions) -> None:
    """Rows of units, revenue and stock must not be added up."""
    for name in others:
        values = list(dict.fromkeys(table.filled(name)))
        chosen = any(words(text).startswith(words(name)) for text in options.where)
        likely = next((value for value in values[:20] if suggests(value, "quantity")), "VALUE")
        kinds = ["money"] + ["not demand"] * (likely != "VALUE")  # Max may be a seller
        odd = [value for value in values[:20] if is_just(value, *kinds)]
        if odd and 1 < len(values) <= 20 and not chosen and not suggests(name, "seller"):
            raise InputError(
                f"the periods run across the columns, and {quoted(name)} has rows of {quoted(odd[0])}, which "
                f"are not units: choose the rows with --where {quoted(f'{name}={likely}')}"
            )


def _numbers(names: list[str]) -> list[str]:
    """What the headers hold from their first digit to their last, as 2025-01 in `units_2025_01`."""
    return ["".join(_NUMBERS.findall(_header(name))).replace("_", "-") for name in names]


def _period_texts(table: Table, periods: list[str]) -> list[str]:
    """Each column's date or number. Headers that give neither, or start again, go by their order."""
    numbers = _numbers(periods)
    for texts in (list(map(_header, periods)), numbers):
        if all(map(is_date, texts)):
            return texts
    if all(text.isdecimal() and len(text) <= 5 for text in numbers) and len(set(numbers)) == len(numbers):
        steps = np.diff(list(map(int, numbers)))
        if (steps > 0).all() or (steps < 0).all() or sorted(periods) == periods:
            return numbers
    table.reading.notes.append("Numbered the periods in the columns' order.")
    return [str(number) for number in range(1, len(periods) + 1)]


def _melted(table: Table, periods: list[str], others: list[str]) -> Table:
    """Period by period. A cell keeps the number of its row, and a row without numbers is a note."""
    loaded = table.load(table.names)

    def holding(pattern: str, names: list[str]) -> Bools:
        return np.asarray(np.any([loaded.frame[name].str.contains(pattern) for name in names], axis=0))

    zeros = holding(r"^\s*[-–—]\s*$", periods) & holding(r"\w", others)  # without a name, dashes are a rule
    filled = holding("[0-9]", periods) | zeros
    frame, empty = loaded.frame[filled], loaded.frame.index[~filled]
    if not len(frame):
        raise InputError("the periods run across the columns, and no row has units for any")
    table.reading.skip(len(empty), "without a number for any period", listed(f"row {row}" for row in empty))
    check_rows(len(frame) * len(periods))
    rows = np.tile(np.arange(len(frame)), len(periods))
    year = next((name for name in others if _is_year(table, name)), None)
    monthly = year is not None and _family(periods[0]) == _MONTHS
    texts = list(map(_header, periods)) if monthly else _period_texts(table, periods)
    headers = pd.Series(texts, dtype=TEXT).repeat(len(frame)).reset_index(drop=True)
    cells = {HEADERS: headers, CELLS: pd.concat([frame[name] for name in periods], ignore_index=True)}
    if year:
        cells["year"] = frame[year].take(rows).reset_index(drop=True)
        cells[HEADERS] = headers + " " + cells["year"] if monthly else headers

    def column(name: str) -> "pd.Series[str]":
        return cells[name] if name in cells else frame[name].take(rows).reset_index(drop=True)

    def load(wanted: Sequence[str]) -> Cells:
        long = pd.DataFrame({name: column(name) for name in wanted})
        return Cells(long.set_axis(frame.index[rows]), loaded.too_wide)

    first = np.flatnonzero(rows < SAMPLE_ROWS / MIN_ACROSS)[:SAMPLE_ROWS]
    names = [*(name for name in others if name != year), *cells]
    return Table({name: column(name).take(first).tolist() for name in names}, load, table.reading)
