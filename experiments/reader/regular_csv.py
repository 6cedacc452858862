"""Long CSV files without surprises, which Arrow reads several times faster than the csv module."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from experiments.reader.grids import Delimited
from experiments.reader.headers import Layout
from experiments.reader.text_columns import as_cells


def read_regular(text: Delimited, layout: Layout, positions: dict[str, int]) -> pd.DataFrame | None:
    """Those columns by row number, or None unless every line is one row with a cell for each column."""
    data, separator = text
    if b'"' in data and re.search(b"(?:^|[\n" + re.escape(separator.encode()) + b']) +"', data):
        return None
    names = [str(i) for i in range(layout.width)]
    parts: dict[int, list[pa.Array]] = {i: [] for i in positions.values()}
    filled = []
    try:
        for batch in csv.open_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, skip_rows=layout.start, column_names=names),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        ):
            filled.append(_filled(batch))
            for i, chunks in parts.items():
                chunks.append(pc.utf8_ltrim(batch.column(i), " "))
    except pa.ArrowInvalid:
        return None
    used = np.concatenate(filled)
    if layout.start + len(used) != data.count(b"\n") + (not data.endswith(b"\n")):
        return None
    frame = pd.DataFrame({name: as_cells(pa.chunked_array(parts[i])) for name, i in positions.items()})
    frame = frame.set_axis(np.arange(len(used)) + layout.start + 1)
    return frame if used.all() else frame[used]


def _filled(batch: pa.RecordBatch) -> np.ndarray:
    filled = np.zeros(len(batch), dtype=bool)
    for column in batch.columns:
        filled |= pc.binary_length(pc.utf8_trim_whitespace(column)).to_numpy() > 0
        if filled.all():
            break
    return filled
