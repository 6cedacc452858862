"""What text files and sheets have in common: rows of text."""

import datetime
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from experiments.reader.headers import Rows
from experiments.reader.numbers import number_text


class Delimited(NamedTuple):
    """UTF-8 text whose cells one character separates."""

    data: bytes
    separator: str


class Grid(NamedTuple):
    """A text file or one sheet."""

    form: str
    head: Rows
    rows: Callable[[], Iterator[list[str]]]  # starts again from the top
    sheet: str | None = None
    delimited: Delimited | None = None


def cell_text(value: object) -> str:
    """The text of a cell of a workbook or DataFrame."""
    if isinstance(value, float | np.floating):
        return number_text(float(value))
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return "" if value is None else str(value)
