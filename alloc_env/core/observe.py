"""An observation's layout, and keeping it and the neutrality cost up to date.

It has a row for each seller, then the market's values. Some scenarios extend it, again by a row for each
seller and then the market's. A platform that sees only its own records has those, and then each seller's
stock in its warehouse. Nothing here reads the open period's demand.
"""

import math
from enum import IntEnum
from functools import cache

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.demand import season_in
from alloc_env.core.estimates import estimate
from alloc_env.core.sellers.trading import in_warehouse
from alloc_env.core.state import FBP, Outcome, World
from alloc_env.support.arrays import Records


class SellerField(IntEnum):
    COUNT = 0  # orders so far in this period
    LAST_ALLOCATION = 1
    LEAD = 2  # units over its fair share, in closed periods
    FORECAST = 3  # of this period's allocation
    SIGMA = 4  # weighted root mean square of its one-step errors
    FBP = 5
    AVAILABLE = 6  # below its capacity, or all are full


class MarketField(IntEnum):
    ROUTED = 0  # orders so far in this period
    LAST_DEMAND = 1
    PREVIOUS_DEMAND = 2
    PERIOD = 3  # closed periods
    UNTIL_AUDIT = 4  # periods


class ExtendedSellerField(IntEnum):
    """σ here is scaled to an even share of the mean demand: a seller with more orders bears more of it."""

    STAYED_AT = 0  # the highest σ at which it has chosen FBP, or 0
    LEFT_AT = 1  # the lowest σ at which it has chosen FBM, or 0


class ExtendedMarketField(IntEnum):
    DAY = 0  # of the season, from 0
    LEVEL = 1  # the mean demand as sellers see it
    EXPECTED_DEMAND = 2  # in this period, from the season and the latest level
    LAST_SURPRISE = 3  # demand less what was expected
    PREVIOUS_SURPRISE = 4
    OVER_ROOM = 5  # units in the warehouse, less its room; 0 if it has no limits
    OVER_THROUGHPUT = 6  # the last allocations of sellers in FBP, less the warehouse's throughput


ROW = len(SellerField)
EXTENDED_ROW = len(ExtendedSellerField)
LIMIT = 2.0**80  # no value is larger in size
MARKET_VALUES = len(MarketField)
EXTENDED_VALUES = len(ExtendedMarketField)
SLOW = 0
QUICK = 1
QUICK_MEMORY = 10  # periods


class Layout(IntEnum):
    PLAIN = 0
    EXTENDED = 1
    WITH_STOCK = 2


# For each layout, how many values a seller has and how many the market.
WIDTHS = (
    (ROW, MARKET_VALUES),
    (ROW + EXTENDED_ROW, MARKET_VALUES + EXTENDED_VALUES),
    (ROW + EXTENDED_ROW + 1, MARKET_VALUES + EXTENDED_VALUES),
)


def size_of(n_sellers: int, layout: int) -> int:
    """Zeros are added at the end for as long as it would look like a shorter layout with more sellers."""
    row, market = WIDTHS[layout]
    size = n_sellers * row + market
    while any(sellers_in(size, shorter) for shorter in range(layout)):
        size += 1
    return size


@cache
def sellers_in(size: int, layout: int) -> int:
    """For how many sellers an observation of that size has that layout, or 0 if for none."""
    row, market = WIDTHS[layout]
    n_sellers = (size - market) // row
    return n_sellers if n_sellers >= 2 and size == size_of(n_sellers, layout) else 0


@inlined
def observe_period(world: World, copy: int, beliefs: Records) -> None:
    """Write the observation at the start of a period, and the cost. `beliefs` give each forecast and σ.

    cost = mean (share gap)² + mean (σ gap)². Shares count one memory of even splits, as sellers' means do.
    """
    rules = world.rules[0]
    market = world.markets[copy]
    sellers = world.sellers[copy]
    fair_total = market.total_demand / len(sellers)
    lead_squares = 0.0
    sigmas = 0.0
    variances = 0.0
    for n in range(len(sellers)):
        seller = sellers[n]
        row = world.observations[copy, n * ROW :]
        lead = seller.total - fair_total
        sigma = math.sqrt(beliefs[n].variance)
        row[SellerField.COUNT.value] = 0.0
        row[SellerField.LAST_ALLOCATION.value] = _bounded(world.recent[copy, n, 0])
        row[SellerField.LEAD.value] = _bounded(lead)
        row[SellerField.FORECAST.value] = _bounded(beliefs[n].next_demand)
        row[SellerField.SIGMA.value] = _bounded(sigma)
        row[SellerField.FBP.value] = seller.mode
        row[SellerField.AVAILABLE.value] = 1.0
        lead_squares += lead**2
        sigmas += sigma
        variances += beliefs[n].variance
    row = world.observations[copy, len(sellers) * ROW :]
    row[MarketField.ROUTED.value] = 0.0
    row[MarketField.LAST_DEMAND.value] = _bounded(market.last_demand)
    row[MarketField.PREVIOUS_DEMAND.value] = _bounded(market.previous_demand)
    row[MarketField.PERIOD.value] = market.period
    until_audit = rules.audit_interval - market.period % rules.audit_interval
    row[MarketField.UNTIL_AUDIT.value] = min(until_audit, rules.periods - market.period)
    market.cost = lead_squares / len(sellers) / ((market.period + rules.memory) * rules.fair_mean) ** 2
    if sigmas**2 > 0:
        market.cost += max(len(sellers) * variances / sigmas**2 - 1, 0.0)


