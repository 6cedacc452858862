"""What a seller believes about its own demand, and how it learns."""

from alloc_env.core.compiling.jit import inlined
from alloc_env.core.forecasts import autoregress, push
from alloc_env.core.sellers.adaptive import run_shadows, sample
from alloc_env.core.sellers.autoregression import extrapolate, refit, remember
from alloc_env.core.sellers.books import Books, promise_of
from alloc_env.core.sellers.seasons import add_season, take_out_season
from alloc_env.core.sellers.stock import stock_cost
from alloc_env.core.state import FBM, FBP, Method
from alloc_env.support.arrays import Floats

SURPRISE = 16.0  # variances: a squared error that makes a seller refit at once


@inlined
def start_beliefs(
    own: Books, autocovariances: Floats, standard_errors: Floats, season: Floats, share: float
) -> None:
    """Believe in the uniform split, as firmly as one memory of it would warrant."""
    seller, fair_mean = own.seller, own.rules.fair_mean
    seller.total, seller.mean, seller.level = 0.0, fair_mean, fair_mean
    seller.variance = own.rules.prior_variance
    seller.correction = seller.unrest = seller.widest = 0.0
    for k in range(len(own.recent)):
        own.recent[k] = fair_mean
    for k in range(len(own.pattern)):
        own.pattern[k] = share * season[k]
    for k in range(len(own.errors)):
        own.errors[k] = 0.0
    for k in range(len(own.products)):
        own.products[k] = autocovariances[k]
    for k in range(len(own.ar)):
        own.ar[k] = own.deviations[k] = 0.0
    for mode in (FBM, FBP):
        sigma, ranks = own.modes[mode].prior_sigma, own.error_ranks[mode]
        own.plans[mode].variance, own.plans[mode].correction = sigma**2, 0.0
        own.plans[mode].inventory_cost = own.modes[mode].cost * sigma
        for k in range(len(ranks)):
            ranks[k] = sigma * standard_errors[k]
            # The ring forgets from the middle outwards, which keeps what is left of the prior symmetric.
            middle_out = len(ranks) // 2 + ((k + 1) // 2) * (-1 if k % 2 else 1)
            own.error_ring[mode, k] = sigma * standard_errors[middle_out]


@inlined
def forecast(own: Books) -> None:
    """Fill `own.ahead` with the seller's forecasts of the coming periods."""
    method, seller = own.traits.method, own.seller
    if method == Method.AUTOREGRESSIVE:
        extrapolate(own)
    elif method == Method.INFORMED:
        for step in range(len(own.ahead)):
            own.ahead[step] = autoregress(
                own.told_ar, len(own.told_ar), own.adjusted, seller.mean, own.ahead, step
            )
            for k in range(step, len(own.told_ma)):
                own.ahead[step] += own.told_ma[k] * own.errors[k - step]
    else:
        level = seller.level
        if method == Method.MOVING_AVERAGE:
            level = 0.0
            for k in range(own.traits.window):
                level += own.adjusted[k] / own.traits.window
        for step in range(len(own.ahead)):
            own.ahead[step] = level
    add_season(own)
    seller.next_demand = own.ahead[0] + seller.correction


@inlined
def learn(own: Books, units: float, refitting: bool) -> None:
    """Take in one period's allocation.

    A fitted forecast is not linear in the orders, so a router could bias it. A correction therefore adds up
    a part of every error, and the errors of any stretch sum to one memory times the correction's change.
    """
    rules, seller = own.rules, own.seller
    weight, error = 1 / rules.memory, units - seller.next_demand
    seller.total += units
    seller.variance += weight * (error**2 - seller.variance)
    push(own.recent, rules.lags, units)
    rest = take_out_season(own, units) if len(own.pattern) else units
    seller.level += own.traits.smoothing * (rest - seller.level)
    if own.traits.forgets_mean:
        seller.mean += weight * (rest - seller.mean)
    elif own.traits.method != Method.INFORMED:
        seller.mean = (rules.memory * rules.fair_mean + seller.total) / (rules.memory + own.period + 1)
    if own.traits.method == Method.AUTOREGRESSIVE:
        seller.correction += weight * error
        remember(own, rest - seller.mean, error)
        if refitting or error**2 > SURPRISE * seller.variance:
            refit(own)
    push(own.errors, len(own.errors), error)
    if not own.traits.plain:
        _score_promises(own, weight, refitting)
    if own.traits.adaptive:
        run_shadows(own, units)


@inlined
def _score_promises(own: Books, weight: float, refitting: bool) -> None:
    """For each mode, score the forecast and base stock whose lead time has just run out."""
    for mode in (FBM, FBP):
        terms, plan = own.modes[mode], own.plans[mode]
        made = own.period - terms.lead_time
        if made < 0:
            continue
        promise, units = promise_of(own, mode, made), 0.0
        for k in range(terms.lead_time + 1):
            units += own.recent[k]
        error, left = units - promise.forecast, promise.base_stock - units
        if own.traits.method != Method.INFORMED:
            plan.variance += weight * (error**2 - plan.variance)
        if own.traits.method == Method.AUTOREGRESSIVE:
            # These errors come late, and a quicker correction would overshoot.
            plan.correction += min(weight, 0.5 / (terms.lead_time + 1)) * error
        if own.traits.fractile:
            plan.inventory_cost += weight * (stock_cost(own, mode, left) - plan.inventory_cost)
            slot = made % own.error_ring.shape[1]
            _replace_sorted(own.error_ranks[mode], own.error_ring[mode, slot], error)
            own.error_ring[mode, slot] = error
        if own.traits.adaptive:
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
