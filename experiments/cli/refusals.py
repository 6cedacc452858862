"""What a subcommand cannot do ends in a message and exit status 2."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer


def check_writable(folder: Path) -> None:
    """Refuse an output folder before the work that would fill it."""
    from alloc_env.support.errors import InputError

    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        cause = "read-only" if nearest.is_dir() else "a file"
        raise InputError(f"cannot write into {folder}, as {nearest} is {cause}: choose another --out")


def refuse_failures(failures: Sequence[str]) -> None:
    from alloc_env.support.errors import InputError
    from alloc_env.support.text import one_line

    if failures:
        lines = ["some cells failed, and a rerun tries them again:", *map(one_line, failures)]
        raise InputError("\n  ".join(lines))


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
