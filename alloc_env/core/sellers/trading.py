"""What a seller does: stock, serve, choose a mode, leave."""

import math

from alloc_env.core.jit import inlined
from alloc_env.core.sellers.beliefs import forecast, stock_cost
from alloc_env.core.sellers.books import Books
from alloc_env.core.state import FBM, FBP, Method
from alloc_env.support.arrays import Record

LOSS_BEYOND_NOISE = 4.0  # standard errors


@inlined
def start_trading(own: Books) -> None:
    """Open with an empty shelf, and with mean demand due in each period of the lead time."""
    seller = own.seller
    seller.inventory = seller.in_transit = seller.profit_sum = seller.profit_squares = 0.0
    choose_mode(own)
    for period in range(len(own.pipeline)):
        own.pipeline[period] = seller.mean if period < own.modes[seller.mode].lead_time else 0.0
        seller.in_transit += own.pipeline[period]


@inlined
def restock(own: Books) -> None:
    """Forecast, and order up to S = forecast + safety stock. Only signed backorders allow returns."""
    seller = own.seller
    forecast(own)
    if own.traits.plain:
        seller.forecast, seller.sigma = seller.next_demand, math.sqrt(seller.variance)
        seller.base_stock = _holdable(own, seller.forecast + own.modes[seller.mode].zeta * seller.sigma)
    else:
        _promise(own)
    order = _holdable(own, seller.base_stock - seller.inventory - seller.in_transit)
    seller.received = order if len(own.pipeline) == 1 else _ship(own, order)
    seller.inventory += seller.received


@inlined
def _holdable(own: Books, units: float) -> float:
    return units if own.rules.signed and not own.rules.lost_sales else max(units, 0.0)


@inlined
def _promise(own: Books) -> None:
    """Set a base stock for both modes, so that the seller can learn what the other would have cost."""
    seller = own.seller
    for mode in (FBM, FBP):
        terms, promise = own.modes[mode], own.promises[mode, own.period % own.promises.shape[1]]
        sigma, ranks = math.sqrt(own.plans[mode].variance), own.error_ranks[mode]
        promise.forecast = own.plans[mode].correction
        for step in range(terms.lead_time + 1):
            promise.forecast += own.ahead[step]
        safety = (
            ranks[math.ceil(terms.service * len(ranks)) - 1] if own.traits.fractile else terms.zeta * sigma
        )
        promise.base_stock = _holdable(own, promise.forecast + safety)
        if mode == seller.mode:
            seller.forecast, seller.sigma, seller.base_stock = promise.forecast, sigma, promise.base_stock


@inlined
def _ship(own: Books, order: float) -> float:
    """Put an order in the pipeline and take out what is due. A change of mode moves no earlier order."""
    pipeline, seller = own.pipeline, own.seller
    pipeline[(own.period + own.modes[seller.mode].lead_time) % len(pipeline)] += order
    due, pipeline[own.period % len(pipeline)] = pipeline[own.period % len(pipeline)], 0.0
    seller.in_transit = 0.0
    for units in pipeline:
        seller.in_transit += units
    return float(due)


@inlined
def serve(own: Books, units: float) -> None:
    """Serve the period's allocation, backorder or lose the rest, and pay for what is left or short."""
    seller = own.seller
    left = seller.inventory - units
    seller.profit = own.modes[seller.mode].unit_margin * units - stock_cost(own, seller.mode, left)
    seller.lost = max(-left, 0.0) if own.rules.lost_sales else 0.0
    seller.inventory = left + seller.lost
    seller.profit_sum += seller.profit
    seller.profit_squares += seller.profit**2


@inlined
def in_warehouse(rules: Record, seller: Record) -> float:
    """The units for which the platform charges the seller storage: its base stock less what is in transit."""
    stored = seller.base_stock - seller.in_transit if seller.mode == FBP else 0.0
    return float(stored if rules.signed else max(stored, 0.0))


@inlined
def _expected_stock_cost(own: Books, mode: int) -> float:
    """K·σ under the normal rule; under the fractile rule, what the mode's base stocks really cost."""
    if own.traits.fractile:
        return float(own.plans[mode].inventory_cost)
    variance = own.seller.variance if own.traits.plain else own.plans[mode].variance
    return float(own.modes[mode].cost * math.sqrt(variance))


@inlined
def choose_mode(own: Books) -> None:
    """FBP if ΔF·mean covers the extra cost of stock. Ties go to FBP."""
    saving = (own.modes[FBM].fulfillment - own.modes[FBP].fulfillment) * own.seller.mean
    fbm, fbp = _expected_stock_cost(own, FBM), _expected_stock_cost(own, FBP)
    own.seller.mode = FBP if saving >= fbp - fbm - own.rules.tie * (fbp + fbm) else FBM


@inlined
def leaves(own: Books) -> bool:
    """Whether its profits so far show a loss beyond noise. An informed seller also knows its utility."""
    seller, periods = own.seller, own.period + 1
    if periods < own.rules.patience:
        return False
    if own.traits.method == Method.INFORMED:
        earnings = own.modes[seller.mode].unit_margin * seller.mean
        if earnings < _expected_stock_cost(own, seller.mode) * (1 - own.rules.tie):
            return True
    mean = seller.profit_sum / periods
    variance = max(seller.profit_squares / periods - mean**2, 0.0)
    return bool(periods > 1 and mean + LOSS_BEYOND_NOISE * math.sqrt(variance / (periods - 1)) < 0)
