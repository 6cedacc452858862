"""The one way that this project compiles a function with Numba."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def source_digest(folder: Path) -> str:
    """A fingerprint of the Python files in a folder."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]


def kernel(*, allocates: bool = False, parallel: bool = False) -> Callable[[Function], Function]:
    """Compile on first call, and cache on disk where some folder is writable.

    Numba's cache notices edits to a function's own file alone. The cache's file names therefore carry a
    digest of this whole folder, and a kernel may use code and constants from here or its own file only.

    A kernel that does not allocate runs without reference counts, which would cost more than its work and
    make threads contend.
    """

    def compile_lazily(function: Function) -> Function:
        function.__qualname__ += f"_{source_digest(Path(__file__).parent)}"
        options = {"_nrt": allocates, "parallel": parallel, "forceinline": False, **OPTIONS}
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # Numba found no folder that it may write to
            return cast(Function, numba.njit(**options)(function))

    return compile_lazily


def inlined(function: Function) -> Function:
    """Compile a function that does not allocate into each kernel that calls it."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **OPTIONS)(function))


def expanded(function: Function) -> Function:
    """Paste a function's source into its callers. Only so can it return records, which are views."""
    return cast(Function, numba.njit(inline="always")(function))


def bind(function: Callable[..., Any], *examples: object) -> Callable[..., Any]:
    """A kernel's machine code for arguments typed like `examples`, without the type check of each call."""
    compiled: Callable[..., Any] = cast(Any, function).compile(tuple(map(numba.typeof, examples)))
    return compiled
