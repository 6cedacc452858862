"""Which rows a user wants: `--where`, the question that calls for it, and the choice of sellers.

A stock ledger has receipts beside issues, and a spreadsheet may have a row of prices above each row of units.
So the reader asks if an unused column splits the rows into kinds whose median quantities differ widely, or if
one kind is called `Price` or `Stock` beside one of units. Sellers and products may differ in size.
"""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from alloc_env.support.errors import InputError
from experiments.phrases import quoted, quoted_list
from experiments.reader.column import CELLS, SELLERS, Column
from experiments.reader.names import MAX_NAMES, catch_alls, clean_name, seller_key
from experiments.reader.options import either
from experiments.reader.rows import Rows
from experiments.reader.statuses import fate
from experiments.reader.words import MEASURES, NOT_UNITS, is_just, only_says, suggests

MAX_KINDS = 24
UNLIKE = 4  # the ratio of two kinds' median quantities
MAX_COMPARED = 200_000  # rows

Conditions = dict[Column, dict[str, bool]]  # whether each value is wanted


def parse_conditions(rows: Rows) -> Conditions:
    conditions: Conditions = {}
    for text in rows.options.where:
        match = re.fullmatch(r"(.*?[^<>\s])\s*(!=|==?)(.*)", text, re.DOTALL)
        if not match:
            raise InputError(f"--where should be COLUMN=VALUE or COLUMN!=VALUE, got {quoted(text)}")
        conditions.setdefault(rows.table.column(match[1], "--where"), {})[match[3].strip()] = match[2] != "!="
    return conditions


def apply_conditions(rows: Rows, conditions: Conditions) -> None:
    """Keep the rows with one of each column's `=` values, or any for `*`, and none of its `!=` values."""
    for column, values in conditions.items():
        codes, cells = column.coded
        keys = np.array(list(map(_key, cells)), dtype=object)
        passing = np.full(len(cells), "*" in values or not any(values.values()))
        for value, wanted in values.items():
            named = keys == _key(value)
            passing[named] = wanted
            if wanted:
                rows.asked.setdefault(column, set()).add(seller_key(value))
            if value != "*" and not named.any():
                absent = (
                    f"--where: no row has {quoted(value)} in {column}, which holds {quoted_list(cells, 12)}"
                )
                if wanted:
                    raise InputError(absent)
                rows.note(f"{absent}.")
        rows.leave_out(~passing[codes], "left out by --where", f"by {column}")


def _key(cell: str) -> str:
    """Case and spacing do not count, and 2.0 is 2."""
    return re.sub(r"^(-?[0-9]+)\.0+$", r"\1", seller_key(clean_name(cell)))


def refuse_unlike_kinds(rows: Rows, conditions: Conditions) -> None:
    """Ask about a column that splits the rows as receipts and issues do, or prices and units."""
    drawn = np.random.default_rng(0).random(len(rows.used)) < MAX_COMPARED / len(rows.used)
    places = np.flatnonzero(drawn & rows.used & (rows.units != 0))
    if not rows.quantity or pd.Index((rows.days * MAX_NAMES + rows.sellers)[places]).is_unique:
        return  # no two rows are added up
    turned = rows.quantity.name == CELLS
    for column in rows.free:
        known = column in conditions or column.name == SELLERS or only_says(column.name, "seller", "identity")
        # In a table that was turned, any other number is such as a row's total.
        measure = column.kind == "number" and (turned or column.says("calendar", *MEASURES))
        if not (known or measure) and len(column.distinct) <= MAX_KINDS:
            groups = pd.Series(rows.units[places]).groupby(pd.Index(column.cells.take(places)))
            if 1 < groups.ngroups <= MAX_KINDS:
                _compare_kinds(column, groups.agg(["median", "size", "sum"]), turned)


def _compare_kinds(column: Column, kinds: pd.DataFrame, turned: bool) -> None:
    """The small kind must have a tenth of the rows, and the large one a tenth of the units."""
    kinds = kinds[(kinds.index.map(fate) == "") & (kinds["size"] >= 3)].sort_values("median", key=abs)
    shares = kinds / abs(kinds).sum()
    typical = kinds["median"]
    unlike = typical[shares["sum"] >= 0.1].max() >= UNLIKE * typical[shares["size"] >= 0.1].min()
    counting = [value for value in kinds.index if suggests(value, "quantity")]
    others = [one for one in kinds.index if only_says(one, "money", "of demand") or is_just(one, *NOT_UNITS)]
    named = bool(others and (counting or turned))
    if named or (unlike and not only_says(column.name, "grouping", "identity")):
        found = ", ".join(f"{size:g} for {quoted(str(value))}" for value, size in typical.items())
        likely = [*counting, *kinds.index][0]
        offers = either(
            f"--where {quoted(f'{column.name}={likely}')} or the like to choose the units sold",
            f"--where {quoted(column.name + '=*')} if all are sales",
            swap=not named,
        )
        raise InputError(
            f"{column} splits the rows into kinds that may not add up, with typical quantities of {found}. "
            f"Pass {offers}"
        )


def choose_sellers(rows: Rows, only: Sequence[str], exclude: Sequence[str]) -> list[str]:
    """Apply `--only` and `--exclude`, and give the sellers whom they leave out."""
    keys = pd.Index(map(seller_key, rows.seller_names))
    for name in (*only, *exclude):
        if seller_key(name) not in keys:
            raise InputError(
                f"{'--only' if name in only else '--exclude'}: there is no seller {quoted(name)}. "
                f"The sellers are {quoted_list(rows.seller_names, 20)}"
            )
    chosen = (keys.isin(map(seller_key, only)) | (not only)) & ~keys.isin(map(seller_key, exclude))
    rows.leave_out(~chosen[rows.sellers], "of sellers left out by --only or --exclude")
    present = pd.unique(rows.sellers[rows.used])
    doubtful = present[catch_alls(keys)[present]]
    if len(doubtful) and rows.seller and not (only or rows.seller in rows.asked):
        name = quoted(rows.seller_names[doubtful[0]])
        raise InputError(
            f"{name} in {rows.seller} may stand for no seller, or for several. Pass --exclude {name} if so, "
            f"or --where {quoted(rows.seller.name + '=*')} if it is one seller"
        )
    idle = np.setdiff1d(np.flatnonzero(chosen), present)
    if len(idle):
        rows.note(
            f"Left out, as no row of theirs was used: {quoted_list(rows.seller_names[i] for i in idle)}."
        )
    return list(compress(rows.seller_names, ~chosen))


def keep_largest(rows: Rows, top: int) -> None:
    """Keep the `top` sellers with the most units in each group."""
    sellers = len(rows.seller_names)
    codes, pairs = pd.factorize((rows.groups * sellers + rows.sellers)[rows.used], sort=True)
    totals = pd.Series(np.bincount(codes, rows.units[rows.used]))
    small = totals.groupby(pairs // sellers).rank(method="first", ascending=False).to_numpy() > top
    if small.any() and totals.sum() > 0:
        among = "sellers of each group" if rows.group else f"of {len(pairs):,} sellers"
        rows.note(
            f"Audited the {top:,} largest {among}, who have {totals[~small].sum() / totals.sum():.1%} of the "
            "units. Shares are among them, and the verdict says nothing of the rest."
        )
    gone = rows.used.copy()
    gone[rows.used] = small[codes]
    rows.leave_out(gone, "of sellers left out by --top")
