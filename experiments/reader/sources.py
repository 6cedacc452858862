"""The rows of a user's file as lists of text, whatever its encoding, separator or sheet."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from alloc_env.errors import InputError
from alloc_env.text import detect_encoding, marked_encoding, open_text
from experiments.phrases import listed, quoted
from experiments.reader.column_kinds import name_key
from experiments.reader.headers import SAMPLE_ROWS, Rows, find_layout
from experiments.reader.numbers import number_text
from experiments.reader.options import ReadOptions

MAX_BYTES = 1_000_000_000
MAX_ROWS = 20_000_000

_WIDE = "  "  # runs of two or more spaces
_TIMED = " _"  # any spaces but the one between a date and its time
_SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    _WIDE: "spaces",
    " ": "spaces",
    _TIMED: "spaces",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}


class Grid(NamedTuple):
    """A text file or one sheet."""

    form: str
    head: Rows
    rows: Callable[[], Iterator[list[str]]]  # starts again from the top
    sheet: str | None = None


def open_grids(path: Path, options: ReadOptions) -> list[Grid]:
    """The grids in a file, told by its content and not by its extension."""
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"the file has {size:,} bytes, and the limit is {MAX_BYTES:,}: split it by date")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"this is {kind}: save the table as CSV or xlsx")
    return _sheets(data, options.sheet) if data.startswith(b"PK\x03\x04") else [_text(data, options.encoding)]


def cell_text(value: object) -> str:
    """The text of a cell of a workbook or DataFrame."""
    if isinstance(value, float | np.floating):
        return number_text(float(value))
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return "" if value is None else str(value)


def _text(data: bytes, encoding: str | None) -> Grid:
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS:
        raise InputError(f"the file has over {MAX_ROWS:,} rows, the limit: sum them by day and seller first")
    form = marked_encoding(data) or encoding or detect_encoding(data)
    try:
        with open_text(data, form) as file:
            start = file.read(4096)
    except UnicodeError:
        raise InputError(f"the text is not in {form}: pass another --encoding, or none") from None
    if len(re.findall("[\x01-\x08\x0e-\x1a]", start)) > len(start) / 50:
        raise InputError("this is not a text file or an xlsx workbook: save the table as CSV or xlsx")
    rows = partial(_split, data, form)
    separator = max(_SEPARATORS, key=lambda separator: _merit(rows(separator), separator))
    if encoding is None and not form.startswith("utf"):
        form += " by a guess, which --encoding changes"
    head = list(islice(rows(separator), SAMPLE_ROWS))
    return Grid(f"{_SEPARATORS[separator]}, {form}", head, partial(rows, separator))


def _merit(rows: Iterator[list[str]], separator: str) -> tuple[bool, bool, bool, int]:
    """A separator is good if it yields a header and many clean dates and numbers. Spaces come last."""
    try:
        layout = find_layout(list(islice(rows, 200)))
    except InputError:
        layout = None
    if layout is None:
        return False, False, False, -1
    headed = layout.header is not None
    return headed, not (headed and separator[0] == " "), not layout.overflows, layout.values


def _split(data: bytes, encoding: str, separator: str) -> Iterator[list[str]]:
    file = open_text(data, encoding)
    if separator == _WIDE:
        yield from ([cell.strip('"') for cell in re.split(r" {2,}|\t", line.strip())] for line in file)
        return
    lines: Iterator[str] = map(str.strip, file) if separator[0] == " " else file
    if separator == _TIMED:
        lines = (re.sub(r"(?<=\d) (\d\d?:\d\d\S*)(?: ([AP]M)\b)?", r"_\1\2", line) for line in lines)
    reader = csv.reader(lines, delimiter=separator[0], skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(f"cannot read line {reader.line_num:,} ({error}): is a quote left open?") from None


def _sheets(data: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no data
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    except Exception:  # a damaged workbook raises errors of zip, XML and openpyxl alike
        raise InputError("this is not an xlsx workbook, or it is damaged: save it again as xlsx") from None
    if wanted is None:
        return [_sheet(sheet) for sheet in sheets if sheet.sheet_state == "visible"]
    chosen = [sheet for sheet in sheets if name_key(sheet.title) == name_key(wanted)]
    if not chosen:
        titles = listed((quoted(sheet.title) for sheet in sheets), 20)
        raise InputError(f"--sheet: there is no sheet {quoted(wanted)}. The sheets are {titles}")
    return [_sheet(chosen[0])]


def _sheet(sheet: Any) -> Grid:
    sheet.reset_dimensions()  # some exporters declare a wrong size

    def read(limit: int | None) -> Rows:
        try:
            with warnings.catch_warnings(action="ignore"):
                return [list(map(cell_text, row)) for row in islice(sheet.iter_rows(values_only=True), limit)]
        except Exception:
            raise InputError(f"sheet {quoted(sheet.title)} is damaged: save the workbook again") from None

    head = read(SAMPLE_ROWS)
    whole = cache(lambda: head if len(head) < SAMPLE_ROWS else read(None))
    return Grid(f"xlsx, sheet {quoted(sheet.title)}", head, lambda: iter(whole()), sheet.title)
