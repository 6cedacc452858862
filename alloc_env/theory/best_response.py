"""An upper bound on the platform's payoff against sellers who best-respond. docs/ceiling.md derives it."""

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Demand, Scenario
from alloc_env.support.arrays import Floats, whole_orders
from alloc_env.support.errors import InputError
from alloc_env.theory.checks import finite
from alloc_env.theory.filters import gaussian_quantiles
from alloc_env.theory.newsvendor import FBM, FBP, SellerCosts, likely_fulfillment, seller_costs

DRAWS = 512  # of hidden costs


def ceiling(
    scenario: ScenarioLike = "paper",
    *,
    signed: bool = False,
    mean: ArrayLike | None = None,
    fulfillment: ArrayLike | None = None,
    demand: ArrayLike | None = None,
) -> float:
    """The most that a router within the audit can earn a period from sellers who best-respond.

    It is ρ·μ + Σ μ_n·(Δf + Δh·(1 + spare_n)) less the warehouse's costs, at the best shares μ_n. Where
    episodes differ in their mean demand or costs, it is the mean of their own ceilings.

    spare_n is the most that seller n in FBP has left per order, min(b / H, (f − F) / (H − h)): with more, it
    would gain by holding no stock, or the same stock in FBM. The bound assumes no distribution of orders,
    and makes no use of equal σ or of the stricter audits. It is on the expected payoff, and takes sellers not
    to expect the router to reward their mode or stock. No router is known to reach it.

    Shares are free if the audit is off or is a rule of your own. With signed allocation it assumes that a
    seller's orders are not negative on average while it is in FBM. Seasons and counts enter only by their
    mean.

    Args:
        scenario: The market. Its sellers' forecasters and stock rules play no part.
        signed: Whether allocations may be negative.
        mean: The orders a period, or [episodes] of them. By default as they arrive.
        fulfillment: [episodes, N] each seller's f. By default as stated, or a sample of the hidden costs.
        demand: Equally likely values of a period's orders, which can tighten the bound for few sellers.
    """
    scenario = load_scenario(scenario)
    means = finite("mean", _usual_mean(scenario.demand, signed) if mean is None else mean, minimum=0)
    costs = likely_fulfillment(scenario, DRAWS) if fulfillment is None else finite("fulfillment", fulfillment)
    if costs.shape[-1:] != (scenario.n_sellers,):
        raise InputError(f"fulfillment should have {scenario.n_sellers} columns, got shape {costs.shape}")
    highest_first = None if demand is None else np.sort(finite("demand", demand), axis=None)[::-1]
    ceilings = [
        _ceiling(scenario, seller_costs(scenario, row), episode_mean[0], highest_first, signed)
        for episode_mean, row in zip(*np.broadcast_arrays(means.reshape(-1, 1), costs), strict=True)
    ]
    return float(np.mean(ceilings))


def _usual_mean(demand: Demand, signed: bool) -> float:
    if demand.trend or demand.curve or demand.replay or demand.draw:
        raise InputError(
            "this demand's mean in the scored periods is not `demand.mean`: pass `mean`, or take the "
            "ceiling from `compare` or `alloc-env solve`"
        )
    if signed or demand.distribution:
        return demand.mean
    return float(whole_orders(gaussian_quantiles(demand)).mean())


def _ceiling(
    scenario: Scenario, costs: SellerCosts, mean: float, demand: Floats | None, signed: bool
) -> float:
    spare = _spare_stock(costs, signed=signed, lost_sales=bool(scenario.behaviour.lost_sales))
    stock_per_order = np.where(spare >= 0, 1 + spare, 0.0)
    least, most = mean * np.array(_share_limits(scenario))

    # A fractional knapsack: sellers who would stock most for an order get all that the audit allows.
    rates = np.sort(stock_per_order)[::-1]
    free_orders = mean - least * len(rates)
    orders = least + np.clip(free_orders - (most - least) * np.arange(len(rates)), 0, most - least)
    shipped = np.append(0.0, orders[rates > 0].cumsum())
    stored = np.append(0.0, (orders * rates)[rates > 0].cumsum())

    most_stored = np.inf
    if demand is not None and not (signed or scenario.has_lead_times):
        most_stored = np.minimum(most * stock_per_order, _tail_means(demand, costs)).sum()
    return scenario.platform.commission * mean + _best_income(scenario, shipped, stored, most_stored)


