"""One seller's view of the world. Sellers' kernels get nothing else, so they cannot use others' orders."""

from typing import NamedTuple

from alloc_env.core.compiling.jit import expanded
from alloc_env.core.state import World
from alloc_env.support.arrays import Floats, Keys, Record, Records


class Books(NamedTuple):
    """The seller's own rows of `World`, with the public rules and the date."""

    rules: Record
    period: int
    traits: Record
    modes: Records
    seller: Record
    recent: Floats
    adjusted: Floats  # the part of `recent` that has the season taken out; all of it, if there is none
    pattern: Floats
    products: Floats
    deviations: Floats
    ar: Floats
    errors: Floats
    told_ar: Floats
    told_ma: Floats
    pipeline: Floats
    plans: Records
    promises: Records
    error_ring: Floats
    error_ranks: Floats
    choices: Records
    shadows: Records
    shadow_pipelines: Floats
    samples: Keys
    gram: Floats  # scratch
    ahead: Floats  # scratch: forecasts of the coming periods


@expanded
def books_of(world: World, copy: int, n: int) -> Books:
    order = world.traits[n].ar_order
    return Books(
        world.rules[0],
        world.markets[copy].period,
        world.traits[n],
        world.modes[copy * world.rules[0].drawn, n],
        world.sellers[copy, n],
        world.recent[copy, n],
        world.recent[copy, n, world.recent.shape[2] - world.rules[0].lags :],
        world.pattern[copy, n],
        world.products[copy, n, : order + 1],
        world.deviations[copy, n, :order],
        world.ar[copy, n, :order],
        world.errors[copy, n],
        world.told_ar[n],
        world.told_ma[n],
        world.pipeline[copy, n],
        world.plans[copy, n],
        world.promises[copy, n],
        world.error_ring[copy, n],
        world.error_ranks[copy, n],
        world.choices[copy, n],
        world.shadows[copy, n],
        world.shadow_pipelines[copy, n],
        world.samples[copy, n],
        world.gram[copy],
        world.ahead[copy],
    )


@expanded
def promise_of(own: Books, mode: int, period: int) -> Record:
    """What the seller planned in that period for that mode. It is kept for the longest lead time."""
    kept = own.promises.shape[1]
    promise: Record = own.promises[mode, period % kept if kept > 1 else 0]
    return promise
