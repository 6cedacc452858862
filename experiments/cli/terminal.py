"""Lines, notes and tables in the terminal. Users' text stays text: none is read as markup."""

import codecs
import sys
import textwrap
from collections.abc import Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

from anyascii import anyascii
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from experiments import tables

SPELL_OUT = "alloc_env.spell_out"  # the codecs' handler for signs that a stream's encoding lacks
LOG_WIDTH = 10_000  # where output is no terminal, nothing is wrapped
GAP = 2  # between columns
VERDICT_STYLES = {"neutral": "green", "inconclusive": "yellow", "violation": "red"}
CELL_STYLES = {  # the first word that a cell holds gives its style
    **dict.fromkeys(("uses tolerance", "misprint", "undecided"), "yellow"),
    **dict.fromkeys(
        ("BREACH", "MISMATCH", "NO", "unranked", "no result", "too high", "too low", "unlike"), "red"
    ),
    "within tolerance": "green",
    **VERDICT_STYLES,
}

quiet = ContextVar("quiet", default=False)  # JSON takes the place of what this module would show


def _spell_out(error: Any) -> tuple[str, int]:
    return anyascii(error.object[error.start : error.end].replace("σ", "sigma")), error.end


codecs.register_error(SPELL_OUT, _spell_out)


class _Console(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        """Spell out before a table is laid out, so that its columns stay in line."""
        return super().render_str(text.encode(self.encoding, SPELL_OUT).decode(self.encoding), **options)


def console() -> Console:
    width = None if sys.stdout.isatty() else LOG_WIDTH
    return _Console(width=width, quiet=quiet.get(), markup=False, emoji=False, highlight=False)


def _one_line(text: str) -> str:
    from alloc_env.support.text import one_line  # `--help` does without that package

    return one_line(text)


def show_lines(*lines: str, style: str = "") -> None:
    """Unbroken, so that a path or a command can be copied."""
    console().print(*map(_one_line, lines), sep="\n", style=style, soft_wrap=True)


def show_notes(notes: Sequence[str]) -> None:
    """Wrapped between words, with later lines set in."""
    out = console()
    for note in notes:
        spelled = out.render_str(_one_line(note)).plain.replace(" %", "\N{NO-BREAK SPACE}%")
        wrapped = textwrap.fill(spelled, out.width, subsequent_indent="  ", break_on_hyphens=False)
        out.print(wrapped.replace("\N{NO-BREAK SPACE}", " "))


def show_files(*paths: Path) -> None:
    show_lines(f"Wrote {', '.join(map(str, paths))}")


def show_result(result: "tables.Table", *, labels: int = 2) -> None:
    show_lines("", result.title, style="bold")
    show_table(result.rows(), labels=labels)
    show_notes(result.notes)


def show_table(rows: Sequence[Sequence[str]], *, labels: int = 1) -> None:
    """A header and rows, whose first `labels` cells say what each is about.

    No figure is ever cut: columns that do not fit go into a further table, with the labels again.
    """
    out = console()
    header, *body = ([out.render_str(_one_line(cell)) for cell in row] for row in rows)
    widths = [max(cell.cell_len for cell in column) for column in zip(header, *body, strict=True)]
    if sum(widths) + GAP * len(widths) > out.width:
        widths = [min(width, out.width // (3 if k < labels else 2)) for k, width in enumerate(widths)]
    parts = [list(range(labels))]
    for k in range(labels, len(header)):
        if parts[-1][labels:] and sum(widths[each] + GAP for each in parts[-1]) + widths[k] > out.width:
            parts.append(list(range(labels)))
        parts[-1].append(k)
        for row in body:
            row[k].style = next((style for word, style in CELL_STYLES.items() if word in row[k]), "")
    for part in parts:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, GAP - 1, 0, 0))
        for k in part:
            table.add_column(
                header[k], justify="left" if k < labels else "right", overflow="fold", max_width=widths[k]
            )
        for row in body:
            table.add_row(*(row[k] for k in part))
        out.print("", table)
    out.print()
