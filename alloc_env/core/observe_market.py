"""The further values of an observation, and the cost under a least share. All follow from what routers see.

This runs after a step, and only for scenarios that have them.
"""

import math

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.layout import (
    FURTHER_ROW,
    ROW,
    FurtherMarketField,
    FurtherSellerField,
    MarketField,
)
from alloc_env.core.observe import bounded
from alloc_env.core.sellers.trading import in_warehouse
from alloc_env.core.state import FBP, Outcome, World

MARKET_VALUES = len(MarketField)
SLOW, QUICK = 0, 1
QUICK_MEMORY = 10  # periods


@kernel()
def observe_further(world: World, outcome: Outcome, start: int, stop: int) -> None:
    """Bring up to date each copy in which a period has opened."""
    first = len(world.traits) * ROW + MARKET_VALUES
    for copy in range(start, stop):
        market = world.markets[copy]
        if market.observed <= market.period:
            _observe_choices(world, copy, first)
            _observe_market(world, copy, first + len(world.traits) * FURTHER_ROW)
            if world.rules[0].least_share:
                market.cost = outcome.cost[copy] = _shortfall(world, copy)
            market.observed = market.period + 1
            for k in range(first, world.observations.shape[1]):
                outcome.observations[copy, k] = world.observations[copy, k]


@inlined
def _observe_choices(world: World, copy: int, first: int) -> None:
    rules, market = world.rules[0], world.markets[copy]
    stayed_at, left_at = FurtherSellerField.STAYED_AT.value, FurtherSellerField.LEFT_AT.value
    for n in range(len(world.traits)):
        seller, row = world.sellers[copy, n], world.observations[copy, first + n * FURTHER_ROW :]
        if not market.observed:
            row[stayed_at] = row[left_at] = 0.0
        if market.period % rules.review_interval == 0 and seller.mean > 0:
            sigma = bounded(math.sqrt(seller.variance) * rules.fair_mean / seller.mean)
            if seller.mode == FBP:
                row[stayed_at] = max(row[stayed_at], sigma)
            elif not 0 < row[left_at] < sigma:
                row[left_at] = sigma


@inlined
def _observe_market(world: World, copy: int, first: int) -> None:
    rules, market, levels = world.rules[0], world.markets[copy], world.levels[copy]
    row, surprises, period = world.observations[copy, first:], world.surprises[copy], market.period
    if not market.observed:
        levels[SLOW] = levels[QUICK] = rules.mean
    for closed in range(max(market.observed - 1, 0), period):  # one, unless some had no orders
        rest = -_season(world, closed)
        for units in world.ledger[copy, closed]:
            rest += units
        surprises[closed] = rest - levels[QUICK]
        if rules.drifts:
            levels[SLOW] += (rest - levels[SLOW]) / rules.memory
            levels[QUICK] += surprises[closed] / QUICK_MEMORY
    row[FurtherMarketField.DAY.value] = period % rules.cycle
    row[FurtherMarketField.LEVEL.value] = levels[SLOW]
    row[FurtherMarketField.EXPECTED_DEMAND.value] = levels[QUICK] + _season(world, period)
    row[FurtherMarketField.LAST_SURPRISE.value] = surprises[period - 1] if period > 0 else 0.0
    row[FurtherMarketField.PREVIOUS_SURPRISE.value] = surprises[period - 2] if period > 1 else 0.0
    stored, shipped = -rules.room, -rules.throughput
    for n in range(len(world.traits) if rules.congested else 0):
        stored += in_warehouse(rules, world.sellers[copy, n])
        shipped += world.recent[copy, n, 0] if world.sellers[copy, n].mode == FBP else 0.0
    row[FurtherMarketField.OVER_ROOM.value] = bounded(stored)
    row[FurtherMarketField.OVER_THROUGHPUT.value] = bounded(shipped)


@inlined
def _season(world: World, period: int) -> float:
    return float(world.season[period % len(world.season)]) if len(world.season) else 0.0


@inlined
def _shortfall(world: World, copy: int) -> float:
    """The mean square of what sellers' shares lack of the least one. It counts one memory of even splits."""
    rules, market, sellers = world.rules[0], world.markets[copy], world.sellers[copy]
    prior, squares = rules.memory * rules.fair_mean, 0.0
    for n in range(len(sellers)):
        share = (sellers[n].total + prior) / (max(market.total_demand, 0.0) / len(sellers) + prior)
        squares += max(rules.least_share - share, 0.0) ** 2
    return squares / len(sellers)
