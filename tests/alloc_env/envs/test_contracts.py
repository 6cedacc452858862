"""What holds for every Gymnasium environment here, single or vector."""

import copy
import pickle
import random

import gymnasium as gym
import numpy as np
import pytest

from tests.alloc_env.playing import ORDER, PAPER, PERIOD, random_actions, same

MARKET = PAPER.replace(behaviour={"review_interval": 2}, episode={"periods": 200})


@pytest.fixture(
    params=[(name, vector) for name in (ORDER, PERIOD, "AllocEnv/Steering-v0") for vector in (0, 1)]
)
def env(request):
    name, vector = request.param
    return gym.make_vec(name, 2, scenario=MARKET) if vector else gym.make(name, scenario=MARKET)


def rewards(env, steps=60):
    policy = random_actions(env.action_space)
    return np.array([env.step(policy())[1] for _ in range(steps)])


def test_copies_made_before_the_first_reset_draw_other_demand(env):
    first, second = copy.deepcopy(env), copy.deepcopy(env)
    first.reset()
    second.reset()
    assert not same(rewards(first), rewards(second))


def test_a_pickle_goes_on_alike(env):
    env.reset()
    rewards(env, 5)
    twin = pickle.loads(pickle.dumps(env))
    assert same(rewards(twin), rewards(env))


@pytest.mark.parametrize("name", ["scenario", "task", "allocation"])
def test_its_market_cannot_be_assigned(env, name):
    with pytest.raises(AttributeError):
        setattr(env.unwrapped, name, getattr(env.unwrapped, name))


def test_it_leaves_the_global_generators_alone(env):
    before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    env.reset(seed=0)
    rewards(env, 20)
    assert pickle.dumps((random.getstate(), np.random.get_state())) == before  # noqa: NPY002
