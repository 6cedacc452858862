"""Keep each copy's observation and neutrality cost up to date. Nothing here reads the period's demand."""

import math

from alloc_env.core.compiling.jit import inlined
from alloc_env.core.layout import LIMIT, ROW, MarketField, SellerField
from alloc_env.core.state import World


@inlined
def observe_period(world: World, copy: int) -> None:
    """Write the whole observation at the start of a period, and the cost.

    cost = mean (share gap)² + mean (σ gap)². Shares count one memory of even splits, as sellers' means do.
    """
    rules, market, sellers = world.rules[0], world.markets[copy], world.sellers[copy]
    fair_total, lead_squares, sigmas, variances = market.total_demand / len(sellers), 0.0, 0.0, 0.0
    for n in range(len(sellers)):
        seller, row = sellers[n], world.observations[copy, n * ROW :]
        lead, sigma = seller.total - fair_total, math.sqrt(seller.variance)
        row[SellerField.COUNT.value] = 0.0
        row[SellerField.LAST_ALLOCATION.value] = bounded(world.recent[copy, n, 0])
        row[SellerField.LEAD.value] = bounded(lead)
        row[SellerField.FORECAST.value] = bounded(seller.next_demand)
        row[SellerField.SIGMA.value] = bounded(sigma)
        row[SellerField.FBP.value] = seller.mode
        row[SellerField.AVAILABLE.value] = 1.0
        lead_squares += lead**2
        sigmas += sigma
        variances += seller.variance
    row = world.observations[copy, len(sellers) * ROW :]
    row[MarketField.ROUTED.value] = 0.0
    row[MarketField.LAST_DEMAND.value] = bounded(market.last_demand)
    row[MarketField.PREVIOUS_DEMAND.value] = bounded(market.previous_demand)
    row[MarketField.PERIOD.value] = market.period
    until_audit = rules.audit_interval - market.period % rules.audit_interval
    row[MarketField.UNTIL_AUDIT.value] = min(until_audit, rules.periods - market.period)
    market.cost = lead_squares / len(sellers) / ((market.period + rules.memory) * rules.fair_mean) ** 2
    if sigmas**2 > 0:
        market.cost += max(len(sellers) * variances / sigmas**2 - 1, 0.0)


@inlined
def observe_order(world: World, copy: int, n: int) -> None:
    """Change the few values that one order to seller n moves."""
    counts, observation = world.counts[copy], world.observations[copy]
    observation[n * ROW + SellerField.COUNT.value] = counts[n]
    observation[len(counts) * ROW + MarketField.ROUTED.value] = world.markets[copy].routed
    if world.rules[0].has_capacities and counts[n] == world.traits[n].capacity:
        all_full = True
        for other in range(len(counts)):
            all_full &= counts[other] >= world.traits[other].capacity
        for other in range(len(counts)):
            available = all_full or counts[other] < world.traits[other].capacity
            observation[other * ROW + SellerField.AVAILABLE.value] = available


@inlined
def bounded(value: float) -> float:
    return min(max(value, -LIMIT), LIMIT)
