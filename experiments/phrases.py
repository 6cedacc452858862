"""Counts, quantities and users' text as they appear in messages."""

from collections.abc import Iterable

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


def quoted_list(texts: Iterable[str], limit: int = 5) -> str:
    return listed(map(quoted, texts), limit)


def listed(items: Iterable[str], limit: int = 5, total: int | None = None) -> str:
    """The first few of `items`, and how many more there are of `total`."""
    items = list(items)
    more = (total or len(items)) - len(items[:limit])
    return ", ".join(items[:limit]) + (f" and {more:,} more" if more > 0 else "")


def weighted_payoff(seller_weight: float) -> str:
    return f"A payoff here is the platform's own plus {seller_weight:g} times sellers' profit."
