"""The sheets of a workbook, at a cost that follows the cells that hold something."""

import io
import json
import re
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import islice, repeat
from pathlib import Path
from typing import IO, Any, NamedTuple

from alloc_env.support.errors import InputError
from experiments.phrases import listed, quoted
from experiments.reader import calamine_process
from experiments.reader.archives import ZIP, blocks, refusing_damage
from experiments.reader.grids import Grid, cell_text
from experiments.reader.headers import MAX_TITLE_ROWS, SAMPLE_ROWS, Rows
from experiments.reader.limits import FREE_WORKBOOK_BYTES, MAX_SHEET_CELLS, room, too_large
from experiments.reader.words import name_key

XLS = b"\xd0\xcf\x11\xe0"
MAX_SHEET_ROWS = 1 << 21  # twice a spreadsheet's own
MAX_GAP = 16  # empty columns in a row that keep their positions
FREE_TAGS = 1_000_000  # of XML, which is slow to parse; past these, real workbooks have under two a byte

_BLANK_CELLS = re.compile(rb'<c r="[^<>]*/>(?=<c r=|</row>)')  # a cell's neighbour must name its own place
_DAMAGED = "the workbook is damaged, has a password or is another kind of document: save it again as xlsx"

Filled = Iterable[tuple[int, object]]  # a row's values, each after its column


class Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterator[Filled]]


def open_sheets(data: bytes, wanted: str | None, file_size: int) -> list[Grid]:
    """The visible sheets, or the `wanted` one."""
    limit = room(file_size, FREE_WORKBOOK_BYTES)
    form = _zipped_form(data, limit, file_size) if data.startswith(ZIP) else "xls"
    sheets = _xlsx_sheets(data) if form == "xlsx" else _calamine_sheets(data, form, limit)
    if wanted is None:
        return [_grid(sheet, form, limit) for sheet in sheets if sheet.visible]
    chosen = [sheet for sheet in sheets if name_key(sheet.title) == name_key(wanted)]
    if not chosen:
        titles = listed((quoted(sheet.title) for sheet in sheets), 20)
        raise InputError(f"--sheet: there is no sheet {quoted(wanted)}. The sheets are {titles}")
    return [_grid(chosen[0], form, limit)]


def _zipped_form(data: bytes, limit: int, file_size: int) -> str:
    """Which kind of workbook this is, once it is known to stay within the limits."""
    with refusing_damage():
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = archive.namelist()
        form = "ods" if "content.xml" in names else "xlsb" if "xl/workbook.bin" in names else "xlsx"
        if sum(part.file_size for part in archive.infolist()) > limit:
            raise too_large(limit)
        tags, max_tags = 0, min(max(FREE_TAGS, 4 * file_size), 5 * MAX_SHEET_CELLS)
        for part in archive.infolist():  # a part that is longer than it declares fails its checksum here
            for block in blocks(archive.open(part)):
                if form == "xlsx" and (tags := tags + block.count(b"<")) > max_tags:
                    raise too_large(max_tags, "tags of XML")
    return form


def _xlsx_sheets(data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    except Exception:  # a damaged workbook raises errors of zip, XML and openpyxl alike
        raise InputError(_DAMAGED) from None
    return [
        Sheet(one.title, one.sheet_state == "visible", partial(_xlsx_rows, one)) for one in book.worksheets
    ]


class _WithoutBlanks(NamedTuple):
    """A sheet's XML less the cells that hold only a style, which a pattern drops faster than a parser."""

    source: IO[bytes]

    def read(self, size: int) -> bytes:
        return _BLANK_CELLS.sub(b"", self.source.read(size))


def _xlsx_rows(sheet: Any) -> Iterator[Filled]:
    """Straight from openpyxl's parser: its `iter_rows`, like calamine, pads rows out to the furthest cell."""
    from openpyxl.worksheet._reader import WorkSheetParser

    book, last = sheet.parent, 0
    try:
        with sheet._get_source() as source:
            parser = WorkSheetParser(
                _WithoutBlanks(source), sheet._shared_strings, True, book.epoch, book._date_formats
            )
            for number, cells in parser.parse():
                if number > MAX_SHEET_ROWS:
                    raise too_large(MAX_SHEET_ROWS, "rows")
                yield from repeat((), number - last - 1)
                yield [(cell["column"] - 1, cell["value"]) for cell in cells]
                last = number
    except (InputError, MemoryError):
        raise
    except Exception:
        raise InputError(f"sheet {quoted(sheet.title)} is damaged: save the workbook again") from None


def _calamine_sheets(data: bytes, form: str, limit: int) -> list[Sheet]:
    limits = (600_000_000 + limit, min(limit // 16, MAX_SHEET_CELLS), limit)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"book.{form}")  # without an extension to go by, calamine hides an error's cause
        path.write_bytes(data)
        command = [sys.executable, "-P", calamine_process.__file__, str(path), *map(str, limits)]
        run = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if run.returncode == calamine_process.LOCKED:
        raise InputError("the workbook has a password: save it without one")
    if run.returncode == calamine_process.TOO_LARGE or b"memory allocation" in run.stderr:
        raise InputError(
            "the workbook expands past the limit for a file of its size, through repeated cells or one far "
            "from the rest: save the table alone as CSV or xlsx"
        )
    if run.returncode:
        raise InputError(_DAMAGED)
    sheets, lines = [], list[bytes]()
    for line in run.stdout.splitlines():
        if line.startswith(b"{"):
            lines = []
            sheets.append(Sheet(**json.loads(line), rows=partial(map, json.loads, lines)))
        else:
            lines.append(line)
    return sheets


def _grid(sheet: Sheet, form: str, limit: int) -> Grid:
    """The table is as wide as the sheet's first rows. Later cells beside it are notes, and are not read."""

    def texts(count: int | None) -> Iterator[dict[int, str]]:
        left = limit
        with warnings.catch_warnings(action="ignore"):
            for row in islice(sheet.rows(), count):
                cells = {i: text for i, value in row if (text := cell_text(value)) and not text.isspace()}
                if (left := left - sum(map(len, cells.values()))) < 0:
                    raise too_large(limit)
                yield cells

    first = list(texts(SAMPLE_ROWS))
    columns: list[int] = []
    filled = Counter(column for cells in first for column in cells)
    lone = {column for column, count in filled.items() if count == 1}.difference(*first[:MAX_TITLE_ROWS])
    for column in sorted(filled.keys() - lone):
        after = columns[-1] + 1 if columns else 0
        columns += range(after if column - after <= MAX_GAP else column, column + 1)

    def laid_out(rows: Iterable[dict[int, str]]) -> Rows:
        table: Rows = []
        left, empty = 2 * MAX_SHEET_CELLS, list[str]()
        for cells in rows:
            if cells and (left := left - len(columns)) < 0:
                raise too_large(MAX_SHEET_CELLS, "cells")
            table.append([sys.intern(cells.get(i, "")) for i in columns] if cells else empty)
        return table

    head = laid_out(first)
    whole = cache(lambda: head if len(head) < SAMPLE_ROWS else laid_out(texts(None)))
    return Grid(f"{form}, sheet {quoted(sheet.title)}", head, lambda: iter(whole()), sheet.title)
