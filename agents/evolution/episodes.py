"""Play candidate networks, and add up what they earn and what sellers hold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.evolution.inputs import Constants
from agents.evolution.network import Draws, Layers, period_offsets, priorities
from alloc_env.core.compiling.jit import bind, kernel
from alloc_env.core.priorities import deal
from alloc_env.core.state import FBP, FOLLOWED, Outcome, World
from alloc_env.simulation.batch import NO_CHOICES, Simulation
from alloc_env.support.arrays import Floats, Records

MARKET_TOTALS = np.dtype([(name, "f8") for name in ("payoff", "cost", "closed")])
# Of an adaptive seller: orders served, time in FBP, and the stock and extra cost that it would have there.
SELLER_TOTALS = np.dtype([(name, "f8") for name in ("orders", "fbp", "stock", "extra_cost", "last_gap")])


class Totals(NamedTuple):
    """Means per period, from the end of the burn-in."""

    markets: Records  # [copies] MARKET_TOTALS
    sellers: Records  # [copies, N] SELLER_TOTALS
    burn_in: int
    weight: float  # of each later period


class Player:
    """Plays a simulation's episodes, each period in two compiled calls, which do not hold Python's lock."""

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.between_steps: Callable[..., None] | None = None  # bound once: that takes as long as 100 periods

    def play(self, layers: Layers, draws: Draws, by_order: bool, scored: range) -> Totals:
        """From the start of the next episode to the end of the scored periods."""
        simulation = self.simulation
        copies = simulation.copies
        shape = simulation.world.counts.shape
        markets = np.zeros(copies, MARKET_TOTALS)
        totals = Totals(markets, np.zeros(shape, SELLER_TOTALS), scored.start, 1 / len(scored))
        actions = np.empty(shape)
        simulation.reset()
        world = simulation.reference
        outcome = simulation.new_outcome()
        arguments = (world, outcome, totals, layers, Constants.of(simulation.task), draws, by_order, actions)
        self.between_steps = self.between_steps or bind(_between_steps, *arguments)
        for _ in range(scored.stop):
            self.between_steps(*arguments)
            simulation.kernel(world, NO_CHOICES, actions, simulation.nobody, outcome, 0, copies)
        self.between_steps(*arguments)
        return totals


@kernel(allocates=True)
def _between_steps(
    world: World,
    outcome: Outcome,
    totals: Totals,
    layers: Layers,
    constants: Constants,
    draws: Draws,
    by_order: bool,
    actions: Floats,
) -> None:
    """Add up the period that has closed, and set the offsets that give the next one's counts."""
    copies, n_sellers = actions.shape
    for copy in range(copies):
        if world.markets[copy].period > totals.markets[copy].closed:
            _add_period(world, outcome, totals, copy)
    if by_order:
        table = priorities(world.observations, layers, constants, draws, True)[0]
        offsets = deal(table, world.markets["demand"].copy(), world.traits["capacity"].copy())
    else:
        offsets = period_offsets(world.observations, layers, constants, draws)
    for copy in range(copies):
        for n in range(n_sellers):
            actions[copy, n] = min(max(offsets[copy, n] / world.rules[0].max_offset, -1.0), 1.0)


@kernel()
def _add_period(world: World, outcome: Outcome, totals: Totals, copy: int) -> None:
    """A fine counts whenever it falls."""
    total = totals.markets[copy]
    closed = world.markets[copy].period
    weight = totals.weight if closed > totals.burn_in else 0.0
    total.closed = closed
    total.payoff += weight * (outcome.reward[copy] + outcome.fine[copy]) - totals.weight * outcome.fine[copy]
    total.cost += weight * outcome.cost[copy]
    for n in range(len(world.traits)):
        if world.traits[n].adaptive:
            own = totals.sellers[copy, n]
            choice = world.choices[copy, n, 0]
            served = world.ledger[copy, closed - 1, n] - world.sellers[copy, n].lost
            own.orders += weight * served
            own.fbp += weight * choice.before
            own.stock += weight * max(world.shadows[copy, n, FBP, FOLLOWED].inventory + served, 0.0)
            # The seller keeps a moving average, whose change gives the period's own value.
            own.extra_cost += weight * (own.last_gap + world.rules[0].memory * (choice.gap - own.last_gap))
            own.last_gap = choice.gap
