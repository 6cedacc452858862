"""Write simulated counts as an order log that `alloc-env audit` reads."""

import os
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.support.errors import InputError
from alloc_env.support.text import one_line
from experiments.reader.values.names import seller_key
from experiments.reader.values.numbers import number_text
from experiments.spreadsheets import write_csv


def write_log(path: str | os.PathLike[str], counts: ArrayLike, seller_names: Sequence[str]) -> None:
    """Write a row for each period and seller of a [periods, sellers] table, with periods numbered from 1.

    Names that the reader would take for one seller get the seller's number after them.
    """
    table = np.asarray(counts, dtype=float)
    if table.ndim != 2 or table.shape[1] != len(seller_names) or not np.isfinite(table).all():
        raise InputError(
            f"counts must be finite, with a column for each of the {len(seller_names)} names; "
            f"got shape {table.shape}"
        )
    names: dict[str, str] = {}
    for number, given in enumerate(seller_names, start=1):
        name = one_line(given) or str(number)
        while seller_key(name) in names:
            name = f"{name} ({number})"
        names[seller_key(name)] = name
    rows = (
        (period, name, Decimal(number_text(units)))
        for period, row in enumerate(table, start=1)
        for name, units in zip(names.values(), row.tolist(), strict=True)
    )
    write_csv(Path(path), ("period", "seller", "quantity"), rows)
