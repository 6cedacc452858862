"""Sellers' profit in `info`, in the reward and in the score; the size of a fine; a seller's leaving."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import experiments
from alloc_env import InputError, load_scenario
from alloc_env.multi_agent.parallel import PLATFORM, parallel_env
from alloc_env.score import Weights, evaluate_candidates
from alloc_env.task import Task
from baselines import Uniform
from baselines.sellers import MinMax
from tests.alloc_env.playing import KINDS, PAPER, favouring_first, make, make_vec, play, run, with_sellers

WEIGHTED = with_sellers(PAPER, 3).replace(
    demand={"mean": 3, "sigma": 3}, platform={"seller_weight": 0.4}, episode={"periods": 60}
)


def profit_by_hand(scenario, history):
    """[periods] margins on orders less the cost of what was left or short, from a shelf that is kept here."""
    platform = scenario.platform
    profits = np.zeros(len(history["demand"]))
    for n, seller in enumerate(scenario.sellers):
        shelf = 0.0
        for t, orders in enumerate(history["allocation"][:, n]):
            fbp = history["fbp"][t, n]
            shelf += history["received"][t, n] - orders
            fulfillment = platform.fulfillment_fee if fbp else seller.fulfillment
            holding = platform.storage_fee if fbp else seller.holding
            profits[t] += (platform.margin - platform.commission - fulfillment) * orders
            profits[t] -= holding * max(shelf, 0) + seller.backorder * max(-shelf, 0)
    return profits


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sellers", [None, "adaptive", MinMax()])
def test_the_reward_adds_that_part_of_a_profit_kept_by_hand(kind, sellers):
    env = make(kind, WEIGHTED, sellers=sellers)
    steps = play(env)[1:]
    history = env.unwrapped.history()
    profits = profit_by_hand(WEIGHTED, history)
    assert history["seller_profit"] == pytest.approx(profits)
    assert sum(step[-1]["seller_profit"] for step in steps) == pytest.approx(profits.sum())
    assert sum(step[-1]["payoff"] for step in steps) == pytest.approx(history["payoff"].sum())
    for _, reward, *_, info in steps:
        assert reward == pytest.approx(info["payoff"] - info["fine"] + 0.4 * info["seller_profit"])


def test_steering_and_the_platform_among_agents_are_paid_the_same_part():
    rewards = {}
    for weight in (0.0, 0.4):
        scenario = with_sellers(WEIGHTED, fulfillment=10.0).replace(platform={"seller_weight": weight})
        env = gym.make("AllocEnv/Steering-v0", scenario=scenario)
        steps = play(env)[1:]
        rewards[weight] = sum(step[1] for step in steps)
    history = env.unwrapped.history()
    profit = profit_by_hand(scenario, history).sum()
    assert sum(step[-1]["seller_profit"] for step in steps) == pytest.approx(profit)
    beyond_margins = profit - (100 - 15 - 10) * history["demand"].sum()
    assert rewards[0.4] - rewards[0.0] == pytest.approx(0.4 * beyond_margins / ((2 + 2) * 3 * 20))

    env = parallel_env(WEIGHTED)
    env.reset(seed=0)
    _, paid, *_, infos = env.step({agent: np.zeros(env.action_space(agent).shape) for agent in env.agents})
    platform = paid.pop(PLATFORM)
    assert platform == pytest.approx(infos[PLATFORM]["payoff"] + 0.4 * sum(paid.values()))


def test_the_score_and_the_fitness_add_it_and_no_ceiling_applies():
    plain = WEIGHTED.replace(platform={"seller_weight": 0})
    before, after = (experiments.evaluate(Uniform(each), each, episodes=4) for each in (plain, WEIGHTED))
    assert after.payoff == pytest.approx(before.payoff + 0.4 * before.seller_profit.sum())
    assert after.unranked_because is None
    for sellers in (None, "adaptive"):
        assert "sellers' profit" in load_scenario(WEIGHTED, sellers=sellers).no_ceiling_because

    signed = make("signed", WEIGHTED)
    play(signed, lambda _: np.zeros(3), seed=7)
    task = Task(WEIGHTED, "period", "signed")
    fitness = evaluate_candidates(task, Uniform(WEIGHTED, env="period", allocation="signed"), 1, 1, 7).payoff
    assert fitness.item() == pytest.approx(Weights(WEIGHTED).payoff(signed.unwrapped.history()))


@pytest.mark.parametrize("stricter", [False, True])
@pytest.mark.parametrize("fine", [0.0, 2.5])
def test_a_fine_is_that_many_times_the_fbp_income(fine, stricter):
    scenario = with_sellers(PAPER, 3, fulfillment=60.0).replace(
        audit={"fine": fine, "interval": 100, "distribution": stricter}, episode={"periods": 100}
    )
    env = make("period", scenario)
    steps = play(env, favouring_first(env))
    history = env.unwrapped.history()
    income = (history["payoff"] - 15 * history["demand"]).sum()
    assert income > 0
    assert history["violation"][-1]
    assert steps[-1][-1]["fine"] == history["fine"][-1] == pytest.approx(fine * income)


@pytest.mark.parametrize("settings", [{"seller_weight": 1.5}, {"seller_weight": -0.1}, {"sees": "all"}])
def test_settings_out_of_range_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        PAPER.replace(platform=settings)


@pytest.mark.parametrize("kind", ["order", "period"])
def test_info_says_when_a_seller_left(kind):
    scenario = with_sellers(PAPER, 3, fulfillment=99.0).replace(
        platform={"fulfillment_fee": 99.0}, behaviour={"patience": 20}, demand={"mean": 3, "sigma": 0.5}
    )
    left = [step[-1]["seller_left"] for step in play(make(kind, scenario))]
    assert left == [False] * (len(left) - 1) + [True]
    assert not any(step[-1]["seller_left"] for step in play(make(kind, WEIGHTED)))
    for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP):
        steps = run(make_vec(kind, scenario, 2, autoreset_mode=mode), 100)[1:]
        assert any(step[2].any() for step in steps)
        for *_, terminated, _, info in steps:
            assert np.array_equal(info.get("final_info", info)["seller_left"], terminated)
