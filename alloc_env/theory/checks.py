"""Turn users' numbers into arrays, or say what is wrong with them."""

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError


def finite(name: str, values: ArrayLike, *, minimum: float = -np.inf) -> Floats:
    """A copy of `values` as floats, each finite and at least `minimum`."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{name} should hold real numbers, got {values!r:.60}") from None
    if (bad := ~np.isfinite(array) | (array < minimum)).any():
        rule = "finite" if minimum == -np.inf else f"finite and at least {minimum:g}"
        raise InputError(f"{name} should be {rule}, got {array[bad][0]}")
    return array.astype(np.float64)


def number(name: str, value: float, *, minimum: float = -np.inf) -> float:
    """`value` as one finite float that is at least `minimum`."""
    array = finite(name, value, minimum=minimum)
    if array.ndim:
        raise InputError(f"{name} should be one number, got {value!r:.60}")
    return float(array)


def coefficients(name: str, values: ArrayLike) -> Floats:
    """`values` as a polynomial's coefficients. One number is a constant."""
    array = np.atleast_1d(finite(name, values))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} should be a list of one or more coefficients, got shape {array.shape}")
    return array
