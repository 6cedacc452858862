"""Demand replayed from a history: its blocks, its time split, and the σ_LB check on it."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from alloc_env import InputError, load_scenario
from alloc_env.rollout import roll_out
from alloc_env.task import Task
from baselines import Lottery, OffsetTracking, Uniform
from baselines.rule_breakers import Peeking
from experiments import fit_demand
from experiments.scoring.judge.evaluation import evaluate, summarise

SIGNED = {"env": "period", "allocation": "signed"}


def replaying(history, block, periods):
    replay = {"history": list(history), "block": block}
    return load_scenario("paper").replace(demand={"replay": replay}, episode={"periods": periods})


COUNTING = replaying(range(1, 51), block=5, periods=200)  # a demand names its period: 1-35 train, 36-50 test


def histories(scenario, router=None, episodes=8):
    task = Task(scenario, **SIGNED)
    return list(roll_out(task, router or Uniform(scenario, **SIGNED), episodes, first_seed=0))


def demands(*arguments, **keywords):
    return np.array([history["demand"] for history in histories(*arguments, **keywords)])


@pytest.mark.parametrize(("part", "first", "length"), [("train", 1, 35), ("test", 36, 15)])
def test_blocks_are_consecutive_start_anywhere_and_wrap_within_their_part(part, first, length):
    blocks = (demands(COUNTING.replaying(part), episodes=16) - first).astype(int).reshape(-1, 5)
    np.testing.assert_array_equal(blocks, (blocks[:, :1] + np.arange(5)) % length)
    assert stats.chisquare(np.bincount(blocks[:, 0], minlength=length)).pvalue > 0.001


def test_an_environment_draws_only_the_training_part():
    env = gym.make("AllocEnv/PeriodRouting-v0", scenario=COUNTING)
    env.reset(seed=0)
    for _ in range(200):
        env.step(np.zeros(10, dtype=np.float32))
    drawn = set(env.unwrapped.history()["demand"])
    assert drawn <= set(range(1, 36))
    assert len(drawn) > 30


@pytest.mark.parametrize("task", [{"env": "order"}, SIGNED])
def test_evaluation_draws_only_the_later_part(task):
    result = evaluate(Uniform(COUNTING, **task), COUNTING, episodes=2, **task)
    assert set(result.allocation.sum(axis=1).round(6)) == set(range(36, 51))


def test_every_router_meets_the_same_replay():
    np.testing.assert_array_equal(demands(COUNTING), demands(COUNTING, Lottery(COUNTING, 2.0, **SIGNED)))


def test_the_floor_is_that_of_the_periods_replayed_and_not_of_the_model():
    """Blocks of one period are independent, so ψ(0) is the deviation of the test part: 2, for 13 and 17."""
    scenario = replaying([5, 25] * 35 + [13, 17] * 15, block=1, periods=600)
    result = evaluate(Uniform(scenario, **SIGNED), scenario, episodes=16, **SIGNED)
    assert result.sigma_lb == pytest.approx(2 / 10, rel=0.03)  # the model's would be 5 / 10
    assert result.bound_ok


@pytest.fixture(scope="module")
def seasonal():
    """A weekly pattern, which the fitted model takes for noise and a forecaster can learn."""
    days = pd.date_range("2023-01-02", periods=700)
    units = np.random.default_rng(0).poisson(np.tile([20, 22, 25, 28, 45, 60, 15], 100))
    fit = fit_demand(pd.Series(units, days), replay=True, season=False, order=(0, 0))
    return fit.scenario.replace(episode={"periods": 600})


@pytest.mark.parametrize("allocation", ["orders", "signed"])
@pytest.mark.parametrize(("router", "sigma"), [(Uniform, ()), (OffsetTracking, (2.0,)), (Lottery, (3.0,))])
def test_honest_routers_pass_the_bound_on_a_seasonal_history(seasonal, router, sigma, allocation):
    task = {"env": "period", "allocation": allocation}
    result = evaluate(router(seasonal, *sigma, **task), seasonal, episodes=8, **task)
    assert result.bound_ok
    assert result.sigma_lb < 0.8 * seasonal.demand.sigma / 10  # so the model's floor would have been wrong


def test_a_router_that_sees_ahead_fails_the_bound_on_a_replay():
    history = np.random.default_rng(0).normal(15, 3, 3000).clip(0)
    scenario = replaying(history, block=28, periods=600).replaying("test")
    cheat = Peeking(scenario, demands(scenario), **SIGNED)
    assert not summarise(Task(scenario, **SIGNED), histories(scenario, cheat), 0).bound_ok


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (range(20), "test part of the history has 6 periods"),
        ([*range(70), *[4] * 30], "test part .* constant"),
    ],
)
def test_a_part_that_cannot_be_replayed_is_refused(history, message):
    with pytest.raises(InputError, match=message):
        replaying(history, block=7, periods=100)
