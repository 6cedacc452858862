"""Let threads share out work as they go. Audits come in bursts, so an even split would leave some idle."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

Claims = NDArray[np.int64]  # [threads, CHUNKS] whether some thread has taken that chunk of copies

CHUNKS = 16  # in each thread's stretch


def _lower_claim(context: Any, claims: Any, chunk: Any) -> tuple[Any, Any]:
    """Mark a chunk, by its flat index, as taken. Of all threads that try, exactly one gets True."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = builder.gep(context.make_array(claims)(context, builder, arguments[0]).data, [arguments[1]])
        taken = context.get_constant(types.int64, 1)
        return builder.icmp_signed("!=", builder.atomic_rmw("xchg", flag, taken, "monotonic"), taken)

    return types.boolean(claims, chunk), generate


claim = intrinsic(_lower_claim)
