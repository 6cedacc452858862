"""The options of the file reader, which `fit`, `audit` and `backtest` share."""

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
Totals = StrEnum("Totals", ["drop", "keep"])

_COLUMNS = ("date", "seller", "quantity", "sheet")
_PACKED = (".gz", ".bz2", ".xz", ".zip")


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    panel = "Reading the file (found by itself unless given)"
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel=panel, case_sensitive=False)


@dataclass(frozen=True)
class ReaderOptions:
    """Those with a value take a list, so that a repeated one is noticed."""

    date: Annotated[list[str] | None, _option("--date", "Dates or period numbers.", "COLUMN")] = None
    seller: Annotated[list[str] | None, _option("--seller", "Sellers' names or ids.", "COLUMN")] = None
    quantity: Annotated[list[str] | None, _option("--quantity", "Units.", "COLUMN")] = None
    count_rows: Annotated[bool, _option("--count-rows", "Count each row as one unit.")] = False
    period: Annotated[list[Period] | None, _option("--period", "Sum the rows by this period.")] = None
    start: Annotated[list[str] | None, _option("--start", "The first day to use, as 2025-01-31.", "DATE")] = (
        None
    )
    end: Annotated[list[str] | None, _option("--end", "The last day to use.", "DATE")] = None
    date_order: Annotated[list[DateOrder] | None, _option("--date-order", "How to read 03/04/2025.")] = None
    decimal: Annotated[list[DecimalMark] | None, _option("--decimal", "The decimal mark, for 1.234.")] = None
    encoding: Annotated[list[str] | None, _option("--encoding", "Such as cp1250.", "NAME")] = None
    sheet: Annotated[list[str] | None, _option("--sheet", "A workbook's sheet, or a zip's file.", "NAME")] = (
        None
    )
    where: Annotated[
        list[str] | None,
        _option("--where", "Keep the rows with that value; != leaves them out. Repeatable.", "COLUMN=VALUE"),
    ] = None
    keep_cancelled: Annotated[
        bool, _option("--keep-cancelled", "Count cancelled, refunded and returned orders too.")
    ] = False
    wide: Annotated[bool, _option("--wide", "Each seller has a column of units.")] = False
    across: Annotated[bool, _option("--across", "Each period has a column of units.")] = False
    undated: Annotated[bool, _option("--undated", "Each row is one period, in the rows' order.")] = False
    fill_down: Annotated[bool, _option("--fill-down", "A row without a date has the one above it.")] = False
    restarts: Annotated[
        list[Restarts] | None, _option("--restarts", "What to do where period numbers start again.")
    ] = None
    totals: Annotated[
        list[Totals] | None, _option("--totals", "What to do with rows that may be totals.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """Those that were given, as `ReadOptions` takes them. A repeated setting draws a warning."""
        keywords = {name: given for name, given in vars(self).items() if given}
        for name, given in keywords.items():
            option = f"--{name.replace('_', '-')}"
            if name in _COLUMNS:
                keywords[name] = one_of(option, given)
            elif name != "where" and given is not True:
                keywords[name] = str(given[-1])
                if len(set(given)) > 1:
                    print(f"warning: {option} is repeated, and only the last is used", file=sys.stderr)
        return keywords


def one_of(option: str, given: Sequence[T] | None) -> T | None:
    """The value of an option that names one column, sheet or file."""
    from alloc_env.support.errors import InputError
    from experiments.phrases import listed, quoted

    if len(values := list(dict.fromkeys(given or ()))) > 1:
        hint = ". If each seller has a column of units, pass --wide" if option == "--quantity" else ""
        raise InputError(f"{option} takes one name, and got {listed(quoted(str(v)) for v in values)}{hint}")
    return values[0] if values else None


def stem(file: Path) -> str:
    """`orders` for orders.csv, and for orders.csv.gz."""
    return Path(file.stem).stem if file.suffix.lower() in _PACKED else file.stem
