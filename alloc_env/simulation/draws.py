"""What Python draws as an episode starts: whole paths of demand, and sellers' hidden costs.

The costs have a stream of their own, and no observation shows them.

A new process of demand is drawn here. `Demand.has_path`, `Scenario.beyond_theory`, and `Task`'s
`peak_demand`, `demand_sample` and `bound_fraction` must know of it too.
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


def draw_episodes(scenario: Scenario, world: World, restarting: Bools) -> None:
    """Give their costs and path to the copies that are about to start. Both depend on the seed alone."""
    states = world.markets["episodes"]["state"][restarting]
    demand = scenario.demand
    periods = scenario.episode.periods
    if scenario.hidden_costs:
        for name, values in terms_of(seller_costs(scenario, fulfillment_costs(scenario, states))).items():
            world.modes[name][restarting] = values
    if demand.draw:
        generators = map(np.random.default_rng, states.tolist())
        world.path[restarting] = [drawn(demand.draw, rng, periods) for rng in generators]
    elif demand.distribution:
        world.path[restarting] = counts_of(demand, periods).paths(states)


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
