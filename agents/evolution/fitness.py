"""What a candidate would earn against sellers' best response, estimated: fitting one would take too long."""

import numpy as np
from scipy.special import expit

from agents.evolution.episodes import Totals
from alloc_env.core.compiling.jit import kernel
from alloc_env.core.state import FBM, FBP
from alloc_env.simulation.batch import Simulation
from alloc_env.support.arrays import Floats, Ints, Records

# The softness of sellers' choice of mode in `smoothed_payoff`, at a run's start and at its end.
TEMPERATURES = (0.03, 0.02)
TAILS = (0.6, 0.1)
PREDICTABILITY = 6.0  # units of stock that a best response is taken to save for each of `predictable_orders`
FREE_R_SQUARED = 0.1  # of such a forecast, where no seller is adaptive
CAUTION = 0.5  # by which the log-odds of FBP are lowered
LEAKS = (0.0, 0.7, 0.95)  # of the sums of a seller's past orders from which it might forecast
LAGS = (2, 3, 4)  # of the further orders from which it forecasts over a lead time
SHORTER_WAIT = 0.95  # the most that errors over a shorter lead time cost, beside those over a longer one


def along(ends: tuple[float, float], done: float) -> float:
    """From the first to the second, by a constant factor."""
    return float(ends[0] * (ends[1] / ends[0]) ** done)


def counted_payoff(
    simulation: Simulation, totals: Totals, tables: list[Floats], periods: int, done: float
) -> Floats:
    """An estimate of the lower of the payoffs as played and against sellers' best response.

    Without lead times, orders that can be foreseen earn nothing from a best response, so they have a price.
    With them, such orders can make FBP's longer wait cheaper, so the response itself is estimated.
    Normal-rule and informed sellers make no response, but a plain pattern that they miss would cost the rank.
    """
    scenario = simulation.task.scenario
    payoff = totals.markets["payoff"]
    free = FREE_R_SQUARED
    if scenario.has_learning_sellers:
        softness = (along(TEMPERATURES, done), along(TAILS, done))
        payoff = smoothed_payoff(simulation, totals, totals.sellers, *softness)
        free = 0.0
        if scenario.has_lead_times:
            learnt = newsvendors(simulation, totals, periods)
            payoff = np.minimum(payoff, smoothed_payoff(simulation, totals, learnt, *softness))
    if not scenario.has_lead_times:
        saved_stock = PREDICTABILITY * scenario.n_sellers * predictable_orders(tables, free)
        payoff = payoff - scenario.platform.storage_payoff * saved_stock
    return payoff


def smoothed_payoff(
    simulation: Simulation, totals: Totals, learnt: Records, temperature: float, tail: float
) -> Floats:
    """The payoff, with each adaptive seller in FBP by a logit of what that mode saves it.

    That smooths the sawtooth, and gives no credit for a seller who stays only from inertia. A part `tail` of
    the chance falls off slowly instead, so that winning back a seller pays long before it returns.
    `learnt` takes the place of `totals.sellers`, if sellers would learn to stock otherwise.
    """
    scenario = simulation.task.scenario
    platform = scenario.platform
    fulfillment = simulation.world.modes["fulfillment"]
    saving = (fulfillment[..., FBM] - fulfillment[..., FBP]) * learnt["orders"]
    margin = (saving - learnt["extra_cost"]) / (abs(saving) + abs(learnt["extra_cost"]) + 1e-300)
    stays = (1 - tail) * expit(margin / temperature - CAUTION) + tail * np.minimum(1 + margin, 1) ** 2

    def fbp_income(sellers: Records, in_fbp: Floats) -> Floats:
        income = platform.fulfillment_payoff * sellers["orders"] + platform.storage_payoff * sellers["stock"]
        income += platform.seller_weight * (saving - sellers["extra_cost"])
        total = (in_fbp * income).sum(axis=1)
        warehouse = scenario.warehouse
        if warehouse:
            stock = (in_fbp * sellers["stock"]).sum(axis=1)
            orders = (in_fbp * sellers["orders"]).sum(axis=1)
            total -= warehouse.overflow_cost * np.maximum(stock - warehouse.room, 0)
            total -= warehouse.rush_cost * np.maximum(orders - warehouse.throughput, 0)
        return np.asarray(total)

    played = fbp_income(totals.sellers, totals.sellers["fbp"])
    return np.asarray(totals.markets["payoff"] - played + fbp_income(learnt, stays))


