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
    """How `fit_demand`, `audit_log` and `backtest` read a table. They take these fields as keywords.

    Each is found from the file unless it is given, and each is also an option of the three commands, such as
    `--count-rows`. Columns go by name, or by position from 1.

    These need no option:

    - Text that is separated by commas, semicolons, tabs, bars or spaces; xlsx, xlsb, xls and ods; Parquet;
      and JSON as lines, a list, or an object of lists.
    - Dates in ISO form, day first, month first or spelled out; `20250131`, `2025-01`, `2025-W05` and `Q1
      2025`; a spreadsheet's day numbers and Unix times; and columns of year and month, or of year and week. A
      lone 1970-01-01 or 1900-01-01 counts as no date.
    - Numbers with thousands marks, currency signs or a unit such as `pcs`; `(3)` for −3, and a dash for zero.
    - Orders whose first line alone has the date, seller and status. A parent order is left out if its
      sub-orders give its number and hold its units.

    Attributes:
        date: The column of dates or period numbers. A row belongs to the day that it shows, whatever its time
            and zone; Unix times count in UTC.
        seller: The column of sellers' names or ids. Names that differ only in letter case, spacing or Unicode
            form are one seller.
        quantity: The column of units. A rate such as rides per day is taken as it stands.
        count_rows: Count each row as one unit.
        period: Sum the rows by "day", "week" or "month". Weeks start on Monday. An incomplete first or last
            period is left out, but up to two quiet days at a month's edge leave it complete, and more if such
            lulls are usual in the table.
        start: The first day, month or period number to use, such as "2025-01-31".
        end: The last one to use.
        date_order: How to read 03/04/2025: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "point" or "comma", for numbers such as 1.234.
        encoding: The text's encoding, such as "cp1250". A file whose bytes do not fit it is refused.
        sheet: A workbook's sheet, or a file in a zip. By default it is the sheet whose header fits best.
        where: Conditions such as "country=DE" or "channel!=test", in any letter case. A row is kept if it has
            one of each column's `=` values and none of its `!=` values. "COLUMN=*" keeps every value, and
            settles a question about that column.
        keep_cancelled: Count cancelled, refunded, returned and failed orders too.
        wide: Each seller has a column of units. A blank is zero, but blank periods at either end are left
            out.
        across: Each period has a column of units, in the columns' order. Eight or more dates, months' names
            or headers such as `wk1` are read so without it.
        undated: Each row is one period, in the rows' order.
        fill_down: A row without a date has the date of the row above.
        restarts: Where period numbers start again, "continue" numbers the later periods on, and "sum" adds up
            the rows that have one number.
        totals: "drop" also leaves out the rows that only may be totals, and "keep" counts every row.
        duplicates: "drop" or "keep" the rows that repeat an earlier one in order number, date, seller,
            quantity and goods. With "drop", every row of a long log is checked.
    """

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
    where: Texts = ()
    keep_cancelled: bool = False
    wide: bool = False
    undated: bool = False
    fill_down: bool = False
    restarts: Restarts | None = None
    across: bool = False
    totals: DropOrKeep | None = None
    duplicates: DropOrKeep | None = None


def refuse_clashes(options: ReadOptions) -> None:
    for option, others in _CLASHES.items():
        for other in others.split():
            if getattr(options, option) and getattr(options, other):
                raise InputError(f"pass --{option} or --{other.replace('_', '-')}, not both")


def either(likely: str, other: str, *, swap: bool) -> str:
    """Two answers to a question. The likelier comes first, which is the `other` if they `swap`."""
    return f"{other}, or {likely}" if swap else f"{likely}, or {other}"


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
        lines = [
            f"Read {self.source} ({self.form}): {n_rows(self.rows_used)} used, {self.rows_skipped:,} skipped."
        ]
        if columns:
            lines.append(f"Columns: {columns}.")
        if self.guessed_encoding:
            lines.append(self.encoding_note)
        return lines + self.notes
