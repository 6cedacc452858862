"""JSON lines, or a JSON list of records, as columns of text."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, TextIO

import pyarrow as pa

from alloc_env.support.errors import InputError
from experiments.reader.grids import cell_text
from experiments.reader.limits import MAX_COLUMNS, too_large
from experiments.reader.records import Records
from experiments.reader.text_columns import as_cells

MAX_RECORD_CELLS = 100_000_000
JSON_START = re.compile(r'\s*(?:\[\s*)?\{\s*"(?:[^"\\]|\\.)*"\s*:')
_CHUNK = 20_000  # records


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
