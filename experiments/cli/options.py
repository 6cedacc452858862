"""What makes a function a subcommand, and the options that several of them take."""

import sys
import tomllib
from collections.abc import Callable, Collection, Sequence
from contextlib import redirect_stdout, suppress
from contextvars import copy_context
from dataclasses import dataclass, is_dataclass
from enum import IntEnum, StrEnum
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeVar

import typer

from experiments.cli.terminal import quiet

if TYPE_CHECKING:
    from alloc_env.scenarios.scenario import Scenario

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
EnvOption = Annotated[
    Literal["order", "period"],
    typer.Option(help="What one step routes: one order, or the demand of a period."),
]
AllocationOption = Annotated[
    Literal["orders", "signed"], typer.Option(help="Whole orders, or the paper's real numbers (by period).")
]
EpisodesOption = Annotated[int, typer.Option(min=1, help="Episodes in each router's evaluation.")]
FiguresOption = Annotated[
    Literal["pdf", "svg", "png"] | None, typer.Option(help="Also write each figure as a file of this kind.")
]
FigureKindOption = Annotated[
    Literal["pdf", "svg", "png"], typer.Option(help="The kind of file for a figure.")
]
WorkersOption = Annotated[
    int | None, typer.Option(help="Local processes. By default, one a core; 1 starts none.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
]
WaitOption = Annotated[
    float, typer.Option(metavar="SECONDS", help="How long the scheduler may be without workers.")
]

T = TypeVar("T")
Period = StrEnum("Period", ["day", "week", "month"])
DateOrder = StrEnum("DateOrder", ["dmy", "mdy", "ymd"])
DecimalMark = StrEnum("DecimalMark", ["point", "comma"])
Restarts = StrEnum("Restarts", ["continue", "sum"])
DropOrKeep = StrEnum("DropOrKeep", ["drop", "keep"])

_COLUMNS = ("date", "seller", "quantity", "sheet")
_PACKED = (".gz", ".bz2", ".xz", ".zip")


class Status(IntEnum):
    DONE = 0
    FINDING = 1
    REFUSED = 2
    CRASHED = 3
    PIPE_CLOSED = 141  # what a shell reports for SIGPIPE
    TERMINATED = 143  # and for SIGTERM


class Done(NamedTuple):
    """What a subcommand returns."""

    summary: dict[str, Any]  # for --json
    status: Status = Status.DONE


def command(
    *, without: Collection[str] = (), always_shown: bool = False
) -> Callable[[Callable[..., Done]], Callable[..., None]]:
    """Give a subcommand --json, and an option for each field of a dataclass that it takes, but `without`.

    With --json, its text is left out, or goes to standard error if it is `always_shown`.
    """

    def decorate(function: Callable[..., Done]) -> Callable[..., None]:
        groups: dict[str, tuple[Any, list[str]]] = {}
        options: list[Parameter] = []
        for name, parameter in signature(function).parameters.items():
            kind: Any = parameter.annotation
            if is_dataclass(parameter.annotation):
                fields = [each for each in signature(kind).parameters.values() if each.name not in without]
                groups[name] = kind, [each.name for each in fields]
                options += fields
            else:
                options.append(parameter)
        options.append(Parameter("as_json", Parameter.KEYWORD_ONLY, default=False, annotation=JsonOption))

        @wraps(function)
        def run(as_json: bool, **given: Any) -> None:
            from experiments.tables import strict_json

            made = {
                name: kind(**{key: given.pop(key) for key in keys}) for name, (kind, keys) in groups.items()
            }
            context = copy_context()
            context.run(quiet.set, as_json and not always_shown)
            with redirect_stdout(sys.stderr if as_json else sys.stdout):  # users' code may print too
                done = context.run(function, **given, **made)
            if as_json:
                print(strict_json(done.summary), flush=True)
            raise typer.Exit(done.status)

        parameters = [each.replace(kind=Parameter.KEYWORD_ONLY) for each in options]
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        return run

    return decorate


@dataclass(frozen=True)
class MarketOptions:
    """A scenario, and the parts that take the place of its own."""

    scenario: Annotated[
        str,
        typer.Option("--scenario", help="A built-in name, such as paper, or the path of a scenario file."),
    ] = "paper"
    sellers: Annotated[
        str | None,
        typer.Option(
            metavar="KIND|FILE.py:NAME",
            help="Sellers in the scenario's place: normal-rule, informed, adaptive, or your own.",
        ),
    ] = None
    demand: Annotated[
        str | None, typer.Option(metavar="FILE.py:NAME", help="Your own demand: draw(rng, periods).")
    ] = None
    audit_rule: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:NAME", help="Your own audit: rule(counts), True for a violation."),
    ] = None

    def load(self) -> "Scenario":
        from experiments.scoring.play.user_code import load_with_code

        return load_with_code(**vars(self))

    def as_typed(self) -> list[str]:
        """The words that give another command the same market."""
        given = {f"--{name.replace('_', '-')}": value for name, value in vars(self).items() if value}
        return [word for pair in given.items() for word in pair]


