"""Demand that Python draws whole, as each episode starts."""

import numpy as np

from alloc_env.core.state import World
from alloc_env.scenarios.own_demand import drawn
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools


def draw_paths(scenario: Scenario, world: World, restarting: Bools) -> None:
    """Give a path to each copy that is about to start an episode. It depends on the seed alone."""
    if restarting.any() and (code := scenario.demand.draw):
        states = world.markets["episodes"]["state"][restarting].tolist()
        periods = scenario.episode.periods
        world.path[restarting] = [drawn(code, np.random.default_rng(state), periods) for state in states]
