"""What Python draws as an episode starts: whole paths of demand, and sellers' hidden costs.

The costs have a stream of their own, and no observation shows them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from alloc_env.core.state import FBM, World
from alloc_env.core.streams import first_states, mix, uniforms
from alloc_env.demand.counts import counts_of
from alloc_env.scenarios.own_demand import drawn
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.build import terms_of
from alloc_env.support.arrays import Bools, Floats
from alloc_env.theory.newsvendor import drawn_fulfillment, seller_costs

OWN_STREAM = np.uint64(0xC0575C0575C0575)


def draw_costs(scenario: Scenario, world: World, restarting: Bools) -> None:
    """Give new costs to the copies that are about to start an episode."""
    if restarting.any():
        own = fulfillment_costs(scenario, world.markets["episodes"]["state"][restarting])
        for name, values in terms_of(seller_costs(scenario, own)).items():
            world.modes[name][restarting] = values


def fulfillment_costs(scenario: Scenario, states: NDArray[Any]) -> Floats:
    """[episodes, N] each seller's f, in the episodes that start from these states of the episodes' stream."""
    return drawn_fulfillment(scenario, uniforms(mix(states ^ OWN_STREAM), scenario.n_sellers + 1))


def drawn_markets(scenario: Scenario, seeds: Sequence[int]) -> list[Scenario]:
    """The market that `reset(seed=...)` draws for each seed, as a scenario with known costs."""
    return [_known(scenario, costs) for costs in fulfillment_costs(scenario, first_states(seeds))]


def market_in_play(scenario: Scenario, world: World, copy: int) -> Scenario:
    """The market of a copy's current episode, as a scenario with known costs."""
    if scenario.hidden_costs is None:
        return scenario
    if not world.markets["demand_stream"]["state"][copy]:
        raise ResetNeeded("no market has been drawn, because no episode has begun: call reset() first")
    return _known(scenario, world.modes["fulfillment"][copy, :, FBM])


def _known(scenario: Scenario, costs: Floats) -> Scenario:
    pairs = zip(scenario.sellers, costs.tolist(), strict=True)
    sellers = tuple(seller.model_copy(update={"fulfillment": cost}) for seller, cost in pairs)
    return scenario.model_copy(update={"hidden_costs": None, "sellers": sellers})


def draw_paths(scenario: Scenario, world: World, restarting: Bools) -> None:
    """Give a path to each copy that is about to start an episode. It depends on the seed alone."""
    if not restarting.any():
        return
    states = world.markets["episodes"]["state"][restarting]
    periods = scenario.episode.periods
    if code := scenario.demand.draw:
        paths = [drawn(code, np.random.default_rng(state), periods) for state in states.tolist()]
        world.path[restarting] = paths
    else:
        world.path[restarting] = counts_of(scenario.demand, periods).paths(states)
