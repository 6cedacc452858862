from pathlib import Path

import pytest

from alloc_env import load_scenario
from experiments.random_markets import random_market, random_task

MARKETS = Path(__file__).parents[2] / "sweeps" / "markets"


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_random_markets_in_the_results_are_unedited_draws(seed):
    assert load_scenario(MARKETS / f"random-{seed}.toml") == random_market(seed)


def test_random_tasks_vary_the_random_markets_in_sellers_settings_and_play():
    tasks = [random_task(seed) for seed in range(60)]
    assert tasks[7] == random_task(7)
    assert tasks[7].scenario.sellers[0].holding == random_market(7).sellers[0].holding
    assert {task.kind for task in tasks} == {"order", "period", "signed"}
    assert len({reason for task in tasks for reason in task.scenario.beyond_theory}) >= 8
    assert any(not task.scenario.beyond_theory for task in tasks)
