"""Which sellers of a log to keep: those that a user names, or the largest."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from alloc_env.support.arrays import Bools
from alloc_env.support.errors import InputError
from experiments.phrases import listed, quoted
from experiments.reader.names import seller_key
from experiments.reader.options import Reading
from experiments.reader.rows import Rows


def named_sellers(names: list[str], only: Sequence[str], exclude: Sequence[str]) -> Bools:
    """Which of `names` are left by `--only` and `--exclude`."""
    index = {seller_key(name): number for number, name in enumerate(names)} if only or exclude else {}
    chosen = np.ones(len(names), dtype=bool)
    for option, given in (("--only", only), ("--exclude", exclude)):
        if unknown := [name for name in given if seller_key(name) not in index]:
            known = listed(map(quoted, names), 20)
            raise InputError(f"{option}: there is no seller {quoted(unknown[0])}. The sellers are {known}")
        if given:
            named = np.isin(np.arange(len(names)), [index[seller_key(name)] for name in given])
            chosen &= named == (option == "--only")
    return chosen


def of_the_largest(rows: Rows, top: int, reading: Reading) -> Bools:
    """The rows of the `top` sellers with the most units in each group."""
    sellers = int(rows.seller.max()) + 1
    codes, pairs = pd.factorize(rows.group.astype(np.int64) * sellers + rows.seller, sort=True)
    totals = np.bincount(codes, rows.units)
    ranks = pd.Series(totals).groupby(pairs // sellers).rank(method="first", ascending=False)
    kept = ranks.to_numpy() <= top
    if not kept.all() and totals.sum() > 0:
        among = "sellers of each group" if "group" in reading.columns else f"of {len(pairs):,} sellers"
        reading.notes.append(
            f"Audited the {top:,} largest {among}, who have {totals[kept].sum() / totals.sum():.1%} of the "
            "units. Shares are among them, and the verdict says nothing of the rest."
        )
    return kept[codes]
