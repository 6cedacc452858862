"""A text file as rows, whatever its encoding and separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import chardet

from alloc_env.support.errors import InputError
from experiments.reader.grids import MAX_TITLE_ROWS, Grid, find_layout
from experiments.reader.limits import MAX_COLUMNS, check_rows
from experiments.reader.numbers import is_number

_ENCODINGS = (
    "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 "
    "cp1250 cp1251 cp1252 cp1253 cp1254 cp1255 cp1256 cp1257 koi8-r cp874 cp932 cp936 cp949 cp950"
)
MAX_GUESSED = 32_000_000  # first bytes, from which the encoding is guessed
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


def guess_encoding(data: bytes) -> str:
    best = chardet.detect(data, include_encodings=_ENCODINGS.split(), max_bytes=MAX_GUESSED)
    if best["encoding"] is None:
        raise InputError(f"this is not a text file but {best['mime_type']}: save the table as CSV or xlsx")
    return best["encoding"].lower().replace("ascii", "utf-8")


def as_utf8(data: bytes, encoding: str) -> bytes:
    """The text with `\\n` for every line end, and without a byte-order mark. Every byte must fit."""
    recoded = io.BytesIO()
    try:
        with io.TextIOWrapper(io.BytesIO(data), encoding) as text:
            while block := text.read(MAX_LINE):
                if block.count("\0") > len(block) / 4 > 8:  # as in UTF-16 that is read a byte at a time
                    raise UnicodeError
                recoded.write(block.encode())
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: try utf-8, utf-16, cp1250 or cp1252") from None
    except UnicodeError:
        raise InputError(f"the text is not in {encoding}: name the right one with --encoding") from None
    return recoded.getvalue().removeprefix(codecs.BOM_UTF8)


def text_grid(data: bytes) -> Grid:
    """The rows of UTF-8 text, split at the separator that fits it best."""
    check_rows(data.count(b"\n") + bool(data))
    lines = data[: 2 * MAX_LINE].decode(errors="ignore").split("\n", 200)[:200]
    ends = range(MAX_LINE, len(data), MAX_LINE)  # so some lines of up to twice the limit pass
    too_long = any(data.find(b"\n", end - MAX_LINE, end) < 0 for end in ends)
    if too_long or any(max(map(line.count, ",;\t|")) > MAX_COLUMNS for line in lines):
        raise InputError(f"a line is past the limits of {MAX_LINE:,} bytes and {MAX_COLUMNS:,} columns")
    separator = _NONE if _is_one_column(lines) else max(_SEPARATORS, key=partial(_score, data))
    rows = partial(_split, data, separator)
    form = _SEPARATORS.get(separator, "one column")
    return Grid(form, list(islice(rows(), MAX_TITLE_ROWS)), rows, separator=separator, text=data)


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


def _score(data: bytes, separator: str) -> tuple[int, ...]:
    """A separator is good if it yields a header and many clean dates and numbers. Spaces come last."""
    with suppress(InputError):
        layout = find_layout(list(islice(_split(data, separator), MAX_TITLE_ROWS)))
        if layout and layout.width > 1:
            headed = bool(layout.header)
            return headed, not (headed and separator[0] == " "), not layout.overflows, layout.values
    return ()


def _split(data: bytes, separator: str) -> Iterator[list[str]]:
    file = io.TextIOWrapper(io.BytesIO(data), "utf-8")
    if separator in (_NONE, _WIDE):
        gap = r" {2,}|\t" if separator else "\n"
        yield from ([cell.strip('"') for cell in re.split(gap, line.strip())] for line in file)
        return
    lines: Iterator[str] = map(str.strip, file) if separator[0] == " " else file
    if separator == _TIMED:
        lines = (re.sub(r"(?<=\d) (\d\d?:\d\d\S*)(?: ([AP]M)\b)?", r"_\1\2", line) for line in lines)
    reader = csv.reader(lines, delimiter=separator[0], skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(f"cannot read line {reader.line_num:,} ({error}): is a quote left open?") from None
