"""Keep training, validation, tuning and evaluation on different episodes, whatever seeds users give them."""

from enum import IntEnum

import numpy as np

from alloc_env.support.errors import InputError, whole_number

# What every scored router is seeded with. From any function of the evaluation's seed a router could find that
# seed by trying, and with it the demand to come and the hidden costs.
ROUTER_SEED = 20_260_407


class Purpose(IntEnum):
    TRAINING = 1
    TUNING = 2
    EVALUATION = 3
    VALIDATION = 4  # the scores of a run's checkpoints


def first_seed(purpose: Purpose, seed: int) -> int:
    """The first of 2³² consecutive environment seeds that no other purpose or seed shares."""
    if whole_number("seed", seed, least=0) >= 2**32:
        raise InputError(f"seed should be below 2**32, got {seed}")
    return (int(purpose) << 64) + (int(seed) << 32)


def short_seed(seed: int) -> int:
    """A 32-bit seed for a router or a library, unrelated to the environment's streams for `seed`."""
    return int(np.random.SeedSequence([seed, 1]).generate_state(1)[0])
