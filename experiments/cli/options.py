"""What makes a function a subcommand, and the options that several of them take."""

import sys
import tomllib
from collections.abc import Callable, Collection
from contextlib import redirect_stdout, suppress
from contextvars import copy_context
from dataclasses import dataclass, is_dataclass
from enum import IntEnum
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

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
