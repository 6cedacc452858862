"""Ask for memory before it is needed. A large batch spends a third of its time waiting otherwise."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function, int32_t, voidptr_t
from numba.extending import intrinsic
from numpy.typing import NDArray

from alloc_env.core.compiling.jit import COMPILING, inlined
from alloc_env.core.state import World

CACHE_LINE = 64  # bytes


@inlined
def prefetch_sellers(world: World, copy: int) -> None:
    """What closing the copy's period will touch."""
    _prefetch(world.sellers[copy])
    _prefetch(world.recent[copy])
    _prefetch(world.products[copy])
    _prefetch(world.deviations[copy])
    _prefetch(world.ar[copy])
    _prefetch(world.ledger[copy, min(world.markets[copy].period, world.ledger.shape[1] - 1)])


@inlined
def _prefetch(array: NDArray[Any]) -> None:
    for offset in range(0, array.size * array.itemsize + CACHE_LINE, CACHE_LINE):
        _hint(array, offset)


def _lower_hint(context: Any, array: Any, offset: Any) -> tuple[Any, Any]:
    """LLVM's prefetch, for writing, of the byte at `offset`. It never faults and changes no result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, voidptr_t), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [voidptr_t, int32_t, int32_t, int32_t])
        hint = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, int32_t(1), int32_t(3), int32_t(1)])

    return types.void(array, offset), generate


_hint: Any = intrinsic(_lower_hint) if COMPILING else lambda array, offset: None
