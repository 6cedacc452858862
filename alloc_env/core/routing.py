"""From a router's action to this period's counts."""

import numpy as np

from alloc_env.core.compiling.jit import inlined
from alloc_env.core.state import World
from alloc_env.core.streams import uniform
from alloc_env.support.arrays import Floats

JITTER = 1e-6  # orders; breaks ties between offsets
OPEN_LOT = 1e8  # orders; more than any period that is routed order by order has


@inlined
def recipient(world: World, copy: int, chosen: int) -> int:
    """Who takes an order meant for `chosen`.

    If it is full, the seller with room that has the fewest orders does. If all are full, it does after all.
    """
    counts = world.counts[copy]
    traits = world.traits
    if not world.rules[0].has_capacities or counts[chosen] < traits[chosen].capacity:
        return chosen
    fewest = np.inf
    for n in range(len(counts)):
        key = counts[n] + uniform(world.markets[copy].routing_stream)
        if counts[n] < traits[n].capacity and key < fewest:
            chosen = n
            fewest = key
    return chosen


@inlined
def split_signed(world: World, copy: int, action: Floats) -> None:
    """D_n = D/N + b_n, with the offsets b centred so that the allocations sum to D."""
    counts = world.counts[copy]
    centre = 0.0
    for n in range(len(counts)):
        centre += action[n] / len(counts)
    for n in range(len(counts)):
        counts[n] = world.markets[copy].demand / len(counts) + world.rules[0].max_offset * (
            action[n] - centre
        )


@inlined
def track_offsets(world: World, copy: int, action: Floats) -> None:
    """The outcome of Algorithm 1: each order goes to the seller with room whose count less offset is least.

    Orders past the sum of all capacities follow the same rule over all sellers.
    """
    market = world.markets[copy]
    counts = world.counts[copy]
    offsets = world.offsets[copy]
    room = 0.0
    for n in range(len(counts)):
        offsets[n] = world.rules[0].max_offset * action[n] + JITTER * uniform(market.routing_stream)
        room += world.traits[n].capacity
    routed = 0.0 if market.lot > 1 else _fill_to_level(world, copy, market.demand > room)
    _deal(world, copy, market.demand - routed, max(market.lot, 1.0))


@inlined
def _deal(world: World, copy: int, left: float, lot: float) -> None:
    """Algorithm 1 for the orders that are `left`. A lot once begun is finished, as a `LotRouter` does."""
    counts = world.counts[copy]
    offsets = world.offsets[copy]
    overfull = False
    while left > 0:
        best = -1
        least = np.inf
        for n in range(len(counts)):
            key = counts[n] - offsets[n] - (OPEN_LOT if overfull and counts[n] % lot else 0.0)
            if (overfull or counts[n] < world.traits[n].capacity) and key < least:
                best = n
                least = key
        if best < 0:
            overfull = True
            continue
        room = 1.0 if overfull else world.traits[best].capacity - counts[best]
        units = min(lot - counts[best] % lot, room, left) if lot > 1 else 1.0
        counts[best] += units
        left -= units


@inlined
def _fill_to_level(world: World, copy: int, overfull: bool) -> float:
    """Route nearly all orders at once, and return how many.

    Algorithm 1 raises count less offset like water, so a bisection on the level finds a state that it
    passes through, in a time that does not grow with the number of orders.
    """
    demand = world.markets[copy].demand
    offsets = world.offsets[copy]
    low = np.inf
    high = -np.inf
    for offset in offsets:
        low = min(low, -offset)
        high = max(high, demand - offset)
    for _ in range(64):
        level = (low + high) / 2
        routed = _counts_at(world, copy, level, overfull)
        if routed > demand:
            high = level
        elif routed < demand - 8:
            low = level
        else:
            return routed
    return _counts_at(world, copy, low, overfull)


@inlined
def _counts_at(world: World, copy: int, level: float, overfull: bool) -> float:
    counts = world.counts[copy]
    routed = 0.0
    for n in range(len(counts)):
        count = max(np.ceil(level + world.offsets[copy, n]), 0.0)
        capacity = world.traits[n].capacity
        counts[n] = max(count, capacity) if overfull else min(count, capacity)
        routed += counts[n]
    return routed
