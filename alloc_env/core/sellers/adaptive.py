"""The adaptive seller's choice of a stock rule and of a mode.

It runs a shadow shelf for each mode and rule on its own orders, with the lead times, lost sales and lack of
returns of a real one. So it knows what each would really have cost, whatever the orders' distribution.
One more shelf for each mode follows the cheapest rule of the day. It alone holds what a change of rule leaves
behind, so the modes are compared on those two.

The regret that keeps noise from moving it also delays it: one whose σ is just past its leaving point stays
for some hundreds of periods. What a router can take from that delay is bounded by the regret.

Fractiles of its moving window are found from where they last were, among 32-bit keys that sort as the values
do. A processor compares many such keys at once, so a pass costs less than keeping the window sorted would.
"""

import math

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.sellers.state import SellerState, holdable, open_shelf, order_up, stock_cost
from alloc_env.core.state import ERRORS, FBM, FBP, FOLLOWED, NORMAL, ORDERS, STOCK_RULES
from alloc_env.support.arrays import Keys

MEMORIES = 2  # of the window of its fractiles, and of the costs by which it picks a rule
EVIDENCE = 2.0  # deviations of one memory's costs: the regret at which it changes its mode
SPELL = 1 / 3  # of the periods that a base stock covers: how long its costs count as one draw
LOWEST = np.int32(-(2**31))
HIGHEST = np.int32(2**31 - 1)


@inlined
def start_shadows(own: SellerState) -> None:
    """With no orders seen, every rule gives the normal rule's stock. The seller has chosen its first mode."""
    choice = own.choices[0]
    choice.advised = choice.before = own.seller.mode
    choice.regret = 0.0
    choice.gap = own.plans[FBP].inventory_cost - own.plans[FBM].inventory_cost
    choice.gap_variance = choice.gap**2
    for mode in (FBM, FBP):
        terms = own.modes[mode]
        shadows = own.shadows[mode]
        for rule in range(STOCK_RULES):
            open_shelf(own, shadows[rule], own.shadow_pipelines[mode, rule], mode)
            shadows[rule].cost = 0.0
            shadows[rule].fractile = terms.zeta * terms.prior_sigma
        shadows[ORDERS].fractile += own.seller.mean * (terms.lead_time + 1) - _anchor(own, mode)


@inlined
def _anchor(own: SellerState, mode: int) -> float:
    """Orders are kept less this whole number, so that 32 bits hold them exactly in a large market too."""
    return float(np.rint(own.rules.fair_mean * (own.modes[mode].lead_time + 1)))


@inlined
def cheapest_stock(own: SellerState, mode: int, forecast: float, normal_safety: float) -> float:
    """Set each rule's base stock for the period, and return that of the rule that has cost least."""
    shadows = own.shadows[mode]
    shadows[NORMAL].base_stock = holdable(own, forecast + normal_safety)
    shadows[ERRORS].base_stock = holdable(own, forecast + shadows[ERRORS].fractile)
    shadows[ORDERS].base_stock = holdable(own, _anchor(own, mode) + shadows[ORDERS].fractile)
    shadows[FOLLOWED].base_stock = shadows[_cheapest(own, mode)].base_stock
    return float(shadows[FOLLOWED].base_stock)


@inlined
def _cheapest(own: SellerState, mode: int) -> int:
    best = NORMAL
    for rule in (ERRORS, ORDERS):
        best = rule if own.shadows[mode, rule].cost < own.shadows[mode, best].cost else best
    return best


@inlined
def sample(own: SellerState, mode: int, made: int, error: float, units: float, refitting: bool) -> None:
    """Take in the error and the orders over the lead time from period `made`. Now and then, find fractiles.

    Without lead times both modes see the same, and share their samples.
    """
    samples = own.samples[min(mode, len(own.samples) - 1)]
    samples[0, made] = key_of(error)
    samples[1, made] = key_of(units - _anchor(own, mode))
    if refitting and made >= own.rules.refit_interval:
        start = max(made + 1 - MEMORIES * int(own.rules.memory), 0)
        rank = min(max(math.ceil(own.modes[mode].service * (made + 1 - start)), 1), made + 1 - start)
        for kind in range(2):
            shadow = own.shadows[mode, ERRORS + kind]
            found = order_statistic(samples[kind, start : made + 1], rank, key_of(shadow.fractile))
            shadow.fractile = value_of(found)


