"""One seller's state, and the arithmetic of its stock, on its real shelf and on imagined ones.

Sellers' kernels get nothing else, so they cannot use others' orders.
"""

from typing import NamedTuple

from alloc_env.core.compiling.jit import expanded, inlined
from alloc_env.core.state import ADAPTIVE, MIXED, NORMAL_RULE, Method, World
from alloc_env.support.arrays import Floats, Keys, Record, Records

USUAL_ORDERS = (0, 4, 12)  # of sellers' autoregressions, by kind


class SellerState(NamedTuple):
    """The seller's own rows of `World`, with the public rules and the date."""

    rules: Record
    period: int
    traits: Record
    method: int  # these three are of the traits too
    plain: bool
    adaptive: bool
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
    planned: Records
    error_ring: Floats
    error_ranks: Floats
    choices: Records
    shadows: Records
    shadow_pipelines: Floats
    samples: Keys
    gram: Floats  # scratch
    ahead: Floats  # scratch: forecasts of the coming periods


@inlined
def all_sellers_are(world: World, kind: int) -> bool:
    """Whether all are of that kind, with its usual sizes. Where this holds, the compiler knows those."""
    return bool(
        world.rules[0].seller_kind == kind
        and world.ar.shape[2] == world.deviations.shape[2] == world.gram.shape[2] == USUAL_ORDERS[kind]
        and world.products.shape[2] == USUAL_ORDERS[kind] + 1
        and world.recent.shape[2] == world.ahead.shape[1] == 1
        and world.pipeline.shape[2] == world.planned.shape[3] == 1
        and world.pattern.shape[2] == world.errors.shape[2] == world.shadow_pipelines.shape[4] == 0
    )


@expanded
def seller_state(world: World, copy: int, n: int, kind: int) -> SellerState:
    """`kind` is MIXED, or one that `all_sellers_are`. That gives the same values, but as constants."""
    traits = world.traits[n]
    mixed = kind == MIXED
    order = traits.ar_order if mixed else USUAL_ORDERS[kind]
    lags = world.rules[0].lags if mixed else 1
    return SellerState(
        world.rules[0],
        world.markets[copy].period,
        traits,
        traits.method if mixed else Method.AUTOREGRESSIVE.value,
        (kind == NORMAL_RULE) | (mixed & traits.plain),
        (kind == ADAPTIVE) | (mixed & traits.adaptive),
        world.modes[copy * world.rules[0].drawn, n],
        world.sellers[copy, n],
        world.recent[copy, n],
        world.recent[copy, n, world.recent.shape[2] - lags :],
        world.pattern[copy, n],
        world.products[copy, n, : order + 1],
        world.deviations[copy, n, :order],
        world.ar[copy, n, :order],
        world.errors[copy, n],
        world.told_ar[n],
        world.told_ma[n],
        world.pipeline[copy, n],
        world.plans[copy, n],
        world.planned[copy, n],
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
def planned_stock(own: SellerState, mode: int, period: int) -> Record:
    """What the seller planned in that period for that mode. It is kept for the longest lead time."""
    kept = own.planned.shape[1]
    planned: Record = own.planned[mode, period % kept if kept > 1 else 0]
    return planned


@inlined
def holdable(own: SellerState, units: float) -> float:
    """Only signed backorders allow returns, and a base stock below zero."""
    return units if own.rules.signed and not own.rules.lost_sales else max(units, 0.0)


@inlined
def stock_cost(own: SellerState, mode: int, inventory: float) -> float:
    """h·I⁺ + b·I⁻ for one period. Where sales are lost, b includes the margin."""
    return float(max(own.modes[mode].holding * inventory, -own.modes[mode].shortage * inventory))


@inlined
def open_shelf(own: SellerState, shelf: Record, pipeline: Floats, mode: int) -> None:
    """Start empty, with mean demand due in each period of the lead time."""
    shelf.inventory = shelf.in_transit = 0.0
    for period in range(len(pipeline)):
        pipeline[period] = own.seller.mean if period < own.modes[mode].lead_time else 0.0
        shelf.in_transit += pipeline[period]


@inlined
def order_up(own: SellerState, shelf: Record, pipeline: Floats, mode: int) -> float:
    """Order up to the base stock, and shelve and return what is due. A new mode moves no earlier order."""
    due = holdable(own, shelf.base_stock - shelf.inventory - shelf.in_transit)
    if len(pipeline) > 1:
        pipeline[(own.period + own.modes[mode].lead_time) % len(pipeline)] += due
        due = pipeline[own.period % len(pipeline)]
        pipeline[own.period % len(pipeline)] = 0.0
        shelf.in_transit = 0.0
        for units in pipeline:
            shelf.in_transit += units
    shelf.inventory += due
    return float(due)
