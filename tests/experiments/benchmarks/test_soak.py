"""A short soak finds nothing, and its checks find each fault that is planted."""

import numpy as np
import pytest

from alloc_env.simulation.batch import Simulation
from alloc_env.task import Task
from experiments.benchmarks.soak import faults_in, soak
from experiments.benchmarks.wild_markets import wild_task
from tests.alloc_env.playing import PAPER, history_of, make, with_sellers

MARKET = with_sellers(PAPER, capacity=3, lead_time_fbp=2).replace(episode={"periods": 50})


@pytest.mark.long
def test_a_short_soak_finds_no_fault():
    result = soak(150_000)
    assert result.faults == ()
    assert result.steps >= 150_000
    assert result.periods > result.episodes >= 16 * result.scenarios


def test_random_markets_use_every_feature():
    tasks = [wild_task(np.random.default_rng(seed)) for seed in range(40)]
    assert {task.kind for task in tasks} == {"order", "period", "signed"}
    for feature in ("has_capacities", "has_lead_times", "has_informed_sellers"):
        assert {getattr(task.scenario, feature) for task in tasks} == {True, False}
    assert {task.scenario.demand.replay is None for task in tasks} == {True, False}
    assert len({reason for task in tasks for reason in task.scenario.beyond_theory}) == 7
    assert max(len(task.scenario.beyond_theory) for task in tasks) >= 4


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("sigma", np.nan, "a value is not finite"),
        ("demand", 1, "orders are lost"),
        ("allocation", 0.5, "an order is split or negative"),
        ("allocation", 4, "a capacity is passed while another seller has room"),
        ("received", 1e-3, "stock is lost on the shelf"),
        ("in_transit", -1e-3, "stock is lost in transit"),
        ("fine", 1e-3, "rewards and payoffs differ"),
    ],
)
def test_a_planted_fault_is_found(name, change, fault):
    task, history = Task(MARKET, "period"), history_of(make("period", MARKET))
    reward = (history["payoff"] - history["fine"]).sum()
    assert faults_in(task, history, reward) == []
    history[name].flat[25] += change
    assert fault in faults_in(task, history, reward)


def test_a_fault_in_the_simulation_reaches_the_result(monkeypatch):
    step = Simulation.step

    def spoilt(simulation, actions):
        outcome = step(simulation, actions)
        outcome.observations[0, 0] = np.nan
        return outcome

    monkeypatch.setattr(Simulation, "step", spoilt)
    result = soak(1)
    assert not result.ok
    assert result.faults == ("market 0: an observation or cost is out of range",)
