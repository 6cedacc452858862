"""Columns of text, indexed by row number. They are held in Arrow, so that millions of cells are cheap."""

import numpy as np
import pandas as pd
import pyarrow as pa

from alloc_env.support.arrays import Bools, Floats
from experiments.phrases import listed, quoted

TEXT = pd.StringDtype("pyarrow")


def as_cells(strings: "pa.Array | pa.ChunkedArray") -> "pd.Series[str]":
    return pd.Series(pd.arrays.ArrowStringArray(strings))


def as_floats(plain: "pd.Series[str]") -> Floats:
    """Numbers spelled as a programmer would, converted in bulk."""
    return np.asarray(plain.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan), dtype=np.float64)


def examples(cells: "pd.Series[str]", among: Bools) -> str:
    """The first few of those cells, with their rows."""
    shown = cells.iloc[np.flatnonzero(among)[:3]]
    items = (f"row {row} ({quoted(cell) if cell.strip() else 'empty'})" for row, cell in shown.items())
    return listed(items, total=int(among.sum()))
