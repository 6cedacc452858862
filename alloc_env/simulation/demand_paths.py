"""Demand that Python draws whole, as each episode starts."""

import numpy as np

from alloc_env.core.state import World
from alloc_env.demand.counts import counts_of
from alloc_env.scenarios.own_demand import drawn
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools


def draw_paths(scenario: Scenario, world: World, restarting: Bools) -> None:
    """Give a path to each copy that is about to start an episode. It depends on the seed alone."""
    if not restarting.any():
        return
    states, periods = world.markets["episodes"]["state"][restarting], scenario.episode.periods
    if code := scenario.demand.draw:
        paths = [drawn(code, np.random.default_rng(state), periods) for state in states.tolist()]
        world.path[restarting] = paths
    else:
        world.path[restarting] = counts_of(scenario.demand, periods).paths(states)
