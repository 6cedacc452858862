"""Fractiles of a moving window, found from where they last were.

Values are kept as 32-bit keys that sort as the values do. A processor compares many such keys at once, so a
pass over a window costs less than keeping the window sorted would.
"""

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.support.arrays import Keys

LOWEST, HIGHEST = np.int32(-(2**31)), np.int32(2**31 - 1)


@inlined
def key_of(value: float) -> np.int32:
    return _mirrored(np.float32(value).view(np.int32))


@inlined
def value_of(key: np.int32) -> float:
    return float(np.int32(_mirrored(key)).view(np.float32))


@inlined
def _mirrored(bits: np.int32) -> np.int32:
    """The bits of negative floats run backwards."""
    return np.int32(bits ^ HIGHEST if bits < 0 else bits)


@kernel()
def order_statistic(keys: Keys, rank: int, guess: np.int32) -> np.int32:
    """The `rank`th smallest key, counted from 1. Each pass moves the guess to the next key towards it."""
    while True:
        guess = np.int32(guess)
        below, above, lower, upper = np.int32(0), np.int32(0), LOWEST, HIGHEST
        for k in range(np.uint64(len(keys))):
            key = keys[k]
            below, above = np.int32(below + (key < guess)), np.int32(above + (key > guess))
            lower = max(lower, key if key < guess else LOWEST)
            upper = min(upper, key if key > guess else HIGHEST)
        if below < rank <= len(keys) - above:
            return guess
        guess = np.int32(lower if below >= rank else upper)
