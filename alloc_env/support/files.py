"""Write files so that a reader never meets half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from boltons.fileutils import atomic_save


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content` in one step, making its folder if need be. Text is UTF-8.

    A file keeps its mode, a symbolic link keeps pointing at it, and the change survives a power cut.
    """
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    with errors_naming(path), ExitStack() as afterwards:
        afterwards.callback(partial.unlink, missing_ok=True)  # a full disk would leave it
        with atomic_save(str(target), part_file=partial.name) as file:
            file.write(content.encode() if isinstance(content, str) else content)
        if os.name == "posix":  # Windows cannot open a folder
            folder = os.open(target.parent, os.O_RDONLY)
            afterwards.callback(os.close, folder)
            os.fsync(folder)


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Put `path` in a disk error. That of a full or failing disk names no file by itself."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
