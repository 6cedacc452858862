"""A step of every copy in the batch."""

import numpy as np

from alloc_env.core.compiling.intrinsics import prefetch
from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.observe import observe_order
from alloc_env.core.period import advance
from alloc_env.core.routing import recipient, split_signed, track_offsets
from alloc_env.core.state import Outcome, Wait, World
from alloc_env.support.arrays import Bools, Floats, Ints

BLOCK = 16  # copies: memory is asked for so far ahead, and so many observations are handed out at once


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
    for first in range(max(start, 0), stop, BLOCK):
        last = min(first + BLOCK, stop)
        for copy in range(max(first, 0), last):
            _prefetch_if_closing(world, min(copy + BLOCK, stop - 1))
            _step_copy(world, copy, choices, offsets, restart[copy], outcome)
        size = world.observations.shape[1]
        source = world.observations.flat
        target = outcome.observations.flat
        for k in range(np.uint64(first * size), np.uint64(last * size)):
            target[k] = source[k]
    return True


@inlined
def _step_copy(
    world: World, copy: int, choices: Ints, offsets: Floats, fresh: bool, outcome: Outcome
) -> None:
    market = world.markets[copy]
    acting = not fresh and len(choices) + len(offsets) > 0
    waited = Wait.NOTHING.value if acting or fresh else market.waits
    closing = waited >= Wait.STEP.value
    if acting and not (market.terminated or market.truncated):
        closing = _route(world, copy, choices, offsets)
    if fresh or closing:
        advance(world, copy, fresh)
    if fresh or waited == Wait.START.value:
        _report_start(world, copy, outcome)
    elif acting or waited == Wait.STEP.value:
        _report(world, copy, outcome)


@inlined
def _prefetch_if_closing(world: World, copy: int) -> None:
    """Ask for what closing the period will touch. A large batch would spend much of its time waiting."""
    market = world.markets[copy]
    if market.routed + 1 == market.demand:
        prefetch(world.ledger[copy, min(market.period, world.ledger.shape[1] - 1)])
        prefetch(world.sellers[copy])
        prefetch(world.recent[copy])
        prefetch(world.products[copy])
        prefetch(world.deviations[copy])
        prefetch(world.ar[copy])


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
        n = max(recipient(world, copy, choices[copy]), 0)
        market.routed += 1
        world.counts[copy, n] += 1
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
    outcome.payoff[copy] = market.payoff_due
    outcome.fine[copy] = market.fine_due
    outcome.reward[copy] = market.payoff_due - market.fine_due
    outcome.cost[copy] = market.cost
    outcome.terminated[copy] = market.terminated
    outcome.truncated[copy] = market.truncated
    market.payoff_due = market.fine_due = 0.0
    world.finished[copy] = market.terminated or market.truncated


@inlined
def _report_start(world: World, copy: int, outcome: Outcome) -> None:
    """What periods without orders have earned, even a whole episode of them, waits for the first step."""
    outcome.reward[copy] = outcome.payoff[copy] = outcome.fine[copy] = 0.0
    outcome.cost[copy] = world.markets[copy].cost
    outcome.terminated[copy] = outcome.truncated[copy] = world.finished[copy] = False
