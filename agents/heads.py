"""From the shared network's outputs to its policy. Written once, for torch in training and NumPy after it."""

import math
from typing import Any

START_LOG_STD = math.log(0.5)  # of a period's offsets, in units of σ_ref
LOG_STD_RANGE = 3.0
START_SIZE = 0.5  # of the first pattern: at 0, neither sign would be better than the other
EXPLORATION = 0.02  # DQN's final fraction of random choices
CLIP = 10.0  # of VecNormalize's observations


def location(outputs: Any, patterns: Any) -> Any:
    """A seller's score, or its mean offset. Each argument has a row for each kind of value.

    The first output counts as it is, and the last ones each weigh a pattern.
    """
    if not len(patterns):
        return outputs[0]
    return outputs[0] + START_SIZE * patterns[0] + (outputs[-len(patterns) :] * patterns).sum(0)


def log_deviation(output: Any, tanh: Any) -> Any:
    return START_LOG_STD + LOG_STD_RANGE * tanh(output / LOG_STD_RANGE)
