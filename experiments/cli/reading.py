"""The options of the commands that read a user's table. `ReadOptions` describes them for Python."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

T = TypeVar("T")
Period = StrEnum("Period", ["day", "week", "month"])
DateOrder = StrEnum("DateOrder", ["dmy", "mdy", "ymd"])
DecimalMark = StrEnum("DecimalMark", ["point", "comma"])
Restarts = StrEnum("Restarts", ["continue", "sum"])
DropOrKeep = StrEnum("DropOrKeep", ["drop", "keep"])
Given = list[str] | None
LogArgument = Annotated[
    Path, typer.Argument(help="A table with a row for each order, or for each seller and period.")
]

_PANEL = "Reading the file (found by itself unless given)"
_NAMING_ONE = ("date", "seller", "quantity", "sheet")
_REPEATABLE = ("where", "only", "exclude")
_PACKED = (".gz", ".bz2", ".xz", ".zip")


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=_PANEL, case_sensitive=False)


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel=_PANEL)


@dataclass(frozen=True)
class ReaderOptions:
    """Those with a value take a list, so that a repeated one is noticed."""

    date: Annotated[Given, _option("Dates or period numbers, by name or position from 1.", "COLUMN")] = None
    seller: Annotated[Given, _option("Sellers' names or ids.", "COLUMN")] = None
    quantity: Annotated[Given, _option("Units.", "COLUMN")] = None
    count_rows: Annotated[bool, _flag("--count-rows", "Count each row as one unit.")] = False
    period: Annotated[
        list[Period] | None,
        _option(
            "Sum the rows by this period, and leave out an incomplete first or last one.", "day|week|month"
        ),
    ] = None
    start: Annotated[Given, _option("The first day to use, as 2025-01-31.", "DATE")] = None
    end: Annotated[Given, _option("The last day to use.", "DATE")] = None
    date_order: Annotated[list[DateOrder] | None, _option("How to read 03/04/2025.", "dmy|mdy|ymd")] = None
    decimal: Annotated[list[DecimalMark] | None, _option("The decimal mark, for 1.234.", "point|comma")] = (
        None
    )
    encoding: Annotated[Given, _option("Such as cp1250. Every byte must fit it.", "NAME")] = None
    sheet: Annotated[Given, _option("A workbook's sheet, or a zip's file.", "NAME")] = None
    where: Annotated[
        Given,
        _option(
            "Keep the rows with that value, or any for *; != leaves them out. Repeatable.", "COLUMN=VALUE"
        ),
    ] = None
    only: Annotated[Given, _option("Use this seller's orders alone. Repeat for each.", "NAME")] = None
    exclude: Annotated[Given, _option("Leave this seller's orders out. Repeat for each.", "NAME")] = None
    keep_cancelled: Annotated[
        bool, _flag("--keep-cancelled", "Count cancelled, refunded and returned orders too.")
    ] = False
    wide: Annotated[bool, _flag("--wide", "Each seller has a column of units.")] = False
    across: Annotated[bool, _flag("--across", "Each period has a column of units.")] = False
    undated: Annotated[bool, _flag("--undated", "Each row is one period, in the rows' order.")] = False
    fill_down: Annotated[bool, _flag("--fill-down", "A row without a date has the one above it.")] = False
    restarts: Annotated[
        list[Restarts] | None,
        _option("Where period numbers start again: count on, or add up like numbers.", "continue|sum"),
    ] = None
    totals: Annotated[
        list[DropOrKeep] | None, _option("What to do with rows that may be totals.", "drop|keep")
    ] = None
    duplicates: Annotated[
        list[DropOrKeep] | None, _option("What to do with rows that repeat an earlier one.", "drop|keep")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Those that were given, as Python takes them. A repeated setting draws a warning."""
        keywords = {name: given for name, given in vars(self).items() if given}
        for name, given in keywords.items():
            option = f"--{name.replace('_', '-')}"
            if name in _NAMING_ONE:
                keywords[name] = one_of(option, given)
            elif name not in _REPEATABLE and given is not True:
                keywords[name] = str(given[-1])
                if len(set(given)) > 1:
                    print(f"warning: {option} is repeated, and only the last is used", file=sys.stderr)
        return keywords


def one_of(option: str, given: Sequence[T] | None) -> T | None:
    """The value of an option that names one column, sheet or file."""
    from alloc_env.support.errors import InputError
    from experiments.phrases import quoted_list

    values = dict.fromkeys(given or ())
    if len(values) > 1:
        hint = ". If each seller has a column of units, pass --wide" if option == "--quantity" else ""
        raise InputError(f"{option} takes one name, and got {quoted_list(map(str, values))}{hint}")
    return next(iter(values), None)


def stem(file: Path) -> str:
    """`orders` for orders.csv, and for orders.csv.gz."""
    return Path(file.stem).stem if file.suffix.lower() in _PACKED else file.stem
