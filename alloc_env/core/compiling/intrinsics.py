"""Two operations for which Numba would not find the processor's instructions."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from alloc_env.core.compiling.jit import COMPILING, inlined
from alloc_env.support.arrays import Floats

CACHE_LINE = 64  # bytes
LANES = 16  # sums that `correlate` keeps in registers at a time


@inlined
def prefetch(array: NDArray[Any]) -> None:
    """Ask for the array's memory, to write to it soon. This never faults and changes no result."""
    for offset in range(0, array.size * array.itemsize + CACHE_LINE - 1, CACHE_LINE):
        _prefetch_line(array, offset)


def _lower_prefetch(context: Any, array: Any, offset: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(cgutils.int32_t, (1, 3, 1))])  # to write, in all caches, data

    return types.void(array, offset), generate


@inlined
def correlate(first: Floats, second: Floats, count: int, lags: int, sums: Floats) -> None:
    """Set sums_k = Σ_{j<count} first_j·second_{j+k}, for each k < lags.

    All are contiguous. Unchecked, it reads up to LANES values more of `second`, and writes as many more sums.
    """
    _correlate_lanes(first, second, count, sums)
    for lag in range(LANES, lags, LANES):
        _correlate_lanes(first, second[lag:], count, sums[lag:])


def _plain_correlate(first: Floats, second: Floats, count: int, sums: Floats) -> None:
    sums[:LANES] = [np.dot(first[:count], second[k : k + count]) for k in range(LANES)]


def _lower_correlate(context: Any, first: Any, second: Any, count: Any, sums: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        firsts, seconds, results = (
            context.make_array(contiguous)(context, builder, arguments[k]).data for k in (0, 1, 3)
        )
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, arguments[2]) as loop:
            factor = builder.load(builder.gep(firsts, [loop.index]))
            in_lane_0 = builder.insert_element(vector(None), factor, cgutils.int32_t(0))
            in_all = builder.shuffle_vector(in_lane_0, in_lane_0, ir.VectorType(cgutils.int32_t, LANES)(None))
            window = builder.bitcast(builder.gep(seconds, [loop.index]), vector.as_pointer())
            terms = builder.fmul(in_all, builder.load(window, align=8))
            builder.store(builder.fadd(builder.load(total), terms), total)
        builder.store(builder.load(total), builder.bitcast(results, vector.as_pointer()), align=8)

    contiguous = types.float64[::1]
    return types.void(contiguous, contiguous, types.intp, contiguous), generate


_prefetch_line: Any = intrinsic(_lower_prefetch) if COMPILING else lambda array, offset: None
_correlate_lanes: Any = intrinsic(_lower_correlate) if COMPILING else _plain_correlate
