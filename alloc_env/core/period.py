"""A period, in six steps.

1. Sellers forecast and order up to their base stock. Users' sellers act in between (`user_hooks.py`).
2. Orders arrive, and the router assigns them (`step.py`).
3. Sellers serve, and backorder or lose the rest.
4. The platform earns its commission and FBP income.
5. Sellers learn, and now and then choose a mode or leave.
6. Now and then the auditor tests the episode so far.
"""

from alloc_env.core.auditor import finds_violation
from alloc_env.core.batches import MIN_PERIODS, Measures
from alloc_env.core.compiling.jit import expanded, inlined, kernel
from alloc_env.core.demand import draw_demand, start_demand
from alloc_env.core.observe import observe_period
from alloc_env.core.sellers.beliefs import learn, start_forecasts, start_plans
from alloc_env.core.sellers.state import all_sellers_are, seller_state
from alloc_env.core.sellers.trading import (
    choose_mode,
    in_warehouse,
    leaves,
    note_costs,
    plan,
    restock,
    serve,
    start_trading,
)
from alloc_env.core.state import ADAPTIVE, FBP, MIXED, NORMAL_RULE, Wait, World
from alloc_env.core.streams import next_bits


@kernel()
def advance(world: World, copy: int, fresh: bool) -> None:
    """Close the period, or start a fresh episode, and open the next period that needs a decision."""
    copy = max(copy, 0)  # spares every array the test for a negative index
    if fresh:
        _start_episode(world, copy)
    # The same code three times. It is far quicker where it is compiled for one kind of seller.
    if all_sellers_are(world, NORMAL_RULE):
        _play_periods(world, copy, fresh, NORMAL_RULE)
    elif all_sellers_are(world, ADAPTIVE):
        _play_periods(world, copy, fresh, ADAPTIVE)
    else:
        _play_periods(world, copy, fresh, MIXED)


@inlined
def _play_periods(world: World, copy: int, fresh: bool, kind: int) -> None:
    market = world.markets[copy]
    while True:
        if not fresh:
            _close_period(world, copy, kind)
        _open_period(world, copy, kind)
        if market.waits or not is_empty(world, copy):
            return
        fresh = False


@inlined
def is_empty(world: World, copy: int) -> bool:
    """Whether the open period needs no decision of the router."""
    market = world.markets[copy]
    return not (market.demand > 0 or market.terminated or market.truncated or not world.rules[0].per_order)


@expanded
def _open_period(world: World, copy: int, kind: int) -> None:
    market = world.markets[copy]
    asking = world.rules[0].outside and not (market.terminated or market.truncated)
    market.waits = Wait.SELLERS.value if asking else Wait.NOTHING.value
    for n in range(len(world.traits)):
        own = seller_state(world, copy, n, kind)
        plan(own)  # 1
        if not asking:
            restock(own)
        world.counts[copy, n] = 0.0
    market.demand = draw_demand(world, copy)
    market.routed = 0.0
    observe_period(world, copy, world.sellers[copy])


