"""Results as tables: in plain text, in a notebook, and as CSV or JSON. Users' text stays text in each."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

Cells = dict[str, str]  # a row's text, by the headers of its columns


class Table(ABC):
    """A result that the terminal, `print`, notebooks and pages show as a title, rows and notes."""

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def notes(self) -> list[str]: ...

    @abstractmethod
    def cells(self) -> list[Cells]: ...

    def rows(self) -> list[list[str]]:
        """The table as text, with its header."""
        return with_header(self.cells())

    def __str__(self) -> str:
        return "\n".join([self.title, *aligned(self.rows()), *self.notes])

    def _repr_html_(self) -> str:
        import pandas as pd

        table = pd.DataFrame(self.cells()).to_html(index=False)
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(self.title)}</b>{table}{notes}</div>'


def with_header(cells: Sequence[Cells]) -> list[list[str]]:
    return [list(cells[0]), *(list(row.values()) for row in cells)]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table as lines of plain text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def with_margin(value: float, interval: tuple[float, float] | None, form: str = ",.2f") -> str:
    return f"{value:{form}}" + (f" ± {interval[1] - value:,.2f}" if interval else "")


def flat(record: Mapping[str, Any]) -> dict[str, Any]:
    """A record as a table's row. An interval such as `payoff_ci` becomes `payoff_low` and `payoff_high`."""
    row = {}
    for key, value in record.items():
        if key.endswith("_ci"):
            row[key.replace("_ci", "_low")], row[key.replace("_ci", "_high")] = value or (None, None)
        else:
            row[key] = value
    return row
