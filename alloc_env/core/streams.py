"""Random numbers inside kernels: SplitMix64, whose whole state is one integer in a record.

Each copy of the market needs streams of its own, and Numba cannot hold an array of NumPy generators.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.compiling.jit import inlined
from alloc_env.support.arrays import Floats, Record

STREAM = np.dtype([("state", "u8")], align=True)


def first_states(seeds: Sequence[int]) -> NDArray[Any]:
    """The state in which each seed puts a stream."""
    return np.array(
        [np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] for seed in seeds], np.uint64
    )


def unit_interval(bits: NDArray[Any]) -> Floats:
    """An array of random words as numbers strictly between 0 and 1."""
    return np.asarray(((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52)


def uniforms(keys: NDArray[Any], count: int) -> Floats:
    """[..., count] numbers strictly between 0 and 1 for each key, which should be a mixed word."""
    return unit_interval(mix(keys[..., None] + np.arange(count, dtype=np.uint64)))


@inlined
def next_bits(stream: Record) -> np.uint64:
    stream.state += np.uint64(0x9E3779B97F4A7C15)
    bits: np.uint64 = mix(stream.state)
    return bits


@inlined
def mix(bits: Any) -> Any:
    """Scramble 64 bits, or an array of such words."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(stream: Record) -> float:
    """A draw from [0, 1)."""
    return float(next_bits(stream) >> np.uint64(11)) * 2.0**-53


@inlined
def normal(stream: Record) -> float:
    """A standard normal draw, by the Box-Muller transform."""
    return math.sqrt(-2 * math.log(1 - uniform(stream))) * math.cos(2 * math.pi * uniform(stream))
