"""Options and output that the subcommands share."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from rich.console import Console

ScenarioOption = Annotated[
    str, typer.Option("--scenario", help="paper, high-volume, odd, or the path of a scenario file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]


def console(*, stderr: bool = False) -> Console:
    """A console that reads no markup in what it prints, so that users' text stays text."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 120
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def print_json(result: dict[str, Any]) -> None:
    """Print one strict JSON object. A number that is not finite becomes null."""
    print(json.dumps(_finite(result), indent=2, allow_nan=False))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def refusing_bad_input() -> Iterator[None]:
    """Turn bad input, and a file that cannot be read or written, into a message and exit status 2."""
    from alloc_env.errors import InputError

    try:
        yield
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None
