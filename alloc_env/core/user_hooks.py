"""Where the core opens to users' sellers: what they see of a planned period, and what their actions do."""

import math

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.observe import ROW, SellerField
from alloc_env.core.period import is_empty
from alloc_env.core.sellers.state import SellerState, holdable, open_shelf, planned_stock, seller_state
from alloc_env.core.sellers.trading import adopt_plan, restock
from alloc_env.core.state import FBM, FBP, MIXED, Outcome, Wait, World
from alloc_env.support.arrays import Bools, Floats, Ints, Records


@kernel()
def show(world: World, copies: Ints, sellers: Ints, shown: Records) -> None:
    """Fill [copies, sellers] SHOWN from each seller's own state. The advice is for the advised mode."""
    for row in range(len(copies)):
        for column in range(len(sellers)):
            own = seller_state(world, copies[row], sellers[column], MIXED)
            seller = own.seller
            mode = own.choices[0].advised if _may_choose(own) else seller.mode
            advice = planned_stock(own, mode, own.period)
            seen = shown[row, column]
            seen.base_stock = advice.base_stock
            seen.forecast = advice.forecast
            seen.base_stock_fbm = planned_stock(own, FBM, own.period).base_stock
            seen.base_stock_fbp = planned_stock(own, FBP, own.period).base_stock
            seen.sigma = math.sqrt(own.plans[mode].variance)
            seen.mean = seller.mean
            seen.last_allocation = own.recent[0]
            seen.inventory = seller.inventory
            seen.in_transit = seller.in_transit
            seen.last_profit = seller.profit if own.period else 0.0
            seen.fbp = mode == FBP
            seen.was_fbp = own.choices[0].before == FBP


@inlined
def _may_choose(own: SellerState) -> bool:
    return bool(own.period % own.rules.review_interval == 0)


@kernel()
def take_seller_actions(
    world: World, copies: Ints, base_stock: Floats, fbp: Bools, starting: Bools, outcome: Outcome
) -> bool:
    """Stock the waiting copies, given actions of [copies, N]. Returns whether some period has no orders.

    The next step without actions closes such a period, and reports it along with what `outcome` holds.
    """
    some_empty = False
    for row in range(len(copies)):
        copy = copies[row]
        market = world.markets[copy]
        for n in range(len(world.traits)):
            own = seller_state(world, copy, n, MIXED)
            if own.traits.outside:
                _take(own, base_stock[row, n], fbp[row, n])
                field = n * ROW + SellerField.FBP.value
                world.observations[copy, field] = outcome.observations[copy, field] = own.seller.mode
            restock(own)
        market.waits = Wait.NOTHING.value
        if is_empty(world, copy):
            some_empty = True
            market.waits = Wait.START.value if starting[copy] else Wait.STEP.value
            market.payoff_due += outcome.payoff[copy]
            market.fine_due += outcome.fine[copy]
            market.profit_due += outcome.seller_profit[copy]
    return some_empty


@inlined
def _take(own: SellerState, base_stock: float, fbp: bool) -> None:
    seller = own.seller
    if _may_choose(own):
        seller.mode = FBP if fbp else FBM
        adopt_plan(own)
    if own.period == 0:
        open_shelf(own, seller, own.pipeline, seller.mode)
    seller.base_stock = holdable(own, base_stock)
