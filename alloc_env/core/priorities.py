"""Orders dealt by priorities: each goes to the seller whose priority, a function of its count, is highest."""

from typing import NamedTuple

import numpy as np

from alloc_env.core.batches import total
from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.support.arrays import Floats


class Priorities(NamedTuple):
    """At a count of c, a seller's priority is offset − c + Σ height·softsign(start + slope·c).

    The sum is over H units. Without them, this is the paper's Algorithm 1.
    """

    offsets: Floats  # [copies, N]
    starts: Floats  # [copies, N, H]
    slopes: Floats  # [copies, H]
    heights: Floats  # [copies, H]


@inlined
def priority(table: Priorities, copy: int, n: int, count: float) -> float:
    level = table.offsets[copy, n] - count
    for unit in range(table.slopes.shape[1]):
        value = table.starts[copy, n, unit] + table.slopes[copy, unit] * count
        level += table.heights[copy, unit] * value / (1 + abs(value))
    return float(level)


@kernel(allocates=True)
def priorities_at(table: Priorities, counts: Floats) -> Floats:
    """[copies, N] each seller's priority for the next order."""
    values = np.empty(counts.shape)
    for copy in range(len(counts)):
        for n in range(counts.shape[1]):
            values[copy, n] = priority(table, copy, n, counts[copy, n])
    return values


@kernel(allocates=True)
def deal(table: Priorities, orders: Floats, capacities: Floats) -> Floats:
    """[copies, N] the counts after [copies] `orders`. A full seller gets more only once all are full.

    Priorities are worked out an order ahead, so that the processor need not wait for one to choose a seller.
    """
    counts = np.zeros(table.offsets.shape)
    n_sellers = len(capacities)
    now = np.empty(n_sellers)
    ahead = np.empty(n_sellers)
    room = total(capacities)
    for copy in range(len(counts)):
        own = counts[copy]
        for dealt in range(int(orders[copy])):
            if dealt == 0 or dealt == room:
                for n in range(n_sellers):
                    now[n] = priority(table, copy, n, own[n])
                    ahead[n] = priority(table, copy, n, own[n] + 1)
            best = 0
            highest = now[0]
            for n in range(1, n_sellers):
                best = n if now[n] > highest else best
                highest = max(highest, now[n])
            own[best] += 1
            full = dealt < room and own[best] == capacities[best]
            now[best] = -np.inf if full else ahead[best]
            ahead[best] = priority(table, copy, best, own[best] + 1)
    return counts
