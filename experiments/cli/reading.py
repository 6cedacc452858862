"""The options of the file reader, which `fit` and `audit` share."""

import sys
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

T = TypeVar("T")

Period = StrEnum("Period", ["day", "week", "month"])
DateOrder = StrEnum("DateOrder", ["dmy", "mdy", "ymd"])
DecimalMark = StrEnum("DecimalMark", ["point", "comma"])
Restarts = StrEnum("Restarts", ["continue", "sum"])

_COLUMNS = ("date", "seller", "quantity", "sheet")
_PACKED = (".gz", ".bz2", ".xz", ".zip")


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    panel = "Reading the file (found by itself unless given)"
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel=panel, case_sensitive=False)


# Each takes a list, so that a repeated option is noticed.
DateOption = Annotated[list[str] | None, _option("--date", "Dates or period numbers.", "COLUMN")]
SellerOption = Annotated[list[str] | None, _option("--seller", "Sellers' names or ids.", "COLUMN")]
QuantityOption = Annotated[list[str] | None, _option("--quantity", "Units.", "COLUMN")]
CountRowsOption = Annotated[bool, _option("--count-rows", "Count each row as one unit.")]
PeriodOption = Annotated[list[Period] | None, _option("--period", "Sum the rows by this period.")]
StartOption = Annotated[list[str] | None, _option("--start", "The first day to use, as 2025-01-31.", "DATE")]
EndOption = Annotated[list[str] | None, _option("--end", "The last day to use.", "DATE")]
DateOrderOption = Annotated[list[DateOrder] | None, _option("--date-order", "How to read 03/04/2025.")]
DecimalOption = Annotated[list[DecimalMark] | None, _option("--decimal", "The decimal mark, for 1.234.")]
EncodingOption = Annotated[list[str] | None, _option("--encoding", "Such as cp1250.", "NAME")]
SheetOption = Annotated[list[str] | None, _option("--sheet", "A workbook's sheet, or a zip's file.", "NAME")]
WhereOption = Annotated[
    list[str] | None,
    _option("--where", "Keep the rows with that value; != leaves them out. Repeatable.", "COLUMN=VALUE"),
]
KeepCancelledOption = Annotated[
    bool, _option("--keep-cancelled", "Count cancelled, refunded and returned orders too.")
]
WideOption = Annotated[bool, _option("--wide", "Each seller has a column of units.")]
UndatedOption = Annotated[bool, _option("--undated", "Each row is one period, in the rows' order.")]
FillDownOption = Annotated[bool, _option("--fill-down", "A row without a date has the one above it.")]
RestartsOption = Annotated[
    list[Restarts] | None, _option("--restarts", "What to do where period numbers start again.")
]


def one_of(option: str, given: Sequence[T] | None) -> T | None:
    """The value of an option that names one column, sheet or file."""
    from alloc_env.support.errors import InputError
    from experiments.phrases import listed, quoted

    if len(values := list(dict.fromkeys(given or ()))) > 1:
        hint = ". If each seller has a column of units, pass --wide" if option == "--quantity" else ""
        raise InputError(f"{option} takes one name, and got {listed(quoted(str(v)) for v in values)}{hint}")
    return values[0] if values else None


def reader_keywords(context: typer.Context) -> dict[str, Any]:
    """The reader's options among a command's parameters. A repeated setting draws a warning."""
    from experiments.reader.options import ReadOptions

    keywords = {name: value for name, value in context.params.items() if name in ReadOptions.model_fields}
    for name, given in keywords.items():
        option = f"--{name.replace('_', '-')}"
        if name in _COLUMNS:
            keywords[name] = one_of(option, given)
        elif name != "where" and isinstance(given, list | tuple):
            keywords[name] = given[-1] if given else None
            if len(set(given)) > 1:
                print(f"warning: {option} is repeated, and only the last is used", file=sys.stderr)
    return keywords


def stem(file: Path) -> str:
    """`orders` for orders.csv, and for orders.csv.gz."""
    return Path(file.stem).stem if file.suffix.lower() in _PACKED else file.stem
