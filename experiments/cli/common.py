"""Options and output that the subcommands share."""

import os
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from rich.console import Console
from rich.text import Text

from experiments.cli.plain_letters import spelled
from experiments.strict_json import strict_json

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
EnvOption = Annotated[Literal["order", "period"], typer.Option(help="What one step routes.")]
AllocationOption = Annotated[
    Literal["orders", "signed"], typer.Option(help="Whole orders, or the paper's real numbers (by period).")
]
EpisodesOption = Annotated[int, typer.Option(min=1, help="Episodes in each router's evaluation.")]

VERDICT_STYLES = {"neutral": "green", "inconclusive": "yellow", "violation": "red"}


class _Console(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        """Spell out before a table is laid out, so that its columns stay in line."""
        return super().render_str(spelled(text, self.encoding), **options)


def console(*, stderr: bool = False) -> Console:
    """A console that reads no markup in what it prints, so that users' text stays text."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 120
    return _Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def typed_value(text: str) -> Any:
    """A setting's value as a TOML file has it, where text needs no quotes."""
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)  # such as .5
    return text.strip()


def print_json(result: dict[str, Any]) -> None:
    print(strict_json(result), flush=True)


def check_writable(folder: Path) -> None:
    """Refuse an output folder before the work that would fill it."""
    from alloc_env.support.errors import InputError

    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        cause = "read-only" if nearest.is_dir() else "a file"
        raise InputError(f"cannot write into {folder}, as {nearest} is {cause}: choose another --out")


@contextmanager
def refusing_bad_input() -> Iterator[None]:
    """Turn bad input, and a file that cannot be read or written, into a message and exit status 2."""
    from alloc_env.support.errors import InputError

    try:
        yield
    except BrokenPipeError:
        raise
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None