def newsvendors(simulation: Simulation, totals: Totals, periods: int) -> Records:
    """`totals.sellers`, if adaptive sellers stocked a fractile of a linear forecast's errors."""
    world = simulation.world
    tables = np.moveaxis(world.ledger[:, :periods], 1, 2)  # [copies, N, T]
    in_fbm = world.modes[..., FBM, None]
    in_fbp = world.modes[..., FBP, None]
    ends = [np.minimum(np.arange(periods) + each["lead_time"], periods - 1) for each in (in_fbm, in_fbp)]
    errors_fbm, errors_fbp = _forecast_errors(tables, ends, simulation.task.scenario.sigma_lb)
    left, cost_fbp = _newsvendor(errors_fbp, in_fbp)
    cost_fbm = _newsvendor(errors_fbm, in_fbm)[1]
    # A search finds orders that only a linear forecast would find harder over the shorter wait.
    sooner = (in_fbm["lead_time"] < in_fbp["lead_time"])[..., 0]
    most = np.where(sooner, SHORTER_WAIT * _newsvendor(errors_fbp, in_fbm)[1], np.inf)
    on_hand = np.maximum(left + np.take_along_axis(tables, ends[1], axis=2), 0)
    learnt = totals.sellers.copy()
    learnt["stock"] = world.traits["adaptive"] * on_hand.mean(axis=2)
    learnt["extra_cost"] = world.traits["adaptive"] * (cost_fbp - np.minimum(cost_fbm, most))
    return learnt


def _forecast_errors(tables: Floats, ends: list[Ints], sigma_lb: float) -> list[Floats]:
    """For each of `ends`, the errors in the orders from each period up to its end, as [copies, N, T].

    The even split is replaced by noise of the size of its own errors, which leaves out seasons and levels.
    """
    beyond_even = tables - tables.mean(axis=1, keepdims=True)
    beyond_even -= beyond_even.mean(axis=2, keepdims=True)
    orders = beyond_even + sigma_lb * np.random.default_rng(0).normal(size=tables.shape[2])
    totalled = orders.cumsum(axis=2)
    sums = [_leaky_sums(beyond_even, leak) for leak in LEAKS]
    lags = [np.roll(beyond_even, lag, axis=2) for lag in LAGS]
    past = np.stack(sums + lags, axis=2)  # [copies, N, inputs, T]
    gram = past @ past.swapaxes(2, 3) + 1e-6 * np.eye(past.shape[2])
    covered = [np.take_along_axis(totalled, end, axis=2) - totalled + orders for end in ends]
    return [each - (np.linalg.solve(gram, past @ each[..., None]) * past).sum(axis=2) for each in covered]


@kernel(allocates=True)
def _leaky_sums(series: Floats, leak: float) -> Floats:
    """Of the earlier values along the last axis. Importing SciPy's filters would slow every command."""
    copies, n_sellers, periods = series.shape
    sums = np.zeros((copies, n_sellers, periods))
    for copy in range(copies):
        for n in range(n_sellers):
            for t in range(1, periods):
                sums[copy, n, t] = leak * sums[copy, n, t - 1] + series[copy, n, t - 1]
    return sums


def _newsvendor(errors: Floats, terms: Records) -> tuple[Floats, Floats]:
    """What the critical fractile leaves in each period, and its mean cost."""
    periods = errors.shape[2]
    rank = np.minimum((terms["service"] * periods).astype(int), periods - 1)
    left = np.take_along_axis(np.sort(errors), rank, axis=2) - errors
    return left, np.maximum(terms["holding"] * left, -terms["shortage"] * left).mean(axis=2)


def predictable_orders(tables: list[Floats], free: float = 0.0) -> Floats:
    """For each table, a seller's deviation in orders, times a forecast's R² beyond `free`."""
    cross, gram, variance = map(np.array, zip(*map(_moments, tables), strict=True))
    slopes = np.linalg.solve(gram + 1e-9 * np.eye(len(LEAKS)), cross[..., None])[..., 0]
    return np.asarray(np.maximum((slopes * cross).sum(axis=1) - free, 0) * np.sqrt(variance))


@kernel(allocates=True)
def _moments(table: Floats) -> tuple[Floats, Floats, float]:
    """Of orders beyond an even split with leaky sums of the earlier ones, and among those sums.

    It keeps only the running sums. From `_leaky_sums` and NumPy, the same takes three times as long.
    """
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
