"""What a seller believes about its own demand, and how it learns.

With a season, it believes in a pattern: what each period of the cycle adds to its mean. Its forecasters work
on allocations less this pattern, which is added back to what they forecast.

Unless demand drifts, its mean is of all its history, as a forgetful mean makes the choice of mode very noisy.
It starts from the uniform split's mean and σ, with the weight of one memory.
"""

from alloc_env.core.compiling.jit import inlined
from alloc_env.core.sellers.adaptive import run_shadows, sample
from alloc_env.core.sellers.autoregression import autoregress, extrapolate, push, refit, remember
from alloc_env.core.sellers.state import SellerState, planned_stock, stock_cost
from alloc_env.core.state import FBM, FBP, Method
from alloc_env.support.arrays import Floats

SURPRISE = 16.0  # variances: a squared error that makes a seller refit at once
SEASON_MEMORIES = 2  # of the pattern: each of its values is seen only once a cycle


@inlined
def start_forecasts(own: SellerState, autocovariances: Floats, season: Floats, share: float) -> None:
    """Believe in the uniform split, as firmly as one memory of it would warrant."""
    seller = own.seller
    fair_mean = own.rules.fair_mean
    seller.total = 0.0
    seller.mean = fair_mean
    seller.level = fair_mean
    seller.variance = own.rules.prior_variance
    seller.correction = seller.unrest = seller.widest = 0.0
    own.recent[:] = fair_mean
    own.errors[:] = own.ar[:] = own.deviations[:] = 0.0
    for k in range(len(own.pattern)):
        own.pattern[k] = share * season[k]
    for k in range(len(own.products)):
        own.products[k] = autocovariances[k]


@inlined
def start_plans(own: SellerState, standard_errors: Floats) -> None:
    """Expect normal errors over each mode's lead time."""
    for mode in (FBM, FBP):
        sigma = own.modes[mode].prior_sigma
        ranks = own.error_ranks[mode]
        own.plans[mode].variance = sigma**2
        own.plans[mode].correction = 0.0
        own.plans[mode].inventory_cost = own.modes[mode].cost * sigma
        for k in range(len(ranks)):
            ranks[k] = sigma * standard_errors[k]
            # The ring forgets from the middle outwards, which keeps what is left of the prior symmetric.
            middle_out = len(ranks) // 2 + ((k + 1) // 2) * (-1 if k % 2 else 1)
            own.error_ring[mode, k] = sigma * standard_errors[middle_out]


@inlined
def forecast(own: SellerState) -> None:
    """Fill `own.ahead` with the seller's forecasts of the coming periods."""
    method = own.method
    seller = own.seller
    if method == Method.AUTOREGRESSIVE:
        extrapolate(own)
    elif method == Method.INFORMED:
        for step in range(len(own.ahead)):
            own.ahead[step] = autoregress(own.told_ar, own.adjusted, seller.mean, own.ahead, step)
            for k in range(step, len(own.told_ma)):
                own.ahead[step] += own.told_ma[k] * own.errors[k - step]
    else:
        level = seller.level
        if method == Method.MOVING_AVERAGE:
            level = 0.0
            for k in range(own.traits.window):
                level += own.adjusted[k] / own.traits.window
        own.ahead[:] = level
    _add_season(own)
    seller.next_demand = own.ahead[0] + seller.correction


@inlined
def learn(own: SellerState, units: float, refitting: bool) -> None:
    """Take in one period's allocation.

    A fitted forecast is not linear in the orders, so a router could bias it. A correction therefore adds up
    a part of every error, and the errors of any stretch sum to one memory times the correction's change.
    """
    rules = own.rules
    seller = own.seller
    weight = 1 / rules.memory
    error = units - seller.next_demand
    seller.total += units
    seller.variance += weight * (error**2 - seller.variance)
    push(own.recent[: len(own.adjusted)], units)
    rest = _take_out_season(own, units) if len(own.pattern) else units
    seller.level += own.traits.smoothing * (rest - seller.level)
    if own.traits.forgets_mean:
        seller.mean += weight * (rest - seller.mean)
    elif own.method != Method.INFORMED:
        seller.mean = (rules.memory * rules.fair_mean + seller.total) / (rules.memory + own.period + 1)
    if own.method == Method.AUTOREGRESSIVE:
        seller.correction += weight * error
        remember(own, rest - seller.mean, error)
        if refitting or error**2 > SURPRISE * seller.variance:
            refit(own)
    push(own.errors, error)
    if not own.plain:
        _score_plans(own, weight, refitting)
    if own.adaptive:
        run_shadows(own, units)


@inlined
def _score_plans(own: SellerState, weight: float, refitting: bool) -> None:
    """For each mode, score the forecast and base stock whose lead time has just run out."""
    for mode in (FBM, FBP):
        terms = own.modes[mode]
        plan = own.plans[mode]
        made = own.period - terms.lead_time
        if made < 0:
            continue
        planned = planned_stock(own, mode, made)
        units = 0.0
        for k in range(terms.lead_time + 1):
            units += own.recent[k]
        error = units - planned.forecast
        left = planned.base_stock - units
        if own.method != Method.INFORMED:
            plan.variance += weight * (error**2 - plan.variance)
        if own.method == Method.AUTOREGRESSIVE:
            # These errors come late, and a quicker correction would overshoot.
            plan.correction += min(weight, 0.5 / (terms.lead_time + 1)) * error
        if own.traits.fractile:
            plan.inventory_cost += weight * (stock_cost(own, mode, left) - plan.inventory_cost)
            slot = made % own.error_ring.shape[1]
            _replace_sorted(own.error_ranks[mode], own.error_ring[mode, slot], error)
            own.error_ring[mode, slot] = error
        if own.adaptive:
            sample(own, mode, made, error, units, refitting)


@inlined
def _replace_sorted(values: Floats, old: float, new: float) -> None:
    at = 0
    while at < len(values) - 1 and values[at] < old:
        at += 1
    while at < len(values) - 1 and values[at + 1] < new:
        values[at] = values[at + 1]
        at += 1
    while at > 0 and values[at - 1] > new:
        values[at] = values[at - 1]
        at -= 1
    values[at] = new


@inlined
def _add_season(own: SellerState) -> None:
    for step in range(len(own.ahead) if len(own.pattern) else 0):
        own.ahead[step] += own.pattern[(own.period + step) % len(own.pattern)]


@inlined
def _take_out_season(own: SellerState, units: float) -> float:
    """The period's allocation less the pattern, which learns from what is left and still sums to zero."""
    pattern = own.pattern
    cycle = len(own.pattern)
    rest = units - pattern[own.period % cycle]
    push(own.adjusted, rest)
    if own.method != Method.INFORMED:
        change = min(cycle / (SEASON_MEMORIES * own.rules.memory), 0.25) * (rest - own.seller.mean)
        pattern[own.period % cycle] += change
        for day in range(cycle):
            pattern[day] -= change / cycle
    return float(rest)
