"""A user can read the costs that an episode drew."""

import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from alloc_env import load_scenario
from tests.alloc_env.playing import PAPER, make, make_vec, play

HIDDEN = load_scenario("hidden-costs").replace(episode={"periods": 30})


def test_the_drawn_market_plays_as_the_episode_did():
    env = make("period", HIDDEN)
    with pytest.raises(ResetNeeded, match="no market has been drawn"):
        env.unwrapped.drawn_market()
    play(env, lambda _: np.zeros(10), seed=3)
    market = env.unwrapped.drawn_market()
    known = make("period", market)
    play(known, lambda _: np.zeros(10), seed=3)
    assert market.hidden_costs is None
    for name in ("cost_fbm", "cost_fbp", "profit"):
        np.testing.assert_allclose(known.unwrapped.history()[name], env.unwrapped.history()[name])
    env.reset()
    assert env.unwrapped.drawn_market().sellers != market.sellers


def test_each_copy_has_its_own_and_a_plain_market_is_itself():
    envs, env = make_vec("period", HIDDEN, 2), make("period", HIDDEN)
    envs.reset(seed=2)
    env.reset(seed=3)
    first, second = envs.call("drawn_market")
    assert first != second == env.unwrapped.drawn_market()
    assert make("order", PAPER).unwrapped.drawn_market() == PAPER
