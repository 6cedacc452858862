"""Orders past capacities are reported, and capacities under the mean demand are refused."""

import gymnasium as gym
import numpy as np
import pytest

import agents
import alloc_env
import experiments
from alloc_env import InputError, LiveRouter
from alloc_env.task import Task
from baselines import Uniform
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
        alloc_env.parallel_env,
        lambda scenario: LiveRouter(Uniform(scenario), scenario),
        lambda scenario: experiments.evaluate(Uniform(scenario), scenario),
        lambda scenario: gym.make("AllocEnv/Steering-v0", scenario=scenario),
    ],
)
def test_whatever_plays_it_refuses_a_file_that_still_opens(play, tmp_path):
    alloc_env.save_scenario(capped(MARKET, 19), tmp_path / "tight.toml")
    scenario = alloc_env.load_scenario(tmp_path / "tight.toml")
    with pytest.raises(InputError, match=r"under the mean demand of 20\.0: raise `capacity`"):
        play(scenario)


def test_a_comparison_and_a_training_refuse_before_they_begin(tmp_path):
    with pytest.raises(InputError, match=r"^the sellers' capacities"):
        experiments.compare(capped(MARKET, 19), env="period", baselines=["uniform"])
    with pytest.raises(InputError, match=r"^the sellers' capacities"):
        agents.train(capped(MARKET, 19), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_live_router_that_an_earlier_release_saved_in_such_a_market_goes_on(tmp_path, monkeypatch):
    scenario = capped(MARKET, 2)
    with monkeypatch.context() as earlier:
        earlier.setattr(Task, "check_capacities", lambda task: None)
        live = LiveRouter(Uniform(scenario), scenario)
    live.route("a")
    live.save(tmp_path / "shop.live")
    loaded = LiveRouter.load(tmp_path / "shop.live", Uniform(scenario))
    loaded.route("b")
    assert loaded.counts == {"1": 1, "2": 1}


@pytest.mark.parametrize(("total", "share"), [(30, 0.5 * 10 / 25), (40, 0)])
def test_a_score_gives_the_share_of_orders_that_went_past_capacities(total, share):
    scenario = with_sellers(MARKET, capacity=total // 2).replace(episode={"periods": 100})
    scenario = alloc_env.load_scenario(scenario, demand=lambda rng, periods: np.resize([10, 40], periods))
    board = experiments.compare(scenario, env="period", episodes=2, baselines=["uniform", "random"])
    assert [row["over_capacity"] for row in board.to_dict()["routers"]] == pytest.approx([share, share])
    notes = [note for note in board.notes if "went past" in note]
    assert notes == ["20 % of orders went past sellers' capacities under every router."] * (share > 0)


def test_one_seller_without_a_capacity_takes_the_rest():
    env = make("period", with_sellers(MARKET, capacity=[1, None]))
    env.reset(seed=0)
    assert alloc_env.Observation(env.step([1, -1])[0]).last_allocation[0] == 1


def test_demand_alone_is_played_whatever_the_capacities():
    paper = alloc_env.load_scenario("paper")
    capped = paper.replace(sellers=[seller.model_dump() | {"capacity": 2} for seller in paper.sellers])
    assert (alloc_env.play_demand(capped, 2) == alloc_env.play_demand(paper, 2)).all()
