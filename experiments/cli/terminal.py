"""The streams that subcommands print on."""

import sys
from typing import Any

from rich.console import Console
from rich.text import Text

from experiments.cli.plain_letters import spelled
from experiments.strict_json import strict_json

VERDICT_STYLES = {"neutral": "green", "inconclusive": "yellow", "violation": "red"}


class _Console(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        """Spell out before a table is laid out, so that its columns stay in line."""
        return super().render_str(spelled(text, self.encoding), **options)


def console(*, stderr: bool = False) -> Console:
    """A console that reads no markup in what it prints, so that users' text stays text."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 120
    return _Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def print_json(result: dict[str, Any]) -> None:
    print(strict_json(result), flush=True)
