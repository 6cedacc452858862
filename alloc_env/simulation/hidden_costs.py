"""Sellers' costs that each episode draws, from a stream of their own. No observation shows them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray
from scipy.special import ndtri

from alloc_env import theory
from alloc_env.core.state import FBM, World
from alloc_env.core.streams import first_states, mix, uniforms
from alloc_env.scenarios.limits import MAX_MONEY
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.build import terms_of
from alloc_env.support.arrays import Bools, Floats

OWN_STREAM = np.uint64(0xC0575C0575C0575)


def draw_costs(scenario: Scenario, world: World, restarting: Bools) -> None:
    """Give new costs to the copies that are about to start an episode."""
    if restarting.any():
        own = fulfillment_costs(scenario, world.markets["episodes"]["state"][restarting])
        both = np.stack([own, np.full(own.shape, scenario.platform.fulfillment_fee)], axis=-1)
        for name, values in terms_of(scenario, both).items():
            world.modes[name][restarting] = values


def fulfillment_costs(scenario: Scenario, states: NDArray[Any]) -> Floats:
    """[episodes, N] each seller's f, in the episodes that start from these states of the episodes' stream."""
    costs, fee = np.array([s.fulfillment for s in scenario.sellers]), scenario.platform.fulfillment_fee
    if (hidden := scenario.hidden_costs) is None:
        return np.tile(costs, (len(states), 1))
    draws = uniforms(mix(states ^ OWN_STREAM), len(costs) + 1)
    common = hidden.least * (hidden.most / hidden.least) ** draws[:, :1]
    factors = common * np.exp(hidden.spread * ndtri(draws[:, 1:]))
    return np.asarray(np.clip(fee + factors * (costs - fee), 0.0, MAX_MONEY))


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


def mean_ceiling(scenario: Scenario, seeds: Sequence[int], signed: bool) -> float | None:
    """The mean of the drawn markets' ceilings, or None if some seller is bound to make a loss in one."""
    try:
        solutions = [theory.solve(market) for market in drawn_markets(scenario, seeds)]
    except theory.InfeasibleMarketError:
        return None
    return float(np.mean([each.payoff_star if signed else each.order_ceiling for each in solutions]))
