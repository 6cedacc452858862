"""Results as tables: in plain text, in a notebook, and as LaTeX, CSV or JSON. Users' text stays text."""

import csv
import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import chain
from typing import Any, ClassVar

from alloc_env.support.errors import InputError
from alloc_env.support.text import guard_cell
from experiments.glossary import terms_in
from experiments.latex import tabular

Cells = dict[str, str]  # a row's text, by the headers of its columns


class Table(ABC):
    """A result that the terminal, `print`, notebooks and pages show as a title, rows and notes."""

    details: ClassVar[tuple[str, ...]] = ()  # columns for which a printed page has no room

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def notes(self) -> list[str]: ...

    @abstractmethod
    def cells(self) -> list[Cells]: ...

    @property
    def descriptions(self) -> dict[str, str]:
        """What each router does, in a line, by its name."""
        return {}

    def rows(self) -> list[list[str]]:
        """The table as text, with its header."""
        cells = self.cells()
        return [list(cells[0]), *(list(row.values()) for row in cells)]

    def to_latex(self, columns: Sequence[str] | None = None) -> str:
        """A `tabular` that needs no package, under the title and the notes as comments.

        Names stay text, whatever signs they hold. A character that pdfLaTeX cannot set is given by its code.

        Args:
            columns: Headers of the printed table, in the order wanted. By default, the main ones.
        """
        cells = self.cells()
        if columns is None:
            columns = [header for header in cells[0] if header not in self.details]
        if not columns or isinstance(columns, str) or not set(columns) <= cells[0].keys():
            raise InputError(f"columns should be a list of some of {list(cells[0])}, got {columns!r:.80}")
        rows = [[row[header] for header in columns] for row in cells]
        return tabular([columns, *rows], [self.title, *self.notes])

    def __str__(self) -> str:
        return "\n".join([self.title, *aligned(self.rows()), *self.notes])

    def _repr_html_(self) -> str:
        import pandas as pd

        table = pd.DataFrame(self.cells()).to_html(index=False)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        terms = terms_in(" ".join([str(self), *self.descriptions.values()]))
        meanings = "".join(
            f"<dt>{escape(name)}</dt><dd>{escape(meaning)}</dd>"
            for name, meaning in (*self.descriptions.items(), *terms.items())
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="overflow-wrap: break-word">'
            f'<b>{escape(self.title)}</b><div style="overflow-x: auto">{table}</div>{notes}'
            f"<details><summary>Routers and terms</summary><dl>{meanings}</dl></details></div>"
        )


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table as lines of plain text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def with_margin(value: float, interval: tuple[float, float] | None, form: str = ",.2f") -> str:
    return f"{value:{form}}" + (f" ± {interval[1] - value:,.2f}" if interval else "")


def optional(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def flat(record: Mapping[str, Any]) -> dict[str, Any]:
    """A record as a table's row. An interval such as `payoff_ci` becomes `payoff_low` and `payoff_high`."""
    row = {}
    for key, value in record.items():
        if key.endswith("_ci"):
            row[key.replace("_ci", "_low")], row[key.replace("_ci", "_high")] = value or (None, None)
        else:
            row[key] = value
    return row


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A CSV file for spreadsheets. Pass numbers as numbers: every string is guarded as text."""
    file = io.StringIO()
    guarded = (
        [guard_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in chain([header], rows)
    )
    csv.writer(file).writerows(guarded)
    text = file.getvalue()
    return text if text.isascii() else "\ufeff" + text  # Excel needs the mark to see UTF-8


def strict_json(value: Any) -> str:
    """JSON that any language reads: in ASCII, and with null for a number that is not finite."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=2)
