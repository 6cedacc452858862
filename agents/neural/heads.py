"""From the shared network's outputs to its policy. Written once, for torch in training and NumPy after it."""

import math
from typing import Any

import numpy as np

from alloc_env.support.arrays import Floats

START_LOG_STD = math.log(0.5)  # of a period's offsets, in units of σ_ref
LOG_STD_RANGE = 3.0
START_SIZE = 0.5  # of the first pattern: at 0, neither sign would be better than the other
EXPLORATION = 0.02  # DQN's final fraction of random choices
KNEE = 1.5  # σ_ref; smaller offsets are not stretched
REACH = 100.0  # σ_ref; the bound of a learner's offsets
CLIP = 10.0  # of VecNormalize's observations


def location(outputs: Any, patterns: Any) -> Any:
    """A seller's score, or its mean offset. Each argument has a row for each kind of value.

    The first output counts as it is, and the last ones each weigh a pattern.
    """
    if not len(patterns):
        return outputs[0]
    first, others = outputs[-len(patterns)] + START_SIZE, outputs[1 - len(patterns) :]
    return outputs[0] + _positive(first) * patterns[0] + (_positive(others) * patterns[1:]).sum(0)


def _positive(weight: Any) -> Any:
    """A weight that could change sign would be unstable: lowering it to curb a high σ would then raise σ."""
    return (weight + (weight * weight + 0.04) ** 0.5) / 2


def stretched(offsets: Floats, most: float) -> Floats:
    """Large offsets drawn apart, so that the largest takes all of a period's orders, as in a lottery.

    Only their differences count, so a row that would pass `most` is lowered. Clipping it would make ties.
    """
    offsets = offsets + np.maximum(offsets - KNEE, 0) ** 2
    return np.asarray(offsets - np.maximum(offsets.max(axis=-1, keepdims=True) - min(most, REACH), 0))


def log_deviation(output: Any, tanh: Any) -> Any:
    return START_LOG_STD + LOG_STD_RANGE * tanh(output / LOG_STD_RANGE)