def _spare_stock(costs: SellerCosts, *, signed: bool, lost_sales: bool) -> Floats:
    """The most that each seller in FBP has left at a period's end, per order. Negative if it never uses FBP.

    With more it would gain by holding no stock, or the same stock in FBM. Negative orders can make the first
    of those cost any amount, and then the limit is that the seller breaks even.
    """
    storage_fee = costs.holding[:, FBP]
    saving = costs.fulfillment[:, FBM] - costs.fulfillment[:, FBP]
    if signed:
        without_stock = costs.unit_margin.max(axis=1)
    elif lost_sales:
        without_stock = costs.shortage[:, FBP]
    else:
        waiting = costs.shortage * (costs.lead_time + 1)
        without_stock = np.minimum(waiting[:, FBP], waiting[:, FBM] + saving)
    dearer = storage_fee - costs.holding[:, FBM]
    can_copy = costs.lead_time[:, FBM] <= costs.lead_time[:, FBP]
    in_fbm = np.divide(saving, dearer, out=np.full(len(saving), np.inf), where=can_copy & (dearer > 0))
    in_fbm[can_copy & (dearer == 0) & (saving < 0)] = -np.inf
    return np.asarray(np.minimum(without_stock / storage_fee, in_fbm))


def _share_limits(scenario: Scenario) -> tuple[float, float]:
    """The least and the most of the orders that the audit lets one seller have."""
    audit = scenario.audit
    even = 1 / scenario.n_sellers
    if audit.rule or not audit.enabled:
        return 0.0, 1.0
    if audit.least_share:
        return audit.least_share * even, 1.0
    return (1 - audit.tolerance) * even, (1 + audit.tolerance) * even


def _tail_means(highest_first: Floats, costs: SellerCosts) -> Floats:
    """No seller's mean stock is above the mean of the highest H / (H + b) of the whole market's demand."""
    tail = costs.holding[:, FBP] / (costs.holding[:, FBP] + costs.shortage[:, FBP])
    sums = np.append(0.0, highest_first.cumsum()) / len(highest_first)
    return np.asarray(np.interp(tail, np.linspace(0, 1, len(sums)), sums) / tail)


def _best_income(scenario: Scenario, shipped: Floats, stored: Floats, most_stored: float) -> float:
    """The most that FBP earns, with up to `stored[k]` in stock where it ships `shipped[k]`.

    It is concave and piecewise linear in the orders shipped, so it peaks at one of its corners.
    """
    platform = scenario.platform
    warehouse = scenario.warehouse
    if warehouse is None:
        return float(fbp_income(scenario, shipped[-1], min(stored[-1], most_stored)))
    if warehouse.overflow_cost > platform.storage_payoff:
        most_stored = min(most_stored, warehouse.room)
    filling = np.interp([warehouse.room, most_stored], stored, shipped)
    corners = np.array([*shipped, *filling, min(warehouse.throughput, shipped[-1])])
    stocks = np.minimum(np.interp(corners, shipped, stored), most_stored)
    return float(fbp_income(scenario, corners, stocks).max())


def fbp_income(scenario: Scenario, shipped: ArrayLike, stored: ArrayLike) -> Floats:
    """What the platform earns in a period on FBP's orders and stock, less the warehouse's costs."""
    platform = scenario.platform
    income = np.multiply(platform.fulfillment_payoff, shipped) + np.multiply(platform.storage_payoff, stored)
    if warehouse := scenario.warehouse:
        income -= warehouse.overflow_cost * np.maximum(np.subtract(stored, warehouse.room), 0)
        income -= warehouse.rush_cost * np.maximum(np.subtract(shipped, warehouse.throughput), 0)
    return np.asarray(income)
