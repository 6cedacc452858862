"""The sheets of a workbook, at a cost that follows the cells that hold something."""

import io
import json
import re
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import IO, Any, NamedTuple

from alloc_env.support.errors import InputError
from experiments.phrases import quoted, quoted_list
from experiments.reader import calamine_process
from experiments.reader.archives import ZIP, blocks, refusing_damage
from experiments.reader.column import cell_text
from experiments.reader.grids import MAX_TITLE_ROWS, Grid
from experiments.reader.limits import FREE_WORKBOOK_BYTES, MAX_SHEET_CELLS, room, too_large
from experiments.reader.words import name_key

XLS = b"\xd0\xcf\x11\xe0"
MAX_SHEET_ROWS = 1 << 21  # twice a spreadsheet's own
KEPT_PLACES = 64  # first columns, which keep their positions though some are empty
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
    chosen = [one for one in sheets if (name_key(one.title) == name_key(wanted) if wanted else one.visible)]
    if wanted and not chosen:
        titles = quoted_list((sheet.title for sheet in sheets), 20)
        raise InputError(f"--sheet: there is no sheet {quoted(wanted)}. The sheets are {titles}")
    return [_grid(sheet, form, limit) for sheet in chosen]


def _zipped_form(data: bytes, limit: int, file_size: int) -> str:
    """Which kind of workbook this is, once it is known to stay within the limits."""
    with refusing_damage():
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = archive.namelist()
        form = "ods" if "content.xml" in names else "xlsb" if "xl/workbook.bin" in names else "xlsx"
        if sum(part.file_size for part in archive.infolist()) > limit:
            raise too_large(limit)
        tags = 0
        max_tags = min(max(FREE_TAGS, 4 * file_size), 5 * MAX_SHEET_CELLS)
        for part in archive.infolist():  # a part that is longer than it declares fails its checksum here
            for block in blocks(archive.open(part)):
                tags += block.count(b"<")
                if form == "xlsx" and tags > max_tags:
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

    book = sheet.parent
    last = 0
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
    if run.returncode == calamine_process.TOO_LARGE or b"memory allocation" in run.stderr:
        raise InputError(
            "the workbook expands past the limit for a file of its size, through repeated cells or one far "
            "from the rest: save the table alone as CSV or xlsx"
        )
    if run.returncode:
        raise InputError(_DAMAGED)
    sheets = []
    lines: list[bytes] = []
    for line in run.stdout.splitlines():
        if line.startswith(b"{"):
            lines = []
            sheets.append(Sheet(**json.loads(line), rows=partial(map, json.loads, lines)))
        else:
            lines.append(line)
    return sheets


def _grid(sheet: Sheet, form: str, limit: int) -> Grid:
    """The table has the columns that the sheet's first rows fill. Later cells beside it are notes."""

    def texts(count: int | None) -> Iterator[dict[int, str]]:
        left = limit
        with warnings.catch_warnings(action="ignore"):
            for row in islice(sheet.rows(), count):
                cells = {i: text for i, value in row if (text := cell_text(value)).strip()}
                left -= sum(map(len, cells.values()))
                if left < 0:
                    raise too_large(limit)
                yield cells

    filled = set[int]().union(*texts(MAX_TITLE_ROWS))
    columns = sorted(filled.union(range(max(filled & set(range(KEPT_PLACES)), default=0))))

    def rows() -> Iterator[list[str]]:
        left = 2 * MAX_SHEET_CELLS
        for cells in texts(None):
            left -= len(cells and columns)
            if left < 0:
                raise too_large(MAX_SHEET_CELLS, "cells")
            yield [cells.get(i, "") for i in cells and columns]

    return Grid(
        f"{form}, sheet {quoted(sheet.title)}", list(islice(rows(), MAX_TITLE_ROWS)), rows, sheet.title
    )
