"""The one way that this project compiles a function with Numba."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def source_digest(folder: Path) -> str:
    """A fingerprint of the Python files in a folder."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]


def kernel(
    *, inline: bool = False, allocates: bool = False, parallel: bool = False
) -> Callable[[Function], Function]:
    """Compile on first call, and cache on disk where some folder is writable.

    Numba's cache notices edits to a function's own file alone. The cache's file names therefore carry a
    digest of this whole folder, and a kernel may use kernels and constants from here or its own file only.

    A kernel that does not allocate runs without reference counts, which would cost more than its work and
    make threads contend.
    """

    def compile_lazily(function: Function) -> Function:
        function.__qualname__ += f"_{source_digest(Path(__file__).parent)}"
        options = {"_nrt": allocates, "forceinline": inline, "parallel": parallel, "error_model": "numpy"}
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # Numba found no folder that it may write to
            return cast(Function, numba.njit(**options)(function))

    return compile_lazily


def bind(function: Callable[..., Any], *examples: object) -> Callable[..., Any]:
    """A kernel's machine code for arguments typed like `examples`, without the type check of each call."""
    compiled: Callable[..., Any] = cast(Any, function).compile(tuple(map(numba.typeof, examples)))
    return compiled
