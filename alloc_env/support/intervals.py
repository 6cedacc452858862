"""Student's intervals for means of independent values."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from alloc_env.support.arrays import Floats


def margin(values: Sequence[float] | Floats, tail: float = 0.025) -> Floats:
    """How far the mean over the first axis may be off, with that chance on each side. One value: no bound."""
    count = len(values)
    if count < 2:
        return np.full(np.shape(values)[1:], np.inf)
    return np.asarray(-stdtrit(count - 1, tail) * np.std(values, axis=0, ddof=1) / np.sqrt(count))


def mean_interval(values: Sequence[float] | Floats) -> tuple[float, float]:
    """The 95 % interval."""
    mean = float(np.mean(values))
    width = float(margin(values))
    return mean - width, mean + width


def least(values: Floats, significance: float) -> Floats:
    """What each mean over the first axis is at least, with that chance of any being wrong."""
    tail = significance / max(values[0].size, 1)
    return np.asarray(values.mean(axis=0) - margin(values, tail))
