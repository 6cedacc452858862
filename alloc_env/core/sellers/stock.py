"""The arithmetic of stock, for a seller's real shelf and for those that it only imagines."""

from alloc_env.core.compiling.jit import inlined
from alloc_env.core.sellers.books import Books
from alloc_env.support.arrays import Floats, Record


@inlined
def holdable(own: Books, units: float) -> float:
    """Only signed backorders allow returns, and a base stock below zero."""
    return units if own.rules.signed and not own.rules.lost_sales else max(units, 0.0)


@inlined
def stock_cost(own: Books, mode: int, inventory: float) -> float:
    """h·I⁺ + b·I⁻ for one period. Where sales are lost, b includes the margin."""
    return float(max(own.modes[mode].holding * inventory, -own.modes[mode].shortage * inventory))


@inlined
def open_shelf(own: Books, shelf: Record, pipeline: Floats, mode: int) -> None:
    """Start empty, with mean demand due in each period of the lead time."""
    shelf.inventory = shelf.in_transit = 0.0
    for period in range(len(pipeline)):
        pipeline[period] = own.seller.mean if period < own.modes[mode].lead_time else 0.0
        shelf.in_transit += pipeline[period]


@inlined
def order_up(own: Books, shelf: Record, pipeline: Floats, mode: int) -> float:
    """Order up to the base stock, and shelve and return what is due. A new mode moves no earlier order."""
    due = holdable(own, shelf.base_stock - shelf.inventory - shelf.in_transit)
    if len(pipeline) > 1:
        pipeline[(own.period + own.modes[mode].lead_time) % len(pipeline)] += due
        due, pipeline[own.period % len(pipeline)] = pipeline[own.period % len(pipeline)], 0.0
        shelf.in_transit = 0.0
        for units in pipeline:
            shelf.in_transit += units
    shelf.inventory += due
    return float(due)