@inlined
def count_order(world: World, copy: int, n: int) -> None:
    """Give seller n one order, and change the two values that show it."""
    count = world.counts[copy, n] + 1
    routed = world.markets[copy].routed + 1
    world.counts[copy, n] = count
    world.markets[copy].routed = routed
    world.observations[copy, n * ROW + SellerField.COUNT.value] = count
    world.observations[copy, len(world.traits) * ROW + MarketField.ROUTED.value] = routed


@inlined
def observe_capacities(world: World, copy: int, n: int) -> None:
    """Show who has room, if the last order has filled seller n."""
    counts = world.counts[copy]
    observation = world.observations[copy]
    if world.rules[0].has_capacities and counts[n] == world.traits[n].capacity:
        all_full = True
        for other in range(len(counts)):
            all_full &= counts[other] >= world.traits[other].capacity
        for other in range(len(counts)):
            available = all_full or counts[other] < world.traits[other].capacity
            observation[other * ROW + SellerField.AVAILABLE.value] = available


@inlined
def _bounded(value: float) -> float:
    return min(max(value, -LIMIT), LIMIT)


@kernel()
def observe_extended(world: World, outcome: Outcome, start: int, stop: int) -> None:
    """The extended values, and the cost under a least share, of each copy in which a period has opened.

    All follow from what routers see. This runs after a step, and only for scenarios that have them. Where
    the platform sees only its own records, it also puts its estimates in the place of sellers' beliefs.
    """
    first = len(world.traits) * ROW + MARKET_VALUES
    shared = first + len(world.traits) * EXTENDED_ROW
    own_records = world.rules[0].own_records
    for copy in range(start, stop):
        market = world.markets[copy]
        if market.observed <= market.period:
            beliefs = world.estimates[copy] if own_records else world.sellers[copy]
            if own_records:
                estimate(world, copy)
                observe_period(world, copy, beliefs)
                _observe_stock(world, copy, shared + EXTENDED_VALUES)
            _observe_choices(world, copy, beliefs, first)
            _observe_market(world, copy, shared)
            if world.rules[0].least_share:
                market.cost = _shortfall(world, copy)
            outcome.cost[copy] = market.cost
            market.observed = market.period + 1
            for k in range(0 if own_records else first, world.observations.shape[1]):
                outcome.observations[copy, k] = world.observations[copy, k]


@inlined
def _observe_stock(world: World, copy: int, first: int) -> None:
    """What each seller in FBP has on the shelf. A backorder, or stock in transit, is not in the warehouse."""
    for n in range(len(world.traits)):
        seller = world.sellers[copy, n]
        units = max(seller.inventory, 0.0) if seller.mode == FBP else 0.0
        world.observations[copy, first + n] = _bounded(units)


@inlined
def _observe_choices(world: World, copy: int, beliefs: Records, first: int) -> None:
    rules = world.rules[0]
    market = world.markets[copy]
    stayed_at = ExtendedSellerField.STAYED_AT.value
    left_at = ExtendedSellerField.LEFT_AT.value
    for n in range(len(world.traits)):
        belief = beliefs[n]
        row = world.observations[copy, first + n * EXTENDED_ROW :]
        if not market.observed:
            row[stayed_at] = row[left_at] = 0.0
        if market.period % rules.review_interval == 0 and belief.mean > 0:
            sigma = _bounded(math.sqrt(belief.variance) * rules.fair_mean / belief.mean)
            if world.sellers[copy, n].mode == FBP:
                row[stayed_at] = max(row[stayed_at], sigma)
            elif not 0 < row[left_at] < sigma:
                row[left_at] = sigma


@inlined
def _observe_market(world: World, copy: int, first: int) -> None:
    rules = world.rules[0]
    market = world.markets[copy]
    levels = world.levels[copy]
    row = world.observations[copy, first:]
    surprises = world.surprises[copy]
    period = market.period
    if not market.observed:
        levels[SLOW] = levels[QUICK] = rules.mean
    for closed in range(max(market.observed - 1, 0), period):  # one, unless some had no orders
        rest = -season_in(world, closed)
        for units in world.ledger[copy, closed]:
            rest += units
        surprises[closed] = rest - levels[QUICK]
        if rules.drifts:
            levels[SLOW] += (rest - levels[SLOW]) / rules.memory
            levels[QUICK] += surprises[closed] / QUICK_MEMORY
    row[ExtendedMarketField.DAY.value] = period % rules.cycle
    row[ExtendedMarketField.LEVEL.value] = levels[SLOW]
    row[ExtendedMarketField.EXPECTED_DEMAND.value] = levels[QUICK] + season_in(world, period)
    row[ExtendedMarketField.LAST_SURPRISE.value] = surprises[period - 1] if period > 0 else 0.0
    row[ExtendedMarketField.PREVIOUS_SURPRISE.value] = surprises[period - 2] if period > 1 else 0.0
    stored = -rules.room
    shipped = -rules.throughput
    for n in range(len(world.traits) if rules.congested else 0):
        stored += in_warehouse(rules, world.sellers[copy, n])
        shipped += world.recent[copy, n, 0] if world.sellers[copy, n].mode == FBP else 0.0
    row[ExtendedMarketField.OVER_ROOM.value] = _bounded(stored)
    row[ExtendedMarketField.OVER_THROUGHPUT.value] = _bounded(shipped)


@inlined
def _shortfall(world: World, copy: int) -> float:
    """The mean square of what sellers' shares lack of the least one. It counts one memory of even splits."""
    rules = world.rules[0]
    market = world.markets[copy]
    sellers = world.sellers[copy]
    prior = rules.memory * rules.fair_mean
    squares = 0.0
    for n in range(len(sellers)):
        share = (sellers[n].total + prior) / (max(market.total_demand, 0.0) / len(sellers) + prior)
        squares += max(rules.least_share - share, 0.0) ** 2
    return squares / len(sellers)
