"""Capacities under the mean demand are refused wherever they would be played."""

import gymnasium as gym
import numpy as np
import pytest

import alloc_env
from alloc_env import InputError
from tests.alloc_env.playing import PAPER, make, make_vec, with_sellers

pytestmark = pytest.mark.filterwarnings("ignore::alloc_env.DemandWarning")

MARKET = with_sellers(PAPER, 2).replace(demand={"mean": 20, "sigma": 2}, episode={"periods": 101})
HISTORY = [29, 31] * 35 + [9, 11] * 15


def capped(scenario, total):
    return with_sellers(scenario, capacity=[total - 1, 1])


def demand(**settings):
    return MARKET.replace(demand=settings)


def spiky(rng, periods):
    return np.where(np.arange(periods) == 0, 1010, 20)


@pytest.mark.parametrize(
    ("scenario", "least"),
    [
        (MARKET, 20),
        (demand(mean=1, sigma=10), 5),  # E max(D, 0) = Φ(0.1) + 10·φ(0.1) = 4.51
        (demand(season=[0.2, 1.8], sigma=0.5), 20),
        (demand(trend=0.2), 30),
        (demand(trend=-0.1), 15),
        (demand(distribution="poisson"), 20),
        (demand(distribution="negative-binomial", sigma=15), 20),
        (demand(distribution="poisson", curve=[1, 3]), 40),
        (demand(replay={"history": HISTORY, "block": 4}), 30),
        (demand(replay={"history": HISTORY, "block": 4, "part": "test"}), 10),
        (alloc_env.load_scenario(MARKET, demand=spiky), 30),  # 20 + 990/101
    ],
)
def test_capacities_must_hold_the_mean_of_the_orders_that_arrive(scenario, least):
    make("period", capped(scenario, least))
    with pytest.raises(InputError, match=f"capacities sum to {least - 1} orders a period"):
        make("period", capped(scenario, least - 1))


def test_a_users_random_process_may_have_just_the_capacities_mean():
    make("period", capped(MARKET, 500), demand=lambda rng, periods: rng.poisson(500, periods))


@pytest.mark.parametrize(
    "play",
    [
        lambda scenario: make("order", scenario),
        lambda scenario: make_vec("period", scenario, 2),
        lambda scenario: alloc_env.parallel_env(scenario),
        lambda scenario: gym.make("AllocEnv/Steering-v0", scenario=scenario),
    ],
)
def test_every_environment_refuses_a_file_that_still_opens(play, tmp_path):
    alloc_env.save_scenario(capped(MARKET, 19), tmp_path / "tight.toml")
    scenario = alloc_env.load_scenario(tmp_path / "tight.toml")
    with pytest.raises(InputError, match=r"under the mean demand of 20\.0: raise `capacity`"):
        play(scenario)


def test_one_seller_without_a_capacity_takes_the_rest():
    env = make("period", with_sellers(MARKET, capacity=[1, None]))
    env.reset(seed=0)
    assert alloc_env.Observation(env.step([1, -1])[0]).last_allocation[0] == 1