@expanded
def _close_period(world: World, copy: int, kind: int) -> None:
    rules = world.rules[0]
    market = world.markets[copy]
    counts = world.counts[copy]
    profit = 0.0
    for n in range(len(counts)):
        profit += serve(seller_state(world, copy, n, kind), counts[n])  # 3
    payoff = _earn(world, copy)  # 4
    _log_sellers(world, copy)
    reviewing = (market.period + 1) % rules.review_interval == 0
    refitting = market.period % rules.refit_interval == 0
    for n in range(len(counts)):
        own = seller_state(world, copy, n, kind)
        learn(own, counts[n], refitting)  # 5
        if reviewing:
            if world.review_log.shape[1]:
                note_costs(
                    own, world.review_log[copy, (market.period + 1) // rules.review_interval, n], False
                )
            choose_mode(own)
            market.terminated |= leaves(own)
    market.period += 1
    market.truncated = market.period == rules.periods
    _settle(world, copy, payoff, profit)
    _audit(world, copy)  # 6


@inlined
def _earn(world: World, copy: int) -> float:
    """ρ·D + Σ over FBP sellers of Δf·D_n + Δh·(S_n less stock in transit), less the costs of congestion.

    D and D_n leave out lost orders. A fine takes the FBP income before those costs.
    """
    rules = world.rules[0]
    market = world.markets[copy]
    lost = 0.0
    shipped = 0.0
    stored = 0.0
    for n in range(len(world.traits)):
        seller = world.sellers[copy, n]
        lost += seller.lost
        shipped += world.counts[copy, n] - seller.lost if seller.mode == FBP else 0.0
        stored += in_warehouse(rules, seller)
    income = rules.fulfillment_payoff * shipped + rules.storage_payoff * stored
    market.income += income
    if rules.congested:
        income -= rules.overflow_cost * max(stored - rules.room, 0.0)
        income -= rules.rush_cost * max(shipped - rules.throughput, 0.0)
    return float(rules.commission * (market.demand - lost) + income)


@expanded
def _audit(world: World, copy: int) -> None:
    """Hold the audit if one is due, or leave it to be deferred. An episode's end is audited too."""
    rules = world.rules[0]
    market = world.markets[copy]
    due = market.period % rules.audit_interval == 0 or market.terminated or market.truncated
    due = rules.audited and due and market.period >= MIN_PERIODS
    stake = rules.fine * max(market.income, 0.0) if due else -1.0
    if rules.deferred:
        world.stakes[copy, market.period - 1] = stake
    elif due and finds_violation(
        world.ledger[copy, : market.period],
        world.checkpoints[copy],
        market.last_audit,
        Measures(rules.cycle, rules.horizons),
        world.critical,
        world.allowed,
    ):
        market.fine_due += stake
        if world.period_log.shape[1]:
            row = world.period_log[copy, market.period - 1]
            row.fine = stake
            row.violation = True
    if due:
        market.last_audit = market.period
        market.income = 0.0


@inlined
def _log_sellers(world: World, copy: int) -> None:
    period = world.markets[copy].period
    for n in range(len(world.traits)):
        world.ledger[copy, period, n] = world.counts[copy, n]
    rows = world.seller_log.shape[1]
    for n in range(len(world.traits) if rows else 0):
        seller = world.sellers[copy, n]
        row = world.seller_log[copy, period % rows, n]
        row.forecast = seller.forecast
        row.sigma = seller.sigma
        row.base_stock = seller.base_stock
        row.inventory = seller.inventory
        row.in_transit = seller.in_transit
        row.received = seller.received
        row.error = world.counts[copy, n] - seller.next_demand
        row.lost = seller.lost
        row.profit = seller.profit
        row.fbp = seller.mode == FBP


@inlined
def _settle(world: World, copy: int, payoff: float, profit: float) -> None:
    market = world.markets[copy]
    market.payoff_due += payoff
    market.profit_due += profit
    market.total_demand += market.demand
    market.previous_demand = market.last_demand
    market.last_demand = market.demand
    if world.period_log.shape[1]:
        row = world.period_log[copy, market.period - 1]
        row.demand = market.demand
        row.payoff = payoff
        row.seller_profit = profit
        row.fine = 0.0
        row.violation = False


@inlined
def _start_episode(world: World, copy: int) -> None:
    """Forget the last episode. The first period is still to be opened."""
    market = world.markets[copy]
    market.demand_stream.state = next_bits(market.episodes)
    market.routing_stream.state = next_bits(market.episodes)
    market.period = market.last_audit = market.judged = market.observed = 0
    market.total_demand = market.income = market.payoff_due = market.fine_due = market.profit_due = 0.0
    market.last_demand = market.previous_demand = world.rules[0].mean
    market.terminated = market.truncated = False
    start_demand(world, copy)
    for n in range(len(world.traits)):
        own = seller_state(world, copy, n, MIXED)
        start_forecasts(own, world.prior_autocovariances, world.season, 1 / len(world.traits))
        start_plans(own, world.prior_errors)
        start_trading(own)
        if world.review_log.shape[1]:
            note_costs(own, world.review_log[copy, 0, n], True)
