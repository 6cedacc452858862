"""CSV files for spreadsheets, in which users' text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from alloc_env.support.files import write_atomically
from alloc_env.support.text import guard_cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A CSV file for spreadsheets. Pass numbers as numbers: every string is guarded as text."""
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(map(guard_cell, header))
    writer.writerows([guard_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    text = file.getvalue()
    return text if text.isascii() else "\ufeff" + text  # Excel needs the mark to see UTF-8


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_atomically(path, csv_text(header, rows))
