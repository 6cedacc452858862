from pathlib import Path

import pytest

from alloc_env import load_scenario
from experiments.benchmarks.markets import random_market

MARKETS = Path(__file__).parents[3] / "sweeps" / "markets"


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_random_markets_in_the_results_are_unedited_draws(seed):
    assert load_scenario(MARKETS / f"random-{seed}.toml") == random_market(seed)
