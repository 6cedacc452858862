"""Agreed shares from a user's table: a row for each seller, or for each group and seller."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools, Floats
from alloc_env.support.errors import InputError
from experiments.phrases import amount, quoted, quoted_list
from experiments.reader.column import Column, best_named, shown
from experiments.reader.names import clean_name, is_total, seller_key
from experiments.reader.options import Reading, ReadOptions
from experiments.reader.table import Source, Table, open_table
from experiments.reader.words import name_key

ShareSource: TypeAlias = "Source | Mapping[Any, float]"


@dataclass(frozen=True)
class AgreedShares:
    by_group: dict[str, dict[str, float]]  # by a group's key, or by "" for every group; then by seller
    reading: Reading

    def of(self, group: str) -> dict[str, float] | None:
        return self.by_group.get(seller_key(group), self.by_group.get(""))


def read_shares(source: ShareSource, options: ReadOptions, within: str | None) -> AgreedShares:
    """Fractions, percentages or any other weights. A column named as `within` gives each group its own."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["seller", "share"])
    with open_table(source, options, ("seller", "share")) as table:
        reading = table.reading
        columns = _choose_columns(table, within)
        table.keep_whole(columns)
        names = list(map(clean_name, columns["seller"].cells))
        groups = columns["group"].cells if "group" in columns else [""] * len(names)
        shares = _numbers(table, columns["share"].cells, options)
        used = _seller_rows(shares, names)
        reading.skip(~used, "of notes or totals", columns["seller"].examples(~used))
        bad = used & ~(shares >= 0)
        if bad.any():
            raise InputError(f"a share must be a number of 0 or more, in {columns['share'].examples(bad)}")
        bad = used & (np.array(names) == "")
        if bad.any():
            raise InputError(f"a share needs its seller's name, in {columns['seller'].examples(bad)}")
        by_group: dict[str, dict[str, float]] = {}
        seen = set()
        for cell, name, share in compress(zip(groups, names, shares, strict=True), used):
            group = seller_key(clean_name(cell))
            if (group, seller_key(name)) in seen:
                raise InputError(
                    f"seller {quoted(name)} has two rows: keep one, or give each group its own shares "
                    "in a column that has the name passed to --within"
                )
            seen.add((group, seller_key(name)))
            by_group.setdefault(group, {})[name] = share
        reading.rows_used = len(seen)
        sums = [sum(own.values()) for own in by_group.values()]
        if odd := [total for total in sums if min(abs(total - 1), abs(total / 100 - 1)) > 0.015]:
            reading.notes.append(f"The shares sum to {amount(odd[0])}, and were taken as proportions.")
        return AgreedShares(by_group, reading)


def _choose_columns(table: Table, within: str | None) -> dict[str, Column]:
    groups = [one for one in table.columns if within and name_key(one.name) == name_key(within)]
    free = [one for one in table.columns if one not in groups]
    numeric = [one for one in free if one.kind == "number"]
    sellers = best_named(free, "seller") or best_named(free, "name")
    shares = best_named(numeric, "share") or [one for one in numeric if one not in sellers] or numeric[-1:]
    if len(shares) == 2 == len(free):  # numbered sellers, and no header
        shares = shares[1:]
    rest = [one for one in free if one not in shares]
    sellers = [one for one in sellers if one in rest] or rest
    for role, found in (("seller", sellers), ("share", shares)):
        if len(found) != 1:
            doubt = f"could be any of {shown(found)}" if found else "has no column"
            raise InputError(f"the {role} {doubt}: name one column just {role}. {table.overview()}")
    return {"seller": sellers[0], "share": shares[0]} | ({"group": groups[0]} if groups else {})


def _numbers(table: Table, cells: "pd.Series[str]", options: ReadOptions) -> Floats:
    """40% beside 0.6 is 0.4, and beside 60 it is 40."""
    percent = cells.str.contains("%", regex=False).to_numpy(bool)
    decimal = options.decimal or ("point" if table.reading.form.startswith("commas") else None)
    values = table.numbers(cells.str.replace("%", "", regex=False), decimal)
    return values if (values[~percent] > 1).any() else np.where(percent, values / 100, values)


def _seller_rows(shares: Floats, names: list[str]) -> Bools:
    """All rows but a total, and notes below the last share."""
    used: Bools = np.arange(len(shares)) <= np.flatnonzero(~np.isnan(shares)).max(initial=-1)
    for i in np.flatnonzero(used)[-1:]:
        called = is_total(names[i]) or not names[i]
        used[i] = not (called and i > 1 and np.isclose(shares[i], shares[:i].sum(), rtol=0.02))
    for i in np.flatnonzero(~used):  # a note is a sentence, and a seller without a share is a fault
        used[i] = np.isnan(shares[i]) and 0 < len(names[i].split()) < 4 and not is_total(names[i])
    return used


def with_shares(
    counts: pd.DataFrame, agreed: Mapping[str, float], left_out: list[str] | None
) -> tuple[pd.DataFrame, Floats]:
    """`counts`, and its sellers' agreed shares among themselves.

    A seller with a share and no orders gets a column of zeros, unless it is `left_out` or that is None.
    """
    shares = {seller_key(name): share for name, share in agreed.items()}
    unowed = [name for name in counts.columns if not shares.get(seller_key(name))]
    if missing := quoted_list(name for name in unowed if counts[name].any()):
        raise InputError(
            f"--shares gives no share to {missing}, with orders in the log. Add a row for each, or "
            f"leave them out with --exclude or --top. It names {quoted_list(agreed, 10)}"
        )
    counts = counts.drop(columns=unowed)
    if left_out is not None:
        known = set(map(seller_key, [*counts.columns, *left_out]))
        starved = [name for name, share in agreed.items() if share and seller_key(name) not in known]
        counts = counts.reindex(columns=[*counts.columns, *starved], fill_value=0.0)
    owed = np.array([shares[seller_key(name)] for name in counts.columns])
    return counts, owed / owed.sum()