def typed_value(text: str) -> Any:
    """A setting's value as a TOML file has it, where text needs no quotes."""
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)  # such as .5
    return text.strip()


def _reading(name: str, text: str, metavar: str | None = None) -> Any:
    panel = "Reading the file (found by itself unless given)"
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel=panel, case_sensitive=False)


@dataclass(frozen=True)
class ReaderOptions:
    """The file reader's. Those with a value take a list, so that a repeated one is noticed."""

    date: Annotated[list[str] | None, _reading("--date", "Dates or period numbers.", "COLUMN")] = None
    seller: Annotated[list[str] | None, _reading("--seller", "Sellers' names or ids.", "COLUMN")] = None
    quantity: Annotated[list[str] | None, _reading("--quantity", "Units.", "COLUMN")] = None
    count_rows: Annotated[bool, _reading("--count-rows", "Count each row as one unit.")] = False
    period: Annotated[list[Period] | None, _reading("--period", "Sum the rows by this period.")] = None
    start: Annotated[
        list[str] | None, _reading("--start", "The first day to use, as 2025-01-31.", "DATE")
    ] = None
    end: Annotated[list[str] | None, _reading("--end", "The last day to use.", "DATE")] = None
    date_order: Annotated[list[DateOrder] | None, _reading("--date-order", "How to read 03/04/2025.")] = None
    decimal: Annotated[list[DecimalMark] | None, _reading("--decimal", "The decimal mark, for 1.234.")] = None
    encoding: Annotated[list[str] | None, _reading("--encoding", "Such as cp1250.", "NAME")] = None
    sheet: Annotated[
        list[str] | None, _reading("--sheet", "A workbook's sheet, or a zip's file.", "NAME")
    ] = None
    where: Annotated[
        list[str] | None,
        _reading("--where", "Keep the rows with that value; != leaves them out. Repeatable.", "COLUMN=VALUE"),
    ] = None
    keep_cancelled: Annotated[
        bool, _reading("--keep-cancelled", "Count cancelled, refunded and returned orders too.")
    ] = False
    wide: Annotated[bool, _reading("--wide", "Each seller has a column of units.")] = False
    across: Annotated[bool, _reading("--across", "Each period has a column of units.")] = False
    undated: Annotated[bool, _reading("--undated", "Each row is one period, in the rows' order.")] = False
    fill_down: Annotated[bool, _reading("--fill-down", "A row without a date has the one above it.")] = False
    restarts: Annotated[
        list[Restarts] | None, _reading("--restarts", "What to do where period numbers start again.")
    ] = None
    totals: Annotated[
        list[DropOrKeep] | None, _reading("--totals", "What to do with rows that may be totals.")
    ] = None
    duplicates: Annotated[
        list[DropOrKeep] | None, _reading("--duplicates", "What to do with rows that repeat an earlier one.")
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
