"""Let kernels call a Python function, at a fraction of the compile time of Numba's own ways.

Numba optimises every function and makes machine code of it, and does both again inside each caller, at every
level. A function that is linked here stays LLVM code until it reaches the kernel that Python calls.
This leans on Numba's private classes, so `jit.py` imports it only on the versions that it lists.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def link(name: Callable[..., Any], function: Callable[..., Any], *, allocates: bool, inline: bool) -> None:
    """Make a kernel's call of `name` run `function`, compiled once for each set of argument types.

    A call gives every argument, by position.
    """

    @cache
    def compiled(*arguments: Any) -> Any:
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt = allocates
        flags.forceinline = inline
        flags.error_model = "numpy"
        typing = cpu_target.typing_context
        target = cpu_target.target_context
        library = _Unfinished(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library=library)

    @wraps(function)
    def signature(*arguments: Any) -> Any:
        return compiled(*map(types.unliteral, arguments)).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    type_callable(name)(lambda context: signature)
    lower_builtin(name, types.VarArg(types.Any))(call)
