"""Training, tuning and evaluation never share an episode."""

import numpy as np
import pytest

from alloc_env import InputError
from alloc_env.support.seeds import Purpose, first_seed
from tests.alloc_env.playing import BRIEF, history_of, make


def test_ranges_of_seeds_are_apart_and_give_different_episodes():
    firsts = sorted(first_seed(purpose, seed) for purpose in Purpose for seed in (0, 1, 2**32 - 1))
    assert np.diff(firsts).min() >= 2**32
    env = make("signed", BRIEF)
    assert len({history_of(env, seed=seed)["demand"][0] for seed in (0, *firsts)}) == 1 + 3 * len(Purpose)


@pytest.mark.parametrize("seed", [-1, 2**32, 0.5, True])
def test_a_seed_that_could_reach_another_range_is_refused(seed):
    with pytest.raises(InputError, match="seed should be"):
        first_seed(Purpose.TRAINING, seed)
