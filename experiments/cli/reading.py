"""The options of the file reader, which `fit` and `audit` share."""

import inspect
import sys
from collections.abc import Callable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

T = TypeVar("T")
Command = TypeVar("Command", bound=Callable[..., None])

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


def _flag(name: str, text: str) -> tuple[Any, Any]:
    return Annotated[bool, _option(name, text)], False


def _values(name: str, text: str, kind: Any = str, metavar: str | None = None) -> tuple[Any, Any]:
    """It takes a list, so that a repeated option is noticed."""
    return Annotated[list[kind] | None, _option(name, text, metavar)], None


OPTIONS = {  # each one's type and default
    "date": _values("--date", "Dates or period numbers.", metavar="COLUMN"),
    "seller": _values("--seller", "Sellers' names or ids.", metavar="COLUMN"),
    "quantity": _values("--quantity", "Units.", metavar="COLUMN"),
    "count_rows": _flag("--count-rows", "Count each row as one unit."),
    "period": _values("--period", "Sum the rows by this period.", Period),
    "start": _values("--start", "The first day to use, as 2025-01-31.", metavar="DATE"),
    "end": _values("--end", "The last day to use.", metavar="DATE"),
    "date_order": _values("--date-order", "How to read 03/04/2025.", DateOrder),
    "decimal": _values("--decimal", "The decimal mark, for 1.234.", DecimalMark),
    "encoding": _values("--encoding", "Such as cp1250.", metavar="NAME"),
    "sheet": _values("--sheet", "A workbook's sheet, or a zip's file.", metavar="NAME"),
    "where": _values(
        "--where", "Keep the rows with that value; != leaves them out. Repeatable.", metavar="COLUMN=VALUE"
    ),
    "keep_cancelled": _flag("--keep-cancelled", "Count cancelled, refunded and returned orders too."),
    "wide": _flag("--wide", "Each seller has a column of units."),
    "across": _flag("--across", "Each period has a column of units."),
    "undated": _flag("--undated", "Each row is one period, in the rows' order."),
    "fill_down": _flag("--fill-down", "A row without a date has the one above it."),
    "restarts": _values("--restarts", "What to do where period numbers start again.", Restarts),
    "totals": _values("--totals", "What to do with rows that may be totals.", Totals),
}


def with_options(*, without: Sequence[str] = ()) -> Callable[[Command], Command]:
    """Give a command the reader's options in the place of its `**options`, for `reader_keywords`."""

    def extend(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        own += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default)
            for name, (kind, default) in OPTIONS.items()
            if name not in without
        ]
        vars(command)["__signature__"] = inspect.Signature(own)
        return command

    return extend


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
    keywords = {name: value for name, value in context.params.items() if name in OPTIONS}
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
