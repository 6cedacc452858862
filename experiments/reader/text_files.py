"""A text file as rows or records, whatever its encoding and separator."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from alloc_env.support.errors import InputError
from experiments.reader.decoding import detect_encoding, marked_encoding, open_text
from experiments.reader.grids import Delimited, Grid
from experiments.reader.headers import SAMPLE_ROWS, find_layout
from experiments.reader.json_records import JSON_START, json_records
from experiments.reader.limits import MAX_COLUMNS, MAX_ROWS, check_rows, too_large
from experiments.reader.numbers import is_number
from experiments.reader.records import Records

MAX_LINE = 1_000_000  # bytes
_NONE = ""  # one column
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


def open_text_file(data: bytes, encoding: str | None) -> list[Grid] | Records:
    check_rows(max(data.count(b"\n"), data.count(b"\r")))
    form = marked_encoding(data) or encoding or detect_encoding(data)
    try:
        with open_text(data, form) as file:
            start = file.read(2 * MAX_LINE)
    except UnicodeError:
        raise InputError(f"the text is not in {form}: pass another --encoding, or none") from None
    if len(re.findall("[\x01-\x08\x0e-\x1a]", start[:4096])) > len(start[:4096]) / 50:
        raise InputError("this is not a text file, a workbook or a Parquet file: save the table as CSV")
    if JSON_START.match(start):
        if data.count(b"}") > MAX_ROWS:
            raise too_large(MAX_ROWS, "JSON objects")
        return json_records(open_text(data, form))
    lines = start.split("\n", 200)[:200]
    if _has_long_line(data) or any(max(map(line.count, ",;\t|")) > MAX_COLUMNS for line in lines):
        raise InputError(f"a line is past the limits of {MAX_LINE:,} bytes and {MAX_COLUMNS:,} columns")
    rows = partial(_split, data, form)
    if _is_one_column(lines):
        separator = _NONE
    else:
        separator = max(_SEPARATORS, key=lambda separator: _merit(rows(separator), separator))
    delimited = Delimited(data, separator) if form == "utf-8" and separator.strip(" _") else None
    if encoding is None and not form.startswith("utf"):
        form += " by a guess, which --encoding changes"
    head = list(islice(rows(separator), SAMPLE_ROWS))
    form = f"{_SEPARATORS.get(separator, 'one column')}, {form}"
    return [Grid(form, head, partial(rows, separator), delimited=delimited)]


def _has_long_line(data: bytes) -> bool:
    """Looks only at every so many bytes, and so lets pass some lines of up to twice the limit."""
    return any(
        data.find(b"\n", end - MAX_LINE, end) < 0 and data.find(b"\r", end - MAX_LINE, end) < 0
        for end in range(MAX_LINE, len(data), MAX_LINE)
    )


def _is_one_column(lines: list[str]) -> bool:
    """Whether the lines are a number each. 12,5 and 1 234 may be two cells, unless a lone name heads them."""
    filled = [line.strip() for line in lines if line.strip()]
    numbers = [line for line in filled if is_number(line.strip('"'))]
    if len(numbers) < max(0.8 * len(filled) - 2, 2):
        return False
    marks = [
        mark for mark in ", " if sum(mark in line for line in numbers if line[0] != '"') > len(numbers) / 2
    ]
    if not marks:
        return True
    firsts = [line.partition(marks[0])[0] for line in numbers]
    counting = all(map(str.isdecimal, firsts)) and sorted(set(firsts), key=int) == firsts
    above = filled[: filled.index(numbers[0])]
    return bool(above) and marks[0] not in above[-1] and not counting


def _merit(rows: Iterator[list[str]], separator: str) -> tuple[bool, bool, bool, int]:
    """A separator is good if it yields a header and many clean dates and numbers. Spaces come last."""
    try:
        layout = find_layout(list(islice(rows, 200)))
    except InputError:
        layout = None
    if layout is None or layout.width < 2:
        return False, False, False, -1
    headed = layout.header is not None
    return headed, not (headed and separator[0] == " "), not layout.overflows, layout.values


def _split(data: bytes, encoding: str, separator: str) -> Iterator[list[str]]:
    file = open_text(data, encoding)
    if separator == _NONE:
        yield from ([line.strip().strip('"')] for line in file)
        return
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
