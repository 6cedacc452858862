"""What the page draws of one router's episode."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.audit.verdicts import MIN_PERIODS
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History, on_hand
from alloc_env.support.arrays import Floats
from alloc_env.theory.newsvendor import FBP, seller_costs
from experiments.viewer.excerpt import Excerpt

BY_SELLER = ("allocation", "base_stock", "inventory", "sigma", "fbp", "cost_fbm", "cost_fbp", "regret")
MOST_MARKS = 200  # of audits, and of changes of mode

Series = dict[str, NDArray[Any]]


def running_mean(values: NDArray[Any], window: int) -> Floats:
    """Over each row and those before it, `window` in all, or as many as there are."""
    sums = np.cumsum(values, axis=0, dtype=float)
    sums[window:] -= sums[:-window].copy()
    return np.asarray((sums.T / np.minimum(np.arange(1, len(sums) + 1), window)).T)


def series_of(history: History, market: Scenario, excerpt: Excerpt) -> Series:
    """Arrays of the excerpt's periods, or of those × its sellers. They end where a seller left."""
    memory, stock, fbp = market.behaviour.memory, on_hand(history), history["fbp"]
    series = {name: history[name][:, excerpt.sellers] for name in BY_SELLER}
    series |= {name: history[name] for name in ("demand", "payoff", "fine")}
    with_orders = 100 * running_mean(_with_orders(history, market, excerpt.sellers), memory)
    with_orders[: memory // 10] = np.nan  # too few periods for a share
    series |= {
        "with_orders": with_orders,
        "mean_payoff": running_mean(history["payoff"], memory),
        "stock_fbp": (stock * fbp).sum(axis=1),
        "stock_fbm": (stock * ~fbp).sum(axis=1),
        "profit": history["profit"].sum(axis=1),
    }
    rows = slice(excerpt.periods.start, excerpt.periods.stop, excerpt.periods.step)
    return {name: values[rows] for name, values in series.items()}


def _with_orders(history: History, market: Scenario, sellers: list[int]) -> NDArray[np.bool_]:
    """Whether an order came within the periods that a base stock in FBP has to cover."""
    covered = [(history["allocation"][:, n] > 0, market.sellers[n].lead_time_fbp + 1) for n in sellers]
    return np.stack([running_mean(orders, periods) > 0 for orders, periods in covered], axis=1)


def least_worth_stocking(market: Scenario, sellers: list[int]) -> list[float]:
    """The chance of an order, in %, under which no stock is cheapest in FBP: 1 less the critical fractile."""
    return list(100 * (1 - seller_costs(market).service[sellers, FBP]))


def audits_of(history: History, market: Scenario, excerpt: Excerpt) -> list[dict[str, Any]]:
    """Each audit within the excerpt, those that found a violation first. An episode's end is audited too."""
    closed, audit = len(history["fine"]), market.audit
    held = sorted({*range(audit.interval, closed, audit.interval), closed}) if audit.enabled else []
    rows = [t - 1 for t in held if t >= MIN_PERIODS and excerpt.periods.start < t <= excerpt.periods.stop]
    return [
        {"period": row + 1, "violation": bool(history["violation"][row]), "fine": float(history["fine"][row])}
        for row in sorted(rows, key=lambda row: not history["violation"][row])
    ]


def changes_of(history: History, excerpt: Excerpt) -> list[dict[str, Any]]:
    """Each change of mode in the excerpt: the first period in the new mode, and what the seller weighed."""
    fbp, periods = history["fbp"][:, excerpt.sellers], excerpt.periods
    return [
        {"period": row + 1, "seller": k, "fbp": bool(fbp[row, k])}
        | {name: float(history[name][row, excerpt.sellers[k]]) for name in ("cost_fbm", "cost_fbp", "regret")}
        for row, k in (np.argwhere(fbp[1:] != fbp[:-1]) + np.array([1, 0])).tolist()
        if periods.start <= row < periods.stop
    ]
