"""Tables whose columns come with names: DataFrames and Parquet files."""

import json
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from alloc_env.support.errors import InputError
from experiments.reader.decoding import detect_encoding, open_text
from experiments.reader.grids import cell_text
from experiments.reader.limits import MAX_BYTES, MAX_ROWS, check_rows, too_large
from experiments.reader.text_columns import TEXT

MAX_COLUMN_BYTES = MAX_BYTES // 2


class Records(NamedTuple):
    form: str
    names: list[str]
    column: Callable[[int, int | None], "pd.Series[str]"]  # by position: its first cells, or all of them


def frame_records(source: "pd.DataFrame | pd.Series[Any]", form: str = "DataFrame") -> Records:
    if source.empty:
        raise InputError("it is empty")
    check_rows(len(source))
    frame = source.to_frame(source.name or "quantity") if isinstance(source, pd.Series) else source
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated or any(frame.index.names) or (frame.shape[1] == 1 and form == "DataFrame"):
        levels = [str(name or ("date" if dated else "period")) for name in frame.index.names]
        if not set(levels) <= set(frame.columns):
            frame = frame.rename_axis(index=levels).reset_index(allow_duplicates=True)
    return Records(form, list(map(str, frame.columns)), lambda i, rows: _as_text(frame.iloc[:rows, i]))


def _as_text(column: "pd.Series[Any]", encoding: str | None = None) -> "pd.Series[str]":
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if pd.api.types.is_datetime64_any_dtype(column):
        column = column.dt.tz_localize(None).dt.floor("D")
    if isinstance(column.dtype, pd.StringDtype):
        return column.astype(TEXT).fillna("")
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # cells such as lists, which cannot be hashed
        codes, distinct = pd.factorize(column.map(str))
    binary = len(distinct) > 0 and all(isinstance(value, bytes) for value in distinct)
    texts = _decoded(list(distinct), encoding) if binary else list(map(cell_text, distinct))
    texts.append("")  # a missing value has code −1
    if np.array(list(map(len, texts)))[codes].sum() > MAX_COLUMN_BYTES:
        raise too_large(MAX_COLUMN_BYTES, "bytes in one column")
    return pd.Series(pd.array(texts, dtype=TEXT)[codes])


def _decoded(values: list[bytes], encoding: str | None) -> list[str]:
    """Text that was stored as binary. Other bytes, such as a UUID's, are spelled in hexadecimal."""
    joined = b"\n".join(value.rstrip(b"\0") for value in values)  # cells of fixed width are padded
    if encoding is None and re.search(b"[\0-\x08\x0e-\x1a]", joined):
        return [value.hex() for value in values]
    encoding = encoding or detect_encoding(joined)
    return [open_text(value, encoding).read().rstrip("\0") for value in values]


def _first_rows(batches: Iterable[pa.RecordBatch], rows: int) -> pa.Table:
    """A batch may be shorter than was asked: one of text ends with its row group."""
    taken, count = [], 0
    for batch in batches:
        taken.append(batch)
        if (count := count + len(batch)) >= rows:
            break
    return pa.Table.from_batches(taken).slice(0, rows)


def _period_frequency(field: pa.Field) -> str | None:
    """pandas saves periods as numbers, under a type that Arrow knows only once pandas has registered it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(about[b"ARROW:extension:metadata"])["freq"])
    return None


def _as_series(table: pa.Table) -> "pd.Series[Any]":
    """The table's one column."""
    while pa.types.is_struct(table.schema.types[0]):
        table = table.flatten()
    cells = table.column(0)
    if frequency := _period_frequency(table.field(0)):
        ordinals = cells.cast(pa.int64()).fill_null(np.iinfo(np.int64).min)  # which is NaT's
        return pd.Series(pd.PeriodIndex.from_ordinals(ordinals.to_numpy(), freq=frequency))
    series: pd.Series[Any] = cells.to_pandas(date_as_object=False, integer_object_nulls=True)
    return series


def parquet_records(data: bytes, encoding: str | None = None) -> Records:
    """Only the columns in use are unpacked, and repeated text stays packed until it is measured."""
    import pyarrow.parquet as pq

    damaged = InputError("the Parquet file is damaged or cut short: download or save it again")
    try:
        about = pq.read_metadata(pa.BufferReader(data))
        leaves = [about.schema.column(i) for i in range(about.num_columns)]
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=[leaf.path for leaf in leaves])
        parts = map(about.row_group, range(about.num_row_groups))
        sizes = [[part.column(i).total_uncompressed_size for i in range(len(leaves))] for part in parts]
    except (pa.ArrowException, OSError, ValueError):
        raise damaged from None
    if not about.num_rows:
        raise InputError("the file is empty")
    check_rows(about.num_rows)
    fixed = [about.num_rows * max(leaf.length, 0) for leaf in leaves]
    if np.sum(sizes) > MAX_BYTES or max(*np.sum(sizes, axis=0), *fixed) > MAX_COLUMN_BYTES:
        raise too_large(MAX_COLUMN_BYTES, f"bytes in one column or {MAX_BYTES:,} in all")
    paths = [leaf.path for leaf in leaves if not leaf.max_repetition_level]  # lists fit no cell

    def column(i: int, rows: int | None) -> "pd.Series[str]":
        try:
            batches = file.iter_batches(rows or MAX_ROWS, columns=[paths[i]], use_threads=False)
            return _as_text(_as_series(_first_rows(batches, rows or MAX_ROWS)), encoding)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError):
            raise damaged from None

    index = {str(name) for name in paths if name.startswith("__index_level_")}
    fields = map(file.schema_arrow.field, index)
    dated = {field.name for field in fields if pa.types.is_temporal(field.type) or _period_frequency(field)}
    paths = [name for name in paths if name not in index - dated]  # pandas saves its row labels too
    return Records("Parquet", ["date" if name in dated else name for name in paths], column)
