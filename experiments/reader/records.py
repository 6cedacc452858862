"""Tables whose columns come with names: DataFrames, Parquet files and JSON records."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd
import pyarrow as pa

from alloc_env.errors import InputError
from experiments.reader.grids import cell_text
from experiments.reader.limits import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, too_large
from experiments.reader.text_columns import TEXT, as_cells

MAX_RECORD_CELLS = 100_000_000
MAX_COLUMN_BYTES = MAX_BYTES // 2
JSON_START = re.compile(r'\s*(?:\[\s*)?\{\s*"(?:[^"\\]|\\.)*"\s*:')

_CHUNK = 20_000  # records


class Records(NamedTuple):
    form: str
    names: list[str]
    column: Callable[[int, int | None], "pd.Series[str]"]  # by position: its first cells, or all of them


def frame_records(source: "pd.DataFrame | pd.Series[Any]", form: str = "DataFrame") -> Records:
    if source.empty:
        raise InputError("it is empty")
    _check_rows(len(source))
    frame = source.to_frame(source.name or "quantity") if isinstance(source, pd.Series) else source
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated or any(frame.index.names) or (frame.shape[1] == 1 and form == "DataFrame"):
        levels = [str(name or ("date" if dated else "period")) for name in frame.index.names]
        if not set(levels) <= set(frame.columns):
            frame = frame.rename_axis(index=levels).reset_index(allow_duplicates=True)
    return Records(form, list(map(str, frame.columns)), lambda i, rows: _as_text(frame.iloc[:rows, i]))


def _check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"it has over {MAX_ROWS:,} rows, the limit: sum them by day and seller first")


def _as_text(column: "pd.Series[Any]") -> "pd.Series[str]":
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
    texts = [*map(cell_text, distinct), ""]  # a missing value has code −1
    if np.array(list(map(len, texts)))[codes].sum() > MAX_COLUMN_BYTES:
        raise too_large(MAX_COLUMN_BYTES, "bytes in one column")
    return pd.Series(pd.array(texts, dtype=TEXT)[codes])


def parquet_records(data: bytes) -> Records:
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
    _check_rows(about.num_rows)
    fixed = [about.num_rows * max(leaf.length, 0) for leaf in leaves]
    if np.sum(sizes) > MAX_BYTES or max(*np.sum(sizes, axis=0), *fixed) > MAX_COLUMN_BYTES:
        raise too_large(MAX_COLUMN_BYTES, f"bytes in one column or {MAX_BYTES:,} in all")
    paths = [leaf.path for leaf in leaves if not leaf.max_repetition_level]  # lists fit no cell

    def column(i: int, rows: int | None) -> "pd.Series[str]":
        try:
            batches = file.iter_batches(rows or MAX_ROWS, columns=[paths[i]], use_threads=False)
            table = pa.Table.from_batches(islice(batches, 1 if rows else None))
            while pa.types.is_struct(table.schema.types[0]):
                table = table.flatten()
            return _as_text(table.column(0).to_pandas(date_as_object=False, integer_object_nulls=True))
        except (pa.ArrowException, OSError, UnicodeError):
            raise damaged from None

    index = {str(name) for name in paths if name.startswith("__index_level_")}
    dated = {name for name in index if pa.types.is_temporal(file.schema_arrow.field(name).type)}
    paths = [name for name in paths if name not in index - dated]  # pandas saves its row labels too
    return Records("Parquet", ["date" if name in dated else name for name in paths], column)


def json_records(file: TextIO) -> Records:
    """A record on each line, or one list of records. Nested keys are joined by dots.

    Arrow's reader would move times to UTC, and so to other days, and refuses a key whose type varies.
    """
    records, rows = _json_objects(file), 0
    columns: dict[str, list[pa.Array]] = {}
    while chunk := [dict(_flat(record)) for record in islice(records, _CHUNK)]:
        names = dict.fromkeys([*columns, *(name for record in chunk for name in record)])
        if len(names) > MAX_COLUMNS or len(names) * (rows + len(chunk)) > MAX_RECORD_CELLS:
            raise too_large(MAX_RECORD_CELLS, f"cells or {MAX_COLUMNS:,} keys")
        for name in names:
            if name not in columns:
                columns[name] = [pa.repeat(pa.scalar("", pa.large_string()), rows)]
            cells = [record.get(name, b"") for record in chunk]
            columns[name].append(pa.array(cells, pa.large_string()))
        rows += len(chunk)
    cells_of = [as_cells(pa.chunked_array(parts)) for parts in columns.values()]
    return Records("JSON", list(columns), lambda i, count: cells_of[i].iloc[:count])


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, cell_text(value).encode(errors="replace")
        elif value and isinstance(value[0], dict) and any(map(_is_quantity, value[0])):
            raise InputError(f"the records hold their units in a list, {key!r}: write a record for each item")


def _is_quantity(key: str) -> bool:
    return key.casefold() in ("quantity", "qty", "units")


def _json_objects(file: TextIO) -> Iterator[dict[str, Any]]:
    """Any layout of objects and lists of them, one after another."""
    text, decoder, gap = (
        file.read(),
        json.JSONDecoder(parse_constant=lambda _: None),
        re.compile(r"[\s,\[\]]*"),
    )
    position = 0
    while (space := gap.match(text, position)) and space.end() < len(text):
        try:
            value, position = decoder.raw_decode(text, space.end())
        except (ValueError, RecursionError) as error:
            line = text.count("\n", 0, space.end()) + 1
            raise InputError(
                f"the record from line {line:,} is not JSON ({getattr(error, 'msg', 'too large')})"
            ) from None
        if not isinstance(value, dict):
            line = text.count("\n", 0, space.end()) + 1
            raise InputError(f"line {line:,} holds no JSON object: write one for each row")
        lists = [one for one in value.values() if isinstance(one, list) and one and isinstance(one[0], dict)]
        alone = space.start() == 0 and len(lists) == 1 and gap.fullmatch(text, position)  # {"orders": [...]}
        yield from (one for one in lists[0] if isinstance(one, dict)) if alone else [value]
