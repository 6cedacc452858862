"""What a wrapper inside shaping does to the reward reaches the learner."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from alloc_env import InputError, wrappers
from alloc_env.task import Task
from alloc_env.wrappers import for_learning, vector
from alloc_env.wrappers.units import units_of
from tests.alloc_env.playing import BRIEF, favouring_first, make, make_vec, play, run

GAIN = units_of(Task(BRIEF)).gain


def rewards_of(steps):
    return np.array([step[1] for step in steps if len(step) > 2])


@pytest.mark.parametrize("wrap", [wrappers.ShapeReward, for_learning])
@pytest.mark.parametrize("kind", ["order", "period"])
def test_a_change_to_the_reward_is_added_in_gains(wrap, kind):
    steps = play(wrap(make(kind, BRIEF)))
    real, shaped = np.array([step[4]["payoff"] for step in steps[1:]]), rewards_of(steps)
    changed = wrap(gym.wrappers.TransformReward(make(kind, BRIEF), lambda reward: 1.5 * reward - 2))
    np.testing.assert_allclose(rewards_of(play(changed)) - shaped, (0.5 * real - 2) / GAIN, atol=1e-9)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_bonus_reaches_every_step_of_a_vector_environment(mode):
    def with_bonus():
        return gym.wrappers.TransformReward(make("period", BRIEF), lambda reward: reward + 3)

    shaped = run(for_learning(make_vec("period", BRIEF, 2, autoreset_mode=mode)), 30)
    changed = run(for_learning(SyncVectorEnv([with_bonus] * 2, autoreset_mode=mode)), 30)
    expected = np.full((30, 2), 3 / GAIN)
    if mode is AutoresetMode.NEXT_STEP:
        expected[12::13] = 0  # these only begin an episode
    np.testing.assert_allclose(rewards_of(changed) - rewards_of(shaped), expected, atol=1e-9)


def test_a_vector_wrappers_reward_counts_too_in_whatever_type():
    real = rewards_of(run(make_vec("period", BRIEF, 2), 10))
    shaped = rewards_of(run(vector.ShapeReward(make_vec("period", BRIEF, 2)), 10))
    whole = gym.wrappers.vector.TransformReward(make_vec("period", BRIEF, 2), lambda each: each.astype(int))
    changed = rewards_of(run(vector.ShapeReward(whole), 10))
    np.testing.assert_allclose(changed - shaped, (np.trunc(real) - real) / GAIN, atol=1e-9)


def test_a_fine_is_no_wrappers_change():
    market = BRIEF.replace(demand={"mean": 30}, episode={"periods": 60})
    audits = {"enabled": True}, {"enabled": False}
    envs = [wrappers.ShapeReward(make("period", market.replace(audit=each)), theory=False) for each in audits]
    fined, spared = (play(env, lambda _, env=env: 0.1 * favouring_first(env)(None)) for env in envs)
    assert fined[-1][4]["fine"] > spared[-1][4]["fine"] == 0
    np.testing.assert_array_equal(rewards_of(fined), rewards_of(spared))


def test_a_wrapper_that_rescales_the_reward_is_refused_inside():
    with pytest.raises(InputError, match="put it outside"):
        for_learning(gym.wrappers.NormalizeReward(make("period", BRIEF)))