@inlined
def run_shadows(own: SellerState, units: float) -> None:
    """Play the period on every shadow shelf, and weigh what the modes cost under their cheapest rules."""
    weight = 1 / own.rules.memory
    gap = 0.0
    choice = own.choices[0]
    # Stock that the other mode would have been left with is no reason to stay: a move takes what is here.
    here = own.shadows[choice.advised, FOLLOWED]
    other = own.shadows[1 - choice.advised, FOLLOWED]
    other.inventory = min(other.inventory, max(here.inventory, other.base_stock))
    for mode in (FBM, FBP):
        for rule in range(STOCK_RULES):
            shadow = own.shadows[mode, rule]
            order_up(own, shadow, own.shadow_pipelines[mode, rule], mode)
            left = shadow.inventory - units
            cost = stock_cost(own, mode, left)
            shadow.inventory = max(left, 0.0) if own.rules.lost_sales else left
            shadow.cost += weight / MEMORIES * (cost - shadow.cost)
            gap += (cost if mode == FBP else -cost) if rule == FOLLOWED else 0.0
    choice.gap_variance += weight * ((gap - choice.gap) ** 2 - choice.gap_variance)
    choice.gap += weight * (gap - choice.gap)
    loss_in_fbp = gap - (own.modes[FBM].fulfillment - own.modes[FBP].fulfillment) * own.seller.mean
    choice.regret = max(choice.regret + (loss_in_fbp if choice.advised == FBP else -loss_in_fbp), 0.0)
    choice.before = own.seller.mode


@inlined
def bearable_regret(own: SellerState) -> float:
    """The regret that noise can explain, and what a move would cost.

    A shortage or a glut lasts for much of a lead time, so a long one makes a memory's costs vary more.
    """
    covered = max(own.modes[FBM].lead_time, own.modes[FBP].lead_time) + 1
    noise = math.sqrt(own.rules.memory * max(SPELL * covered, 1.0) * own.choices[0].gap_variance)
    return EVIDENCE * noise + _cost_of_moving(own, own.choices[0].advised)


@inlined
def _cost_of_moving(own: SellerState, old: int) -> float:
    """A longer lead time leaves a pause in deliveries, of which safety stock is taken to cover one period.

    The orders of the rest are lost, or wait for the first delivery.
    """
    new = own.modes[1 - old]
    pause = max(new.lead_time - own.modes[old].lead_time - 1, 0)
    periods_short = pause if own.rules.lost_sales else pause * (pause + 1) / 2
    return float(new.shortage * max(own.seller.mean, 0.0) * periods_short)


@inlined
def shadow_cost(own: SellerState, mode: int) -> float:
    """The weighted mean cost of stock in that mode over the periods so far, of which there are some."""
    weight = 1 - (1 - 1 / (MEMORIES * own.rules.memory)) ** (own.period + 1)
    return float(own.shadows[mode, FOLLOWED].cost / weight)


@inlined
def reconsider(own: SellerState) -> None:
    """Change mode once the regret is beyond noise, as in a CUSUM test.

    A user's seller that went against the last advice stays where it is until it acts.
    """
    choice = own.choices[0]
    following = own.seller.mode == choice.advised
    if choice.regret > bearable_regret(own):
        _move_stock(own, choice.advised, 1 - choice.advised)
        choice.advised = 1 - choice.advised
        choice.regret = 0.0
    if following:
        own.seller.mode = choice.advised


@inlined
def _move_stock(own: SellerState, old: int, new: int) -> None:
    """The new mode's shelf takes over what the seller holds.

    A pause in deliveries is the move's cost and not the mode's, so that shelf then keeps its own pipeline.
    """
    left = own.shadows[old, FOLLOWED]
    entered = own.shadows[new, FOLLOWED]
    if own.modes[new].lead_time > own.modes[old].lead_time:
        entered.inventory = max(entered.inventory, left.inventory + left.in_transit - entered.in_transit)
        return
    entered.inventory = left.inventory
    entered.in_transit = left.in_transit
    for k in range(own.shadow_pipelines.shape[2]):
        own.shadow_pipelines[new, FOLLOWED, k] = own.shadow_pipelines[old, FOLLOWED, k]


@inlined
def key_of(value: float) -> np.int32:
    return _mirrored(np.float32(value).view(np.int32))


@inlined
def value_of(key: np.int32) -> float:
    return float(np.int32(_mirrored(key)).view(np.float32))


@inlined
def _mirrored(bits: np.int32) -> np.int32:
    """The bits of negative floats run backwards."""
    return np.int32(bits ^ HIGHEST if bits < 0 else bits)


@kernel()
def order_statistic(keys: Keys, rank: int, guess: np.int32) -> np.int32:
    """The `rank`th smallest key, counted from 1. Each pass moves the guess to the next key towards it."""
    while True:
        guess = np.int32(guess)
        below = np.int32(0)
        above = np.int32(0)
        lower = LOWEST
        upper = HIGHEST
        for k in range(np.uint64(len(keys))):
            key = keys[k]
            below = np.int32(below + (key < guess))
            above = np.int32(above + (key > guess))
            lower = max(lower, key if key < guess else LOWEST)
            upper = min(upper, key if key > guess else HIGHEST)
        if below < rank <= len(keys) - above:
            return guess
        guess = np.int32(lower if below >= rank else upper)
