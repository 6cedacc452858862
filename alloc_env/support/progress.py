"""How long jobs report progress."""

import sys
from collections.abc import Callable

Progress = Callable[[str, float], None]  # gets a label and the fraction done


def silent(label: str, done: float) -> None:
    """Report nothing."""


def reporter(progress: Progress | bool | None) -> Progress:
    """The function itself, or for True one that rewrites a line on standard error, as notebooks can show."""
    if callable(progress):
        return progress
    shown = ""

    def report(label: str, done: float) -> None:
        nonlocal shown
        if (line := f"{label}: {int(100 * done)} %") != shown:
            print(f"\r{line}", end="\n" if done >= 1 else "", file=sys.stderr, flush=True)
            shown = line

    return report if progress else silent
