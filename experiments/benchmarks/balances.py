"""The balances that an episode's history must keep. They are worked out without the core."""

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.audit.verdicts import MIN_PERIODS, is_fined
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Bools, Floats
from alloc_env.task import Task
from experiments.benchmarks.fuzz_scenarios import Erratic

ROUNDING = 1e-9  # of the largest quantity in a balance


def faults_in(task: Task, history: History, reward: float, drawn: Floats | None = None) -> list[str]:
    """The balances that are broken, given the sum of the episode's rewards and its row of `play_demand`."""
    if not all(np.isfinite(values).all() for values in history.values()):
        return ["a value is not finite"]
    allocation = history["allocation"]
    inventory = history["inventory"]
    demand = history["demand"]
    scenario = task.scenario
    capacity = scenario.capacities
    units = max(np.abs(history[name]).max(initial=1.0) for name in ("allocation", "inventory", "base_stock"))
    position = inventory + history["in_transit"]  # at a period's end
    base_stock = history["base_stock"][1:]
    lost = history["lost"]
    returns = task.signed and not scenario.behaviour.lost_sales
    reviews = np.arange(len(demand)) % scenario.behaviour.review_interval == 0
    closed = np.resize(scenario.demand.factors == 0, len(demand))
    ordered_up_to = base_stock if returns else np.maximum(base_stock, position[:-1])
    paid = [
        history["payoff"],
        -history["fine"],
        scenario.platform.seller_weight * history["profit"].sum(axis=1),
    ]
    balances = {
        "orders are lost": agree(allocation.sum(axis=1), demand, units * task.signed),
        "an order is split or negative": task.signed or agree(allocation, np.abs(np.rint(allocation))),
        "a capacity is passed while another seller has room": not np.any(
            (allocation > capacity).any(axis=1) & (allocation < capacity).any(axis=1)
        ),
        "stock is lost on the shelf": agree(
            np.diff(inventory, axis=0, prepend=0.0), history["received"] - allocation + lost, units
        ),
        "stock is lost in transit": agree((position + allocation - lost)[1:], ordered_up_to, units),
        "an order is lost beside stock, or backordered where it should be lost": agree(
            np.minimum(lost, np.abs(inventory)) - np.minimum(inventory, 0)
            if scenario.behaviour.lost_sales
            else lost,
            0,
            units,
        ),
        "rewards and payoffs differ": agree(reward, np.sum(paid), np.abs(paid).sum()),
        **_bills(task, history, units),
        "a seller's profit is not its margin less its costs of stock": _profits_hold(scenario, history),
        "a mode changes between reviews": not np.diff(history["fbp"], axis=0)[~reviews[1:]].any(),
        "a user's seller does not get what it asked for": _seller_actions_hold(
            scenario, history, reviews, returns
        ),
        "demand is not what its seed draws": drawn is None
        or agree(np.maximum(np.rint(demand), 0), drawn[: len(demand)]),
        "counts are split, negative or on a closed day": not scenario.demand.distribution
        or agree(demand, np.abs(np.rint(demand)) * ~closed),
    }
    return [fault for fault, holds in balances.items() if not holds]


def _bills(task: Task, history: History, units: float) -> dict[str, bool]:
    """Adaptive and outside sellers pay for what is on their shelf, and the others for their base stock."""
    scenario = task.scenario
    platform = scenario.platform
    fbp = history["fbp"]
    sold = history["allocation"] - history["lost"]
    on_shelf = np.array(scenario.traits("stock_rule")) == "adaptive"
    billed = np.where(on_shelf, history["inventory"] + sold, history["base_stock"] - history["in_transit"])
    stored = (fbp * (billed if task.signed else np.maximum(billed, 0))).sum(axis=1)
    shipped = (fbp * sold).sum(axis=1)
    rates = [platform.fulfillment_payoff, platform.storage_payoff, platform.commission]
    amounts = [shipped, stored, sold.sum(axis=1)]
    if house := scenario.warehouse:
        rates += [-house.overflow_cost, -house.rush_cost]
        amounts += [np.maximum(stored - house.room, 0), np.maximum(shipped - house.throughput, 0)]
    money = np.abs(rates).sum() * units
    return {
        "the payoff is not what was sold, shipped and stored": agree(
            history["payoff"], np.dot(rates, amounts), money
        ),
        **_fines(scenario, history, np.dot(rates[:2], amounts[:2]), money),
    }


def _fines(scenario: Scenario, history: History, fbp_income: Floats, money: float) -> dict[str, bool]:
    """Audits are at each interval and at the end. The last one at an interval is held again here."""
    audit = scenario.audit
    closed = np.arange(1, len(fbp_income) + 1)
    regular = (closed % audit.interval == 0) & (closed >= MIN_PERIODS)
    audited = regular | (closed == len(closed))
    fines = np.zeros(len(closed))
    fines[audited] = audit.fine * np.maximum(np.diff(fbp_income.cumsum()[audited], prepend=0), 0)
    return {
        "a fine is not `audit.fine` times the FBP income since the last audit": agree(
            history["fine"], fines * history["violation"], audit.fine * money * len(closed)
        ),
        "a stricter or a user's audit gives another verdict on the same orders": not audit.is_deferred
        or all(
            history["violation"][end - 1] == is_fined(scenario, history["allocation"][:end])
            for end in closed[regular][-1:]
        ),
    }


def _profits_hold(scenario: Scenario, history: History) -> bool:
    """A lost order costs its margin, and saves nothing if that is negative."""
    platform = scenario.platform
    own = np.array([(seller.fulfillment, seller.holding, seller.backorder) for seller in scenario.sellers])
    fulfillment, holding, backorder = own.T
    fbp = history["fbp"]
    margin = platform.margin - platform.commission - np.where(fbp, platform.fulfillment_fee, fulfillment)
    parts = [
        margin * history["allocation"],
        -np.maximum(margin, 0) * history["lost"],
        -np.where(fbp, platform.storage_fee, holding) * np.maximum(history["inventory"], 0),
        backorder * (np.minimum(history["inventory"], 0) - history["lost"]),
    ]
    return agree(history["profit"], np.sum(parts, axis=0), np.abs(parts).max(initial=0))


def _seller_actions_hold(scenario: Scenario, history: History, reviews: Bools, returns: bool) -> bool:
    """`Erratic` decides from its last allocation, so this also checks what its view showed."""
    periods = np.arange(len(reviews))
    for n, seller in enumerate(scenario.sellers):
        if seller.policy and isinstance(seller.policy.live, Erratic):
            last = np.append(scenario.demand.mean / scenario.n_sellers, history["allocation"][:, n])
            stock, fbp = seller.policy.live.decide(periods, np.array(n), last[:-1])
            stocked = agree(history["base_stock"][:, n], stock if returns else np.maximum(stock, 0))
            if not stocked or (history["fbp"][:, n] != fbp)[reviews].any():
                return False
    return True


def agree(left: ArrayLike, right: ArrayLike, scale: float = 0.0) -> bool:
    """Whether they are equal, but for the rounding of numbers as large as `scale`."""
    return np.allclose(left, right, rtol=0, atol=ROUNDING * scale)
