"""A step of every copy in the batch."""

import numpy as np

from alloc_env.core.compiling.intrinsics import prefetch
from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.observe import count_order, observe_capacities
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
        done = _count_orders(world, max(first, 0), last, choices, restart, outcome)
        for copy in range(last, min(last + BLOCK, stop)):
            _prefetch_if_closing(world, max(copy, 0))
        for copy in range(max(first, 0), last):
            if not done >> (copy - first) & 1:
                _step_copy(world, copy, choices, offsets, restart[copy], outcome)
        size = world.observations.shape[1]
        source = world.observations.flat
        target = outcome.observations.flat
        for k in range(np.uint64(first * size), np.uint64(last * size)):
            target[k] = source[k]
    return True


@inlined
def _count_orders(
    world: World, first: int, last: int, choices: Ints, restart: Bools, outcome: Outcome
) -> int:
    """Step the copies whose order is not its period's last, as most are. Returns a bit for each of them."""
    done = 0
    if not len(choices) or world.rules[0].has_capacities:
        return done
    for copy in range(first, last):
        market = world.markets[copy]
        if not (restart[copy] | market.terminated | market.truncated | (market.routed + 1 == market.demand)):
            _report(world, copy, outcome)
            count_order(world, copy, max(choices[copy], 0))
            done |= 1 << (copy - first)
    return done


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
        prefetch(world.gram[copy])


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
        count_order(world, copy, n)
        observe_capacities(world, copy, n)
        return bool(market.routed == market.demand)
    if world.rules[0].signed:
        split_signed(world, copy, offsets[copy])
    else:
        track_offsets(world, copy, offsets[copy])
    return True


@inlined
def _report(world: World, copy: int, outcome: Outcome) -> None:
    market = world.markets[copy]
    payoff = market.payoff_due
    fine = market.fine_due
    profit = market.profit_due
    terminated = market.terminated
    truncated = market.truncated
    outcome.cost[copy] = market.cost
    outcome.payoff[copy] = payoff
    outcome.fine[copy] = fine
    outcome.seller_profit[copy] = profit
    outcome.reward[copy] = payoff - fine + world.rules[0].seller_weight * profit
    outcome.terminated[copy] = terminated
    outcome.truncated[copy] = truncated
    world.finished[copy] = terminated | truncated
    market.payoff_due = market.fine_due = market.profit_due = 0.0


@inlined
def _report_start(world: World, copy: int, outcome: Outcome) -> None:
    """What periods without orders have earned, even a whole episode of them, waits for the first step."""
    outcome.reward[copy] = outcome.payoff[copy] = outcome.fine[copy] = outcome.seller_profit[copy] = 0.0
    outcome.cost[copy] = world.markets[copy].cost
    outcome.terminated[copy] = outcome.truncated[copy] = world.finished[copy] = False
