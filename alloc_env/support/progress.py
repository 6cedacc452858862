"""How long jobs report progress."""

from collections.abc import Callable
from typing import Any

Progress = Callable[[str, float], None]  # gets a label and the fraction done


def silent(label: str, done: float) -> None:
    """Report nothing."""


def reporter(progress: Progress | bool | None) -> Progress:
    """The function itself, or for True one that draws a bar for each label on standard error."""
    if callable(progress):
        return progress
    bars: dict[str, Any] = {}

    def report(label: str, done: float) -> None:
        from tqdm import tqdm

        if label not in bars:
            bars[label] = tqdm(desc=label, total=1, bar_format="{desc}: {percentage:.0f} % {bar} {remaining}")
        bars[label].update(done - bars[label].n)
        if done >= 1:
            bars[label].close()

    return report if progress else silent
