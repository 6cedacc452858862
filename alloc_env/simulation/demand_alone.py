"""The orders that episodes would meet, without playing sellers or a router."""

import numpy as np

from alloc_env.core.demand import fill_demand
from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import Simulation
from alloc_env.simulation.demand_paths import draw_paths
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import whole_number
from alloc_env.task import Task


def play_demand(scenario: ScenarioLike = "paper", episodes: int = 1, seed: int = 0) -> Floats:
    """[episodes, periods] whole orders. Row k is what an environment meets after `reset(seed=seed + k)`."""
    full, first = load_scenario(scenario), whole_number("seed", seed, least=0)
    sellers = [seller.model_copy(update={"policy": None}) for seller in full.sellers[:2]]
    bare = Scenario(demand=full.demand, platform=full.platform, episode=full.episode, sellers=tuple(sellers))
    simulation = Simulation(Task(bare, "period"), whole_number("episodes", episodes, least=1))
    simulation.seed(range(first, first + episodes))
    if bare.demand.has_path:
        draw_paths(bare, simulation.world, ~simulation.nobody)
    orders = np.empty((episodes, bare.episode.periods))
    fill_demand(simulation.reference, orders)
    return orders
