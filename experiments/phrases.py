"""Counts, quantities and users' text as they appear in messages."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from alloc_env.support.text import one_line


def amount(value: float, digits: int = 4) -> str:
    """A quantity to that many digits, or whole if it has more, and without an exponent."""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return np.format_float_positional(round(float(value), 9), digits, fractional=False, trim="-")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    """A user's text, fit for a one-line message."""
    line = one_line(text)
    return f'"{line}"' if len(line) <= 70 else f'"{line[:69]}…"'


def listed(items: Iterable[str], limit: int = 5, total: int | None = None) -> str:
    """The first few of `items`, and how many more there are of `total`."""
    items = list(items)
    more = (total or len(items)) - len(items[:limit])
    return ", ".join(items[:limit]) + (f" and {more:,} more" if more > 0 else "")


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table as lines of plain text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def html_table(title: str, rows: Sequence[Sequence[str]], notes: Iterable[str]) -> str:
    """A header and rows as a notebook shows them, with nothing taken for markup or TeX."""
    header, *body = rows
    lines = [f"<tr>{''.join(f'<th>{escape(cell)}</th>' for cell in header)}</tr>"]
    lines += [f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in body]
    table = f"<table><caption>{escape(title)}</caption>{''.join(lines)}</table>"
    below = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}{below}</div>'
