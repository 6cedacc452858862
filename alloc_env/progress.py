"""How long jobs report progress."""

from collections.abc import Callable

Progress = Callable[[str, float], None]  # gets a label and the fraction done


def silent(label: str, done: float) -> None:
    """Report nothing."""
