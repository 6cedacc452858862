"""A step of every copy in the batch."""

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.observe import observe_order
from alloc_env.core.period import advance
from alloc_env.core.prefetch import prefetch_sellers
from alloc_env.core.routing import recipient, split_signed, track_offsets
from alloc_env.core.state import Outcome, Wait, World
from alloc_env.support.arrays import Bools, Floats, Ints

LOOKAHEAD = 16  # copies


@kernel()
def step(
    world: World, choices: Ints, offsets: Floats, restart: Bools, outcome: Outcome, start: int, stop: int
) -> bool:
    """Step copies start to stop, or return False at once if any copy's action is outside its space.

    A copy marked in `restart` begins an episode instead, and one whose episode is over waits.
    Without actions, only restarts happen, and empty periods close that had waited for users' sellers. These
    go this way too, so that the core is compiled once.
    """
    if not _valid(world, choices, offsets):
        return False
    for copy in range(start, stop):
        soon = min(copy + LOOKAHEAD, stop - 1)
        if world.markets[soon].routed + 1 == world.markets[soon].demand:
            prefetch_sellers(world, soon)
        market, fresh, routed_all = world.markets[copy], restart[copy], False
        acting = not fresh and len(choices) + len(offsets) > 0
        if acting and not (market.terminated or market.truncated):
            routed_all = _route(world, copy, choices, offsets)
        waited = Wait.NOTHING.value if acting or fresh else market.waits
        routed_all |= waited >= Wait.STEP.value
        if fresh or routed_all:
            advance(world, copy, fresh)
        if fresh or waited == Wait.START.value:
            _report_start(world, copy, outcome)
        elif acting or waited == Wait.STEP.value:
            _report(world, copy, outcome)
    size = world.observations.shape[1]
    source, target = world.observations.flat, outcome.observations.flat
    for k in range(np.uint64(start * size), np.uint64(stop * size)):
        target[k] = source[k]
    return True


@inlined
def _valid(world: World, choices: Ints, offsets: Floats) -> bool:
    valid = True
    for copy in range(len(choices)):
        valid &= (choices[copy] >= 0) & (choices[copy] < len(world.traits))
    for copy in range(len(offsets)):
        for n in range(offsets.shape[1]):
            valid &= abs(offsets[copy, n]) <= 1
    return valid


@inlined
def _route(world: World, copy: int, choices: Ints, offsets: Floats) -> bool:
    """Apply the copy's action. Returns whether that was the last of the period's demand."""
    market = world.markets[copy]
    if world.rules[0].per_order:
        n = recipient(world, copy, choices[copy])
        world.counts[copy, n] += 1
        market.routed += 1
        observe_order(world, copy, n)
        return bool(market.routed == market.demand)
    if world.rules[0].signed:
        split_signed(world, copy, offsets[copy])
    else:
        track_offsets(world, copy, offsets[copy])
    return True


@inlined
def _report(world: World, copy: int, outcome: Outcome) -> None:
    market = world.markets[copy]
    outcome.payoff[copy], outcome.fine[copy] = market.payoff_due, market.fine_due
    outcome.reward[copy], outcome.cost[copy] = market.payoff_due - market.fine_due, market.cost
    outcome.terminated[copy], outcome.truncated[copy] = market.terminated, market.truncated
    market.payoff_due = market.fine_due = 0.0
    world.finished[copy] = market.terminated or market.truncated


@inlined
def _report_start(world: World, copy: int, outcome: Outcome) -> None:
    """What periods without orders have earned, even a whole episode of them, waits for the first step."""
    outcome.reward[copy] = outcome.payoff[copy] = outcome.fine[copy] = 0.0
    outcome.cost[copy] = world.markets[copy].cost
    outcome.terminated[copy] = outcome.truncated[copy] = world.finished[copy] = False
