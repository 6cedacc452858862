"""Single options that several subcommands take."""

import tomllib
from contextlib import suppress
from typing import Annotated, Any, Literal

import typer

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
EnvOption = Annotated[Literal["order", "period"], typer.Option(help="What one step routes.")]
AllocationOption = Annotated[
    Literal["orders", "signed"], typer.Option(help="Whole orders, or the paper's real numbers (by period).")
]
EpisodesOption = Annotated[int, typer.Option(min=1, help="Episodes in each router's evaluation.")]
WorkersOption = Annotated[
    int | None, typer.Option(help="Local processes. By default, one a core; 1 starts none.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
]
WaitOption = Annotated[
    float, typer.Option(metavar="SECONDS", help="How long the scheduler may be without workers.")
]


def typed_value(text: str) -> Any:
    """A setting's value as a TOML file has it, where text needs no quotes."""
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)  # such as .5
    return text.strip()
