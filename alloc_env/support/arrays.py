"""Names for the array types in signatures, and two conversions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Observations = NDArray[np.float32]
Records = NDArray[Any]  # a structured array
Record = Any  # one element of a structured array; kernels read its fields as attributes
Keys = NDArray[np.int32]


def as_array(values: Any) -> NDArray[Any]:
    """Ragged values become objects, which any check for numbers refuses."""
    try:
        return np.asarray(values)
    except ValueError:
        return np.fromiter(values, object)


def whole_orders(demand: Floats) -> Floats:
    """Demand as it arrives: rounded, and floored at zero."""
    return np.maximum(np.rint(demand), 0.0)
