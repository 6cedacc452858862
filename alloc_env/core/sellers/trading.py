"""What a seller does: stock, serve, choose a mode, leave."""

import math

from alloc_env.core.compiling.jit import inlined
from alloc_env.core.sellers.adaptive import (
    bearable_regret,
    cheapest_stock,
    reconsider,
    shadow_cost,
    start_shadows,
)
from alloc_env.core.sellers.beliefs import forecast
from alloc_env.core.sellers.state import (
    SellerState,
    holdable,
    open_shelf,
    order_up,
    planned_stock,
    stock_cost,
)
from alloc_env.core.state import FBM, FBP, Method
from alloc_env.support.arrays import Record

LOSS_BEYOND_NOISE = 4.0  # standard errors


@inlined
def start_trading(own: SellerState) -> None:
    seller = own.seller
    seller.profit_sum = seller.profit_squares = 0.0
    _weigh_modes(own)
    open_shelf(own, seller, own.pipeline, seller.mode)
    if own.adaptive:
        start_shadows(own)


@inlined
def plan(own: SellerState) -> None:
    """Forecast, and set the base stock S = forecast + safety stock."""
    seller = own.seller
    forecast(own)
    if own.plain:
        seller.forecast = seller.next_demand
        seller.sigma = math.sqrt(seller.variance)
        seller.base_stock = holdable(own, seller.forecast + own.modes[seller.mode].zeta * seller.sigma)
    else:
        _plan_both_modes(own)
        adopt_plan(own)


@inlined
def _plan_both_modes(own: SellerState) -> None:
    """Set a base stock for both modes, so that the seller can learn what the other would have cost."""
    for mode in (FBM, FBP):
        terms = own.modes[mode]
        planned = planned_stock(own, mode, own.period)
        sigma = math.sqrt(own.plans[mode].variance)
        ranks = own.error_ranks[mode]
        planned.forecast = own.plans[mode].correction
        for step in range(terms.lead_time + 1):
            planned.forecast += own.ahead[step]
        safety = (
            ranks[math.ceil(terms.service * len(ranks)) - 1] if own.traits.fractile else terms.zeta * sigma
        )
        if own.adaptive:
            planned.base_stock = cheapest_stock(own, mode, planned.forecast, safety)
        else:
            planned.base_stock = holdable(own, planned.forecast + safety)


@inlined
def adopt_plan(own: SellerState) -> None:
    """Follow what it has planned for the mode that it is in."""
    seller = own.seller
    planned = planned_stock(own, seller.mode, own.period)
    seller.forecast = planned.forecast
    seller.base_stock = planned.base_stock
    seller.sigma = math.sqrt(own.plans[seller.mode].variance)


@inlined
def restock(own: SellerState) -> None:
    """Order up to the base stock.

    The paper bills that stock, less what is in transit. A seller whose base stock can drop far below what it
    holds is billed for what is really there.
    """
    seller = own.seller
    seller.received = order_up(own, seller, own.pipeline, seller.mode)
    seller.stored = seller.inventory if own.adaptive else seller.base_stock - seller.in_transit


@inlined
def serve(own: SellerState, units: float) -> float:
    """Serve the orders, backorder or lose the rest, pay for what is left or short, and return the profit."""
    seller = own.seller
    left = seller.inventory - units
    seller.profit = own.modes[seller.mode].unit_margin * units - stock_cost(own, seller.mode, left)
    seller.lost = max(-left, 0.0) if own.rules.lost_sales else 0.0
    seller.inventory = left + seller.lost
    seller.profit_sum += seller.profit
    seller.profit_squares += seller.profit**2
    return float(seller.profit)


@inlined
def in_warehouse(rules: Record, seller: Record) -> float:
    """The units for which the platform charges the seller storage."""
    stored = seller.stored if seller.mode == FBP else 0.0
    return float(stored if rules.signed else max(stored, 0.0))


@inlined
def _expected_stock_cost(own: SellerState, mode: int) -> float:
    """K·σ under the normal rule; under the fractile rule, what the mode's base stocks really cost."""
    if own.traits.fractile:
        return float(own.plans[mode].inventory_cost)
    variance = own.seller.variance if own.plain else own.plans[mode].variance
    return float(own.modes[mode].cost * math.sqrt(variance))


@inlined
def note_costs(own: SellerState, row: Record, starting: bool) -> None:
    """What it is about to weigh in its choice of mode."""
    learned = own.adaptive and not starting
    fbm = shadow_cost(own, FBM) if learned else _expected_stock_cost(own, FBM)
    fbp = shadow_cost(own, FBP) if learned else _expected_stock_cost(own, FBP)
    row.cost_fbm = fbm + own.modes[FBM].fulfillment * own.seller.mean
    row.cost_fbp = fbp + own.modes[FBP].fulfillment * own.seller.mean
    row.regret = own.choices[0].regret / max(bearable_regret(own), 1e-300) if learned else 0.0


@inlined
def choose_mode(own: SellerState) -> None:
    if own.adaptive:
        reconsider(own)
    else:
        _weigh_modes(own)


@inlined
def _weigh_modes(own: SellerState) -> None:
    """FBP if ΔF·mean covers the extra cost of stock. Ties go to FBP."""
    saving = (own.modes[FBM].fulfillment - own.modes[FBP].fulfillment) * own.seller.mean
    fbm = _expected_stock_cost(own, FBM)
    fbp = _expected_stock_cost(own, FBP)
    own.seller.mode = FBP if saving >= fbp - fbm - own.rules.tie * (fbp + fbm) else FBM


@inlined
def leaves(own: SellerState) -> bool:
    """Whether its profits so far show a loss beyond noise. An informed seller also knows its utility."""
    seller = own.seller
    periods = own.period + 1
    if periods < own.rules.patience:
        return False
    if own.method == Method.INFORMED:
        earnings = own.modes[seller.mode].unit_margin * seller.mean
        if earnings < _expected_stock_cost(own, seller.mode) * (1 - own.rules.tie):
            return True
    mean = seller.profit_sum / periods
    variance = max(seller.profit_squares / periods - mean**2, 0.0)
    margin = max(own.modes[seller.mode].unit_margin, 0.0)
    missed = _missed_by_chance(own, periods) / periods
    mean += margin * missed
    variance += margin**2 * missed * own.rules.dispersion
    return bool(periods > 1 and mean + LOSS_BEYOND_NOISE * math.sqrt(variance / (periods - 1)) < 0)


@inlined
def _missed_by_chance(own: SellerState, periods: int) -> float:
    """The orders that it is short of an even share, or 0 if they are too many for bad luck.

    Unless it counted them, a seller who waits for its first order would take its steady loss for certain.
    """
    expected = periods * own.rules.fair_mean
    missed = max(expected - own.seller.total, 0.0)
    return float(missed if missed <= LOSS_BEYOND_NOISE * math.sqrt(expected * own.rules.dispersion) else 0.0)
