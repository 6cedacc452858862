"""Demand that is played unlike its settings says so."""

import re
import warnings

import gymnasium as gym
import numpy as np
import pytest

from alloc_env import DemandWarning, load_scenario, play_demand
from alloc_env.scenarios import BUILT_IN
from alloc_env.task import Task

PAPER = load_scenario("paper")
FEW = PAPER.replace(demand={"mean": 0.3, "sigma": 0.1})


def remarks(**keys):
    return Task(PAPER.replace(demand=keys)).demand_remarks


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_scenarios_play_as_they_are_set(name):
    assert Task(load_scenario(name)).demand_remarks == []


@pytest.mark.parametrize(
    "scenario",
    [
        FEW,
        PAPER.replace(demand={"mean": 3, "sigma": 2, "ar": [0.9]}),
        PAPER.replace(demand={"mean": 100.5, "sigma": 0.05}),
        PAPER.replace(demand={"replay": {"history": [0, 1, 2, 2, 3] * 40}}),
        PAPER.replace(demand={"distribution": "poisson", "mean": 4}),
        PAPER.replace(demand={"distribution": "negative-binomial", "sigma": 1}),
        PAPER.replace(demand={"distribution": "empirical", "values": [0, 0, 0, 4]}),
        PAPER.replace(demand={"distribution": "empirical", "values": [2, 4], "mean": 0.3, "sigma": 0.1}),
        load_scenario(PAPER, demand=lambda rng, n: rng.normal(1, 3, n)),
    ],
)
def test_the_figures_are_those_of_episodes(scenario):
    [remark] = Task(scenario).demand_remarks
    stated = re.search(r"mean of ([\d.]+) and a deviation of ([\d.]+),", remark).groups()
    orders = play_demand(scenario, 100)
    assert tuple(map(float, stated)) == pytest.approx((orders.mean(), orders.std()), rel=0.05)


def test_the_sigma_that_a_remark_advises_settles_it():
    keys = {"distribution": "poisson", "mean": 4, "ar": [0.6]}
    assert "set sigma to 1.6." in remarks(**keys)[0]  # √(4·(1 − 0.6²))
    assert remarks(**keys, sigma=1.6) == []


def test_signed_allocation_rounds_nothing():
    assert Task(FEW, "period", "signed").demand_remarks == []


def test_a_floor_that_only_a_trend_or_a_season_reaches_is_found():
    assert remarks(mean=20, sigma=10) == []
    assert remarks(mean=20, sigma=10, trend=-0.0199)
    closed = remarks(mean=100, sigma=10, season=[1.25] * 4 + [0])
    assert "is 0 get 3.99 orders" in closed[-1]  # 10·φ(0)


def test_each_part_of_a_replay_is_judged_by_itself():
    scenario = PAPER.replace(demand={"replay": {"history": [10, 20] * 35 + [20, 30] * 15}})
    assert Task(scenario).demand_remarks == []
    assert "evaluation replays has a mean of 25 " in Task(scenario.replaying("test")).demand_remarks[0]


def test_an_autocorrelation_that_counts_cannot_have():
    """Events of chance 0.1 that never follow each other have a correlation of −1/9."""
    keys = {"distribution": "empirical", "values": [0] * 9 + [10], "mean": 1, "sigma": 2.4, "ar": [-0.6]}
    [remark] = remarks(**keys)
    orders = play_demand(PAPER.replace(demand=keys), 50)
    assert np.corrcoef(orders[:, 1:].ravel(), orders[:, :-1].ravel())[0, 1] == pytest.approx(-1 / 9, abs=0.01)
    assert "of -0.11 at lag 1, and its settings say -0.60" in remark


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_environment_warns_once(make):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("default", DemandWarning)
        for _ in range(3):
            make("AllocEnv/PeriodRouting-v0", scenario=FEW)
    assert [each.category for each in heard if "as played" in str(each.message)] == [DemandWarning]
