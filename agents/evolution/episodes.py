"""Play candidate networks, and work out what each would earn from sellers who had learnt it."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from agents.evolution.inputs import Constants
from agents.evolution.network import Draws, Layers, period_offsets, priorities
from alloc_env.core.compiling.jit import bind, kernel
from alloc_env.core.priorities import deal
from alloc_env.core.state import FBM, FBP, FOLLOWED, Outcome, World
from alloc_env.simulation.batch import NO_CHOICES, Simulation
from alloc_env.support.arrays import Floats, Records

CAUTION = 0.5  # by which the log-odds of FBP are lowered
LEAKS = (0.0, 0.7, 0.95)  # of the sums of a seller's past orders from which it might forecast
MARKET_TOTALS = np.dtype([(name, "f8") for name in ("payoff", "cost", "closed")])
# Of an adaptive seller: orders served, time in FBP, and the stock and extra cost that it would have there.
SELLER_TOTALS = np.dtype([(name, "f8") for name in ("orders", "fbp", "stock", "extra_cost", "last_gap")])


class Totals(NamedTuple):
    """Means per period, from the end of the burn-in."""

    markets: Records  # [copies] MARKET_TOTALS
    sellers: Records  # [copies, N] SELLER_TOTALS
    burn_in: int
    weight: float  # of each later period


def play(simulation: Simulation, layers: Layers, draws: Draws, by_order: bool, scored: range) -> Totals:
    """Play the first periods of an episode, each in two compiled calls, which do not hold Python's lock."""
    copies = simulation.copies
    shape = simulation.world.counts.shape
    totals = Totals(
        np.zeros(copies, MARKET_TOTALS), np.zeros(shape, SELLER_TOTALS), scored.start, 1 / len(scored)
    )
    actions = np.empty(shape)
    simulation.reset()
    world = simulation.reference
    outcome = simulation.new_outcome()
    arguments = (world, outcome, totals, layers, Constants.of(simulation.task), draws, by_order, actions)
    between_steps = bind(_between_steps, *arguments)
    for _ in range(scored.stop):
        between_steps(*arguments)
        simulation.kernel(world, NO_CHOICES, actions, simulation.nobody, outcome, 0, copies)
    between_steps(*arguments)
    return totals


@kernel(allocates=True)
def _between_steps(
    world: World,
    outcome: Outcome,
    totals: Totals,
    layers: Layers,
    constants: Constants,
    draws: Draws,
    by_order: bool,
    actions: Floats,
) -> None:
    """Add up the period that has closed, and set the offsets that give the next one's counts."""
    copies, n_sellers = actions.shape
    demands = np.empty(copies)
    capacities = np.empty(n_sellers)
    for copy in range(copies):
        demands[copy] = world.markets[copy].demand
        if world.markets[copy].period > totals.markets[copy].closed:
            _add_period(world, outcome, totals, copy)
    for n in range(n_sellers):
        capacities[n] = world.traits[n].capacity
    if by_order:
        offsets = deal(priorities(world.observations, layers, constants, draws, True)[0], demands, capacities)
    else:
        offsets = period_offsets(world.observations, layers, constants, draws)
    for copy in range(copies):
        for n in range(n_sellers):
            actions[copy, n] = min(max(offsets[copy, n] / world.rules[0].max_offset, -1.0), 1.0)


@kernel()
def _add_period(world: World, outcome: Outcome, totals: Totals, copy: int) -> None:
    """A fine counts whenever it falls."""
    total = totals.markets[copy]
    closed = world.markets[copy].period
    weight = totals.weight if closed > totals.burn_in else 0.0
    total.closed = closed
    total.payoff += weight * (outcome.reward[copy] + outcome.fine[copy]) - totals.weight * outcome.fine[copy]
    total.cost += weight * outcome.cost[copy]
    for n in range(len(world.traits)):
        if world.traits[n].adaptive:
            own = totals.sellers[copy, n]
            choice = world.choices[copy, n, 0]
            served = world.ledger[copy, closed - 1, n] - world.sellers[copy, n].lost
            own.orders += weight * served
            own.fbp += weight * choice.before
            own.stock += weight * max(world.shadows[copy, n, FBP, FOLLOWED].inventory + served, 0.0)
            # The seller keeps a moving average, whose change gives the period's own value.
            own.extra_cost += weight * (own.last_gap + world.rules[0].memory * (choice.gap - own.last_gap))
            own.last_gap = choice.gap


def settled_payoff(simulation: Simulation, totals: Totals, temperature: float, tail: float) -> Floats:
    """The payoff, with each adaptive seller in FBP by a logit of what that mode saves it.

    That smooths the sawtooth, and gives no credit for a seller who stays only from inertia. A part `tail` of
    the chance falls off slowly instead, so that winning back a seller pays long before it returns.
    """
    scenario = simulation.task.scenario
    platform = scenario.platform
    sellers = totals.sellers
    fulfillment = simulation.world.modes["fulfillment"]
    saving = (fulfillment[..., FBM] - fulfillment[..., FBP]) * sellers["orders"]
    net_saving = saving - sellers["extra_cost"]
    margin = net_saving / (abs(saving) + abs(sellers["extra_cost"]) + 1e-300)
    stays = (1 - tail) * expit(margin / temperature - CAUTION) + tail * np.minimum(1 + margin, 1) ** 2
    moves = stays - sellers["fbp"]
    income = platform.fulfillment_payoff * sellers["orders"] + platform.storage_payoff * sellers["stock"]
    income += (platform.seller_weight or 0.0) * net_saving
    payoff = totals.markets["payoff"] + (moves * income).sum(axis=1)
    if warehouse := scenario.warehouse:
        for name, limit, cost in (
            ("stock", warehouse.room, warehouse.overflow_cost),
            ("orders", warehouse.throughput, warehouse.rush_cost),
        ):
            over = (sellers["fbp"] * sellers[name]).sum(axis=1) - limit
            more = (moves * sellers[name]).sum(axis=1)
            payoff -= cost * (np.maximum(over + more, 0) - np.maximum(over, 0))
    return np.asarray(payoff)


def predictable_orders(tables: list[Floats]) -> Floats:
    """For each table, a seller's deviation in orders, times the R² of a forecast from its own past ones."""
    cross, gram, variance = map(np.array, zip(*map(_moments, tables), strict=True))
    slopes = np.linalg.solve(gram + 1e-9 * np.eye(len(LEAKS)), cross[..., None])[..., 0]
    return np.asarray((slopes * cross).sum(axis=1) * np.sqrt(variance))


@kernel(allocates=True)
def _moments(table: Floats) -> tuple[Floats, Floats, float]:
    """Of orders beyond an even split with leaky sums of the earlier ones, and among those sums."""
    periods, n_sellers = table.shape
    even = np.zeros(periods)
    means = np.zeros(n_sellers)
    for t in range(periods):
        for n in range(n_sellers):
            even[t] += table[t, n] / n_sellers
        for n in range(n_sellers):
            means[n] += (table[t, n] - even[t]) / periods
    cross = np.zeros(len(LEAKS))
    gram = np.zeros((len(LEAKS), len(LEAKS)))
    squares = 1e-300
    for n in range(n_sellers):
        sums = np.zeros(len(LEAKS))
        for t in range(periods):
            value = table[t, n] - even[t] - means[n]
            squares += value**2
            for i in range(len(LEAKS)):
                cross[i] += sums[i] * value
                for j in range(len(LEAKS)):
                    gram[i, j] += sums[i] * sums[j]
            for i in range(len(LEAKS)):
                sums[i] = LEAKS[i] * sums[i] + value
    return cross / squares, gram / squares, squares / table.size
