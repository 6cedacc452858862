"""Period numbers that start again, as weeks do each year."""

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import plural, quoted
from experiments.reader.column import repeats
from experiments.reader.options import Restarts
from experiments.reader.table import Table
from experiments.reader.vocabulary import YEARS
from experiments.reader.words import suggests, words

_ROUNDS = {*YEARS, "fy", "season", "episode", "cycle"}
_LAST = dict.fromkeys(("week", "wk", "woche", "kw", "semaine", "semana"), (52, 53))
_LAST |= dict.fromkeys(("month", "monat", "mois", "mes"), (12, 12))


def numbered_on(table: Table, periods: Floats, rows: np.ndarray, choice: Restarts | None) -> Floats:
    """`periods`, with each new round numbered on from the last.

    Numbers that start again for each seller or product are one round, and so are those of a shuffled file.
    """
    known = ~np.isnan(periods)
    numbers, date = periods[known], table.reading.columns["date"]
    if (
        choice == "sum"
        or not len(numbers)
        or (not (np.diff(np.sort(numbers)) == 0).any() and _in_order(numbers))
    ):
        return periods
    found = _by_year(table, numbers, known) or _by_position(table, numbers, known)
    if found is None:
        return periods
    rounds, cause = found
    yearly = any(numbers.max() in _LAST.get(word, ()) for word in words(date).split())
    row = rows[known][np.argmax(rounds != rounds[0])]
    if not cause and not yearly:
        if len(set(zip(numbers, rounds, strict=True))) == len(set(numbers)) and choice is None:
            return periods  # no number comes twice, so the rows are only out of order
        if choice is None:
            raise InputError(
                f"the numbers in {quoted(date)} start again at row {row}. Pass --restarts continue if later "
                "periods follow, or --restarts sum if rows with one number belong to one period"
            )
    lengths = pd.Series(numbers).groupby(rounds).max().to_numpy() - numbers.min() + 1
    table.reading.notes.append(
        f"The numbers in {quoted(date)} start again {plural(len(lengths) - 1, 'time')}{cause}, first at "
        f"row {row}. Numbered the later periods on; --restarts sum adds up rows with one number."
    )
    result = periods.copy()
    result[known] += (np.cumsum(lengths) - lengths)[rounds]
    return result


def _in_order(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _by_year(table: Table, numbers: Floats, known: Bools) -> tuple[np.ndarray, str] | None:
    """Each row's round by a column of years, unless the numbers run on through the years."""
    free = (name for name in table.names if name not in table.reading.columns.values())
    name = next((name for name in free if words(name).removeprefix("fiscal ") in _ROUNDS), None)
    if name is None:
        return None
    years = table.load([name]).frame[name][known].str.strip()
    if years.str.isdecimal().all():
        rounds = pd.factorize(years.str.zfill(9), sort=True)[0]
    else:
        rounds = pd.factorize(years)[0]
    spans = pd.Series(numbers).groupby(rounds).agg(["min", "max"]).to_numpy()
    return (rounds, f" with {quoted(name)}") if (spans[1:, 0] < spans[:-1, 1]).any() else None


def _by_position(table: Table, numbers: Floats, known: Bools) -> tuple[np.ndarray, str] | None:
    """Each row's round, counted by the long falls among the rows of its own seller or product."""
    steps = np.diff(numbers)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if not min(rises, falls) or min(rises, falls) > 0.26 * (rises + falls):
        return None
    backwards = falls > rises
    turns = steps > 0 if backwards else steps < 0
    keys = _blocks(table, known, turns)
    by_key = pd.Series(-numbers if backwards else numbers).groupby(keys)
    again = (by_key.diff() < -np.ptp(numbers) / 2).groupby(keys).cumsum().to_numpy()
    lengths = pd.Series(numbers).groupby(again).nunique()
    if (
        len(lengths) == 1
        or lengths.median() < 3
        or (np.diff(numbers[np.argsort(again, kind="stable")]) == 0).all()
    ):
        return None
    if len(lengths) > 2 and lengths.iloc[1:-1].min() < lengths.max() / 2:
        return None  # late entries, each of which breaks the run
    return (again.max() - again if backwards else again), ""


def _blocks(table: Table, known: Bools, turns: Bools) -> np.ndarray:
    """A code for each row's values in the labels that change mostly where the numbers turn back."""
    columns = table.reading.columns
    names = [
        name
        for name in table.names
        if name not in (columns["date"], columns.get("quantity"))
        and repeats(table, name)
        and (
            table.kind(name) == "text"
            or name in columns.values()
            or suggests(name, "label", "seller", "grouping")
        )
    ]
    keys = np.zeros(len(turns) + 1, dtype=np.int64)
    for _, cells in table.load(names).frame[known].items() if names else ():
        codes = pd.factorize(cells)[0]
        changes = np.diff(codes) != 0
        if changes.any() and turns[changes].mean() >= 0.5:
            keys = pd.factorize(keys * (codes.max() + 1) + codes)[0]
    return keys
