"""Tables whose columns come with names: DataFrames, Parquet and JSON."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from alloc_env.support.errors import InputError
from experiments.reader.archives import refusing_damage
from experiments.reader.column import Cells, Column, Columns, as_cells, cell_text
from experiments.reader.limits import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, check_rows, too_large
from experiments.reader.text_files import as_utf8, guess_encoding
from experiments.reader.words import is_just

MAX_COLUMN_BYTES = MAX_BYTES // 2
MAX_RECORD_CELLS = 100_000_000
JSON_START = re.compile(rb'\s*(?:(?:\[\s*)?\{\s*"(?:[^"\\]|\\.)*"\s*:|\[\s*\[)')
_CHUNK = 20_000  # records
_JSON_SHAPES = "write JSON lines or a JSON list, with an object for each row, or an object of such lists"


def _column(name: object, load: Callable[..., "pd.Series[Any]"], encoding: str | None = None) -> Column:
    def load_text(rows: int | None) -> Cells:
        cells = _as_text(load(rows), encoding)
        return cells.set_axis(pd.RangeIndex(1, len(cells) + 1))

    return Column(str(name), load_text)


def _as_text(values: "pd.Series[Any]", encoding: str | None) -> Cells:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if pd.api.types.is_datetime64_any_dtype(values):
        values = values.dt.tz_localize(None).dt.floor("D")
    if isinstance(values.dtype, pd.StringDtype) or values.dtype == np.int64:
        return as_cells(pa.array(values).cast(pa.large_string())).fillna("")
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # cells such as lists, which cannot be hashed
        codes, distinct = pd.factorize(values.map(str))
    binary = set(map(type, distinct)) == {bytes}
    texts = _decoded(list(distinct), encoding) if binary else list(map(cell_text, distinct))
    texts.append("")  # a missing value has code −1
    if np.array(list(map(len, texts)))[codes].sum() > MAX_COLUMN_BYTES:
        raise too_large(MAX_COLUMN_BYTES, "bytes in one column")
    return as_cells(pa.array(texts, pa.large_string())).take(codes)


def _decoded(values: list[bytes], encoding: str | None) -> list[str]:
    """Text that was stored as binary. Other bytes, such as a UUID's, are spelled in hexadecimal."""
    joined = b"\n".join(value.rstrip(b"\0") for value in values)  # cells of fixed width are padded
    if encoding is None and re.search(b"[\0-\x08\x0e-\x1a]", joined):
        return [value.hex() for value in values]
    encoding = encoding or guess_encoding(joined)
    return [as_utf8(value, encoding).decode().rstrip("\0") for value in values]


def frame_columns(source: "pd.DataFrame | pd.Series[Any]") -> Columns:
    check_rows(len(source))
    frame = source.to_frame(source.name or "quantity") if isinstance(source, pd.Series) else source
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated or any(frame.index.names) or frame.shape[1] == 1:
        levels = [str(name or ("date" if dated else "period")) for name in frame.index.names]
        if not set(levels) <= set(frame.columns):
            frame = frame.rename_axis(index=levels).reset_index(allow_duplicates=True)
    return [_column(name, values.head) for name, values in frame.items()]


def parquet_columns(data: bytes, encoding: str | None) -> Columns:
    """Only the columns in use are unpacked, and repeated text stays packed until it is measured."""
    import pyarrow.parquet as pq

    pa.array(pd.PeriodIndex([], freq="D").array)  # makes pandas tell Arrow of its type for periods
    with refusing_damage():
        about = pq.read_metadata(pa.BufferReader(data))
        leaves = list(about.schema)
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=[leaf.path for leaf in leaves])
        parts = map(about.row_group, range(about.num_row_groups))
        sizes = [[part.column(i).total_uncompressed_size for i in range(len(leaves))] for part in parts]
    check_rows(about.num_rows)
    fixed = [about.num_rows * max(leaf.length, 0) for leaf in leaves]
    if np.sum(sizes) > MAX_BYTES or max(*np.sum(sizes, axis=0), *fixed) > MAX_COLUMN_BYTES:
        raise too_large(MAX_COLUMN_BYTES, f"bytes in one column or {MAX_BYTES:,} in all")

    def load(path: str, rows: int | None) -> Any:
        rows = rows or MAX_ROWS
        batches = []
        with refusing_damage():
            for batch in file.iter_batches(rows, columns=[path], use_threads=False):
                batches.append(batch)  # one of text ends with its row group
                if sum(map(len, batches)) >= rows:
                    break
            table = pa.Table.from_batches(batches).slice(0, rows)
            while pa.types.is_struct(table.schema.types[0]):
                table = table.flatten()
            return table.column(0).to_pandas(date_as_object=False, integer_object_nulls=True)

    paths = [leaf.path for leaf in leaves if not leaf.max_repetition_level]  # lists fit no cell
    columns = [_column(path, partial(load, path), encoding) for path in paths]
    # pandas saves its row labels too.
    return [one for one in columns if not one.name.startswith("__index_level_") or one.kind == "date"]


def json_columns(data: bytes) -> Columns:
    """Nested keys are joined by dots.

    Arrow's reader would move times to UTC, and so to other days, and refuses a key whose type varies.
    """
    if data.count(b"}") > MAX_ROWS:
        raise too_large(MAX_ROWS, "JSON objects")
    records = _json_records(data.decode())
    names: dict[str, pa.DataType] = {}
    parts: list[pa.Table] = []
    while chunk := [dict(_flat(record)) for record in islice(records, _CHUNK)]:
        names |= dict.fromkeys(chain(*chunk), pa.large_string())
        if len(names) > MAX_COLUMNS or len(names) * (len(parts) * _CHUNK + len(chunk)) > MAX_RECORD_CELLS:
            raise too_large(MAX_RECORD_CELLS, f"cells or {MAX_COLUMNS:,} keys")
        parts.append(pa.Table.from_pylist(chunk, pa.schema(names)))
    if sum(map(len, parts)) < 2:
        raise InputError(f"the JSON holds no rows: {_JSON_SHAPES}")
    table = pa.concat_tables(parts, promote_options="default")
    return [_column(name, as_cells(table[name]).head) for name in names]


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, cell_text(value).encode(errors="replace")
        elif _holds_records(value) and any(is_just(name, "sure units") for name in value[0]):
            raise InputError(f"the records hold their units in a list, {key!r}: write a record for each item")


def _holds_records(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _json_records(text: str) -> Iterator[dict[str, Any]]:
    """Objects and lists of them, one after another. A lone object gives the records in its lists."""
    decoder = json.JSONDecoder(parse_constant=lambda _: None)
    gap = re.compile(r"[\s,\[\]]*")
    position = 0
    while (space := gap.match(text, position)) and space.end() < len(text):
        try:
            value, position = decoder.raw_decode(text, space.end())
        except (ValueError, RecursionError):
            value = None
        if not isinstance(value, dict):
            line = text.count("\n", 0, space.end()) + 1
            raise InputError(f"the record from line {line:,} is not a JSON object: {_JSON_SHAPES}")
        if space.start() or not gap.fullmatch(text, position):
            yield value
            continue
        lists = {key: records for key, records in value.items() if _holds_records(records)}
        for key, records in lists.items():  # as in {"orders": [...]}, or with a list for each day
            yield from ({"group": key} | record if len(lists) > 1 else record for record in records)
