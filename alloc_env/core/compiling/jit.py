"""The one way that this project compiles a function with Numba."""

import gc
import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.extending import overload

from alloc_env.support.sources import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

CORE = Path(__file__).parents[1]
COMPILING = not numba.config.DISABLE_JIT
LINKED_VERSIONS = ("0.68.1",)  # of Numba: those on which `linking.py` has passed the tests
DISPATCHERS: dict[Callable[..., Any], Any] = {}  # Numba's, for each kernel


def _link_publicly(
    name: Callable[..., Any], function: Callable[..., Any], *, allocates: bool, inline: bool
) -> None:
    """What `linking.link` does, by Numba's documented way. It compiles more slowly, to the same results."""
    options = {"_nrt": allocates, "forceinline": inline, "error_model": "numpy"}
    overload(name, jit_options=options, strict=False)(lambda *arguments: function)


if numba.__version__ in LINKED_VERSIONS:
    from alloc_env.core.compiling.linking import link
else:
    link = _link_publicly


def kernel(*, allocates: bool = False) -> Callable[[Function], Function]:
    """A function for Python or other kernels to call. Python's first call compiles it, or loads it from disk.

    Numba's cache notices edits to a function's own file alone. The cache's file names therefore carry a
    digest of the core and of the kernel's own folder, so it may take functions and constants only from those.

    A kernel that does not allocate runs without reference counts, which would cost more than its work and
    make threads contend. No kernel holds the GIL. A call gives every argument, by position.
    """

    def compile_lazily(function: Function) -> Function:
        if not COMPILING:
            return cast(Function, _interpreted(function))

        @wraps(function)
        def call(*arguments: Any) -> Any:
            return dispatcher(*arguments)

        function.__qualname__ += f"_{source_digest(CORE, Path(function.__code__.co_filename).parent)}"
        options = {"_nrt": allocates, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        try:
            dispatcher = numba.njit(cache=True, pipeline_class=_Compiler, **options)(function)
        except RuntimeError:  # Numba found no folder that it may write to
            dispatcher = numba.njit(pipeline_class=_CompilerWithoutCache, **options)(function)
        DISPATCHERS[call] = dispatcher
        link(call, function, allocates=allocates, inline=False)
        return cast(Function, call)

    return compile_lazily


def inlined(function: Function) -> Function:
    """Compile a function that does not allocate into each kernel that calls it."""
    link(function, function, allocates=False, inline=True)
    return function


def expanded(function: Function) -> Function:
    """Paste a function's source into its callers. Only so can it return records, which are views."""
    return cast(Function, numba.njit(inline="always")(function))


def bind(function: Callable[..., Any], *examples: object) -> Callable[..., Any]:
    """A kernel's machine code for arguments typed like `examples`, without the type check of each call."""
    if COMPILING:
        function = DISPATCHERS[function].compile(tuple(map(numba.typeof, examples)))
    return function


class _Compiler(Compiler):  # type: ignore[misc]
    """Numba turns to this only for a kernel that its cache lacks."""

    how_often = "Later runs load it from a cache and start at once."

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        _say_once(f"alloc-env is compiling code for this machine, which takes a while. {self.how_often}")
        collecting = gc.isenabled()
        gc.disable()  # a tenth of the time would go to searching the compiler's objects for garbage
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class _CompilerWithoutCache(_Compiler):
    how_often = "To do so only once, set NUMBA_CACHE_DIR to a folder that it may write to."


@cache
def _say_once(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel as plain Python, for a debugger or for coverage, when NUMBA_DISABLE_JIT=1.

    As in compiled code, a record's fields are its attributes, and arithmetic never warns.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_viewed, arguments))

    return call


class _Record(np.void):  # type: ignore[misc]
    """NumPy's own record would give its method for a field called `mean`."""

    def __getattribute__(self, name: str) -> Any:
        if name in super().__getattribute__("dtype").names:
            return _viewed(self[name])
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def _viewed(value: Any) -> Any:
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(_viewed, value))
    if isinstance(value, np.ndarray | np.void) and value.dtype.names and value.dtype.type is not _Record:
        return value.view((_Record, value.dtype))
    return value
