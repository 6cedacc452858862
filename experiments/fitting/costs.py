"""Sellers' costs from a user's table, and placeholders for the prices that nobody gave."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from alloc_env.scenarios import load_scenario
from alloc_env.scenarios.scenario import Platform, Seller
from alloc_env.support.errors import InputError
from experiments.phrases import quoted
from experiments.reader.column import Column, best_named, shown
from experiments.reader.names import clean_name, is_total, seller_key
from experiments.reader.options import Reading, ReadOptions
from experiments.reader.table import Source, Table, open_table

REQUIRED = ("holding", "backorder", "fulfillment")
OPTIONAL = ("capacity", "lead_time_fbm", "lead_time_fbp")


def read_sellers(source: Source, options: ReadOptions) -> tuple[list[Seller], Reading]:
    """A seller for each row. A faulty row is refused, since leaving a seller out changes the market."""
    with open_table(source, options, REQUIRED) as table:
        reading = table.reading
        columns = _choose_columns(table)
        table.keep_whole(columns)
        first = next(iter(columns.values()))
        names = [clean_name(cell) if "name" in columns else "" for cell in first.cells]
        numbers = pd.DataFrame(
            {role: table.numbers(columns[role].cells, options.decimal) for role in columns if role != "name"},
            first.cells.index,
        )
        used = _seller_rows(numbers[list(REQUIRED)].to_numpy(), names)
        reading.skip(~used, "of notes or totals", first.examples(~used))
        for role in map(str, numbers):
            column = columns[role]
            bad = used & np.isnan(numbers[role].to_numpy()) & (~column.blank | (role in REQUIRED))
            if bad.any():
                raise InputError(f"{column} needs a number in {column.examples(bad)}")
        sellers = [
            Seller.from_dict(dict(row.dropna(), name=name or None), f"row {number}")
            for name, (number, row) in compress(zip(names, numbers.iterrows(), strict=True), used)
        ]
        if len(sellers) < 2:
            raise InputError(f"a market needs at least 2 sellers, and the table has {len(sellers)}")
        seen = set()
        for name in filter(None, compress(names, used)):
            if seller_key(name) in seen:
                raise InputError(f"seller {quoted(name)} has two rows: keep one, or name them apart")
            seen.add(seller_key(name))
        reading.rows_used = len(sellers)
        return sellers, reading


def _choose_columns(table: Table) -> dict[str, Column]:
    chosen = {}
    for role in (*REQUIRED, *OPTIONAL):
        found = best_named(table.columns, role)
        if len(found) > 1:
            raise InputError(f"{role} could be any of {shown(found)}: name one just {role}")
        if found:
            chosen[role] = found[0]
    if missing := [role for role in REQUIRED if role not in chosen]:
        raise InputError(f"a seller table needs a column named {' and '.join(missing)}. {table.overview()}")
    free = [column for column in table.columns if column not in chosen.values()]
    names = best_named(free, "name") or [column for column in free if column.kind == "text"]
    return {"name": names[0]} | chosen if names else chosen


def _seller_rows(costs: np.ndarray, names: list[str]) -> np.ndarray:
    """All rows but a last total, and notes above the first costs or below the last."""
    priced = np.flatnonzero(~np.isnan(costs).all(axis=1))
    prose = np.array(list(map(_reads_as_a_note, names)), dtype=bool)
    named = np.array([bool(name) and not is_total(name) for name in names], dtype=bool)
    # A seller without costs is a fault, and no note.
    used: np.ndarray = named & (~prose | prose[priced].all())
    if len(priced):
        last = priced[-1]
        summed = len(priced) > 2 and not names[last] and np.allclose(costs[last], np.nansum(costs[:last], 0))
        used[priced[0] : last + 1] = True
        used[last] = not (summed or is_total(names[last]))
    return used


def _reads_as_a_note(text: str) -> bool:
    """Whether the text is like "In euros", "* estimated" or "Source: ERP", and unlike "West Coast Ltd"."""
    words = text.split()
    return len(words) > 4 or (len(words) > 1 and words[-1].islower()) or bool(re.search(r"^\W|:", text))


def placeholder_platform(sellers: Sequence[Seller]) -> Platform:
    """The prices of the `paper` scenario, moved to the scale of these sellers' costs.

    As there, FBP fulfills a little more cheaply than any seller, and stores a little more dearly.
    """
    paper = load_scenario("paper")
    ours, theirs = (
        np.array([[s.fulfillment, s.holding] for s in group]) for group in (sellers, paper.sellers)
    )
    fulfilling = ours[:, 0].min() / theirs[:, 0].min()
    dearest, storing = ours.max(axis=0) / theirs.max(axis=0)
    selling = max(dearest, storing)
    scales = {
        "margin": selling,
        "commission": selling,
        "fulfillment_fee": fulfilling,
        "storage_fee": storing,
        "fulfillment_payoff": fulfilling,
        "storage_payoff": storing,
    }
    prices = {key: float(f"{getattr(paper.platform, key) * scale:.3g}") for key, scale in scales.items()}
    return Platform.from_dict(prices, "placeholder prices")
