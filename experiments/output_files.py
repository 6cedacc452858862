"""Name and write what commands make, without losing a file that is there."""

import re
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

from alloc_env.support.errors import InputError
from alloc_env.support.files import write_atomically


def file_name(text: str) -> str:
    """`text` as one part of a path on any system."""
    return re.sub(r"[^\w.-]+", "_", text)[:40].strip("._") or "_"


def write_outputs(
    files: Callable[[Path], dict[Path, bytes]],
    *,
    out: Path | None,
    default: Path,
    inputs: Sequence[Path | None],
    force: bool,
) -> list[Path]:
    """Write `files(out)`, or without `out` the files of the first free name like `default`.

    Other content is replaced only with `force`, and a folder or one of `inputs` never.
    """

    def obstacle(main: Path) -> str | None:
        for path, content in files(main).items():
            if not path.exists():
                continue
            if not path.is_file():
                return (
                    f"{path} is {'a folder' if path.is_dir() else 'no regular file'}: name a file with --out"
                )
            if any(source is not None and path.samefile(source) for source in inputs):
                return f"{path} is being read: pass another --out"
            if not force and path.read_bytes() != content:
                return f"{path} exists already: pass --force to replace it, or another --out"
        return None

    if out is None:
        names = (default.with_stem(f"{default.stem}-{n}") if n > 1 else default for n in count(1))
        out = next(name for name in names if obstacle(name) is None)
    elif problem := obstacle(out):
        raise InputError(problem)
    for path, content in files(out).items():
        try:
            write_atomically(path, content)
        except OSError as error:
            raise InputError(f"cannot write {path} ({error.strerror}): pass another --out") from None
    return list(files(out))
