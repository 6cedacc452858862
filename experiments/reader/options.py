"""What a user may tell the reader, and what the reader tells back."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from alloc_env.support.arrays import Bools
from alloc_env.support.errors import InputError
from alloc_env.support.settings import Settings
from experiments.phrases import plural, quoted

Period = Literal["day", "week", "month"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Restarts = Literal["continue", "sum"]
DropOrKeep = Literal["drop", "keep"]

_CLASHES = {
    "quantity": "count_rows",
    "wide": "quantity count_rows seller",
    "undated": "date",
    "across": "date quantity count_rows undated wide",
}


def _one(value: object) -> str:
    if isinstance(value, list | tuple):
        raise ValueError("should be one value, not a list")
    return str(value)


Text = Annotated[str, BeforeValidator(_one)]
Texts = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given or ())
]


class ReadOptions(Settings):
    """Each is found from the file unless it is given. Columns go by name, or by position from 1."""

    date: Text | None = None
    seller: Text | None = None
    quantity: Text | None = None
    count_rows: bool = False
    period: Period | None = None
    start: Text | None = None
    end: Text | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: Text | None = None
    where: Texts = ()  # each COLUMN=VALUE or COLUMN!=VALUE
    keep_cancelled: bool = False
    wide: bool = False
    undated: bool = False
    fill_down: bool = False
    restarts: Restarts | None = None
    across: bool = False
    totals: DropOrKeep | None = None
    duplicates: DropOrKeep | None = None

    def refuse_clashes(self) -> None:
        for option, others in _CLASHES.items():
            for other in others.split():
                if getattr(self, option) and getattr(self, other):
                    raise InputError(f"pass --{option} or --{other.replace('_', '-')}, not both")


def n_rows(rows: int | Bools) -> str:
    return plural(int(np.sum(rows)), "row")


@dataclass
class Reading:
    """An account of how a table was read. Rows are numbered as a spreadsheet shows them."""

    source: str
    form: str
    guessed_encoding: str | None = None  # a code page, which the bytes cannot prove
    columns: dict[str, str] = field(default_factory=dict)  # the column read for each role
    rows_used: int = 0
    skipped: dict[str, int] = field(default_factory=dict)  # the number of rows for each reason
    absent_periods: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def rows_skipped(self) -> int:
        return sum(self.skipped.values())

    @property
    def encoding_note(self) -> str:
        return f"Guessed that the text is in {self.guessed_encoding}. If words look wrong, pass --encoding."

    def skip(self, rows: int | Bools, reason: str, examples: str = "") -> None:
        if count := int(np.sum(rows)):
            self.skipped[reason] = self.skipped.get(reason, 0) + count
            self.notes.append(f"Skipped {n_rows(count)} {reason}{examples and ': '}{examples}.")

    def lines(self) -> list[str]:
        """The account in sentences."""
        columns = ", ".join(f"{role} = {quoted(name)}" for role, name in self.columns.items())
        return [
            f"Read {self.source} ({self.form}): {n_rows(self.rows_used)} used, "
            f"{self.rows_skipped:,} skipped.",
            *[f"Columns: {columns}."] * bool(columns),
            *[self.encoding_note] * bool(self.guessed_encoding),
            *self.notes,
        ]
