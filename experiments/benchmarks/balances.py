"""What must hold in any episode's history, worked out without the core."""

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Bools, Floats
from alloc_env.task import Task
from experiments.benchmarks.wild_markets import Erratic

ROUNDING = 1e-9  # of the largest quantity in a balance


def faults_in(task: Task, history: History, reward: float, drawn: Floats | None = None) -> list[str]:
    """The balances that an episode's history breaks, given its rewards' sum and its row of `play_demand`."""
    if not all(np.isfinite(values).all() for values in history.values()):
        return ["a value is not finite"]
    allocation, inventory, demand = history["allocation"], history["inventory"], history["demand"]
    scenario, capacity = task.scenario, task.scenario.capacities
    units = max(np.abs(history[name]).max(initial=1.0) for name in ("allocation", "inventory", "base_stock"))
    position = inventory + history["in_transit"]  # at a period's end
    carried, base_stock = position[:-1], history["base_stock"][1:]
    lost, returns = history["lost"], task.signed and not scenario.behaviour.lost_sales
    reviews = np.arange(len(demand)) % scenario.behaviour.review_interval == 0
    closed = np.resize(scenario.demand.factors == 0, len(demand))
    ordered_up_to = base_stock if returns else np.maximum(base_stock, carried)
    balances = {
        "orders are lost": _agree(allocation.sum(axis=1), demand, units if task.signed else 0.0),
        "an order is split or negative": task.signed or _agree(allocation, np.abs(np.rint(allocation)), 0.0),
        "a capacity is passed while another seller has room": bool(
            ((allocation <= capacity).all(axis=1) | (allocation >= capacity).all(axis=1)).all()
        ),
        "stock is lost on the shelf": _agree(
            np.diff(inventory, axis=0, prepend=0.0), history["received"] - allocation + lost, units
        ),
        "stock is lost in transit": _agree((position + allocation - lost)[1:], ordered_up_to, units),
        "an order is lost beside stock, or backordered where it should be lost": _agree(
            np.minimum(lost, np.abs(inventory)) - np.minimum(inventory, 0)
            if scenario.behaviour.lost_sales
            else lost,
            0,
            units,
        ),
        "rewards and payoffs differ": _agree(
            reward, (history["payoff"] - history["fine"]).sum(), np.abs(history["payoff"]).sum()
        ),
        "the payoff is not what was sold, shipped and stored": _is_billed_rightly(task, history, units),
        "a mode changes between reviews": not np.diff(history["fbp"], axis=0)[~reviews[1:]].any(),
        "a user's seller does not get what it asked for": _answers_hold(task, history, reviews, returns),
        "demand is not what its seed draws": drawn is None
        or _agree(np.maximum(np.rint(demand), 0), drawn[: len(demand)], 0.0),
        "counts are split, negative or on a closed day": not scenario.demand.distribution
        or _agree(demand, np.abs(np.rint(demand)) * ~closed, 0.0),
    }
    return [fault for fault, holds in balances.items() if not holds]


def _is_billed_rightly(task: Task, history: History, units: float) -> bool:
    """Adaptive and outside sellers pay for what is on their shelf, and the others for their base stock."""
    scenario, platform, fbp = task.scenario, task.scenario.platform, history["fbp"]
    sold = history["allocation"] - history["lost"]
    on_shelf = np.array(scenario.traits("stock_rule")) == "adaptive"
    billed = np.where(on_shelf, history["inventory"] + sold, history["base_stock"] - history["in_transit"])
    stored = (fbp * (billed if task.signed else np.maximum(billed, 0))).sum(axis=1)
    shipped = (fbp * sold).sum(axis=1)
    rates = [platform.commission, platform.fulfillment_payoff, platform.storage_payoff]
    amounts = [sold.sum(axis=1), shipped, stored]
    if house := scenario.warehouse:
        rates += [-house.overflow_cost, -house.rush_cost]
        amounts += [np.maximum(stored - house.room, 0), np.maximum(shipped - house.throughput, 0)]
    return _agree(history["payoff"], np.dot(rates, amounts), np.abs(rates).sum() * units)


def _answers_hold(task: Task, history: History, reviews: Bools, returns: bool) -> bool:
    """`Erratic` answers from its last allocation, so this also checks what its view showed."""
    periods = np.arange(len(reviews))
    for n, seller in enumerate(task.scenario.sellers):
        if seller.policy and isinstance(policy := seller.policy.live, Erratic):
            last = np.append(task.scenario.demand.mean / task.scenario.n_sellers, history["allocation"][:, n])
            stock, fbp = policy.answer(periods, np.array(n), last[:-1])
            stocked = _agree(history["base_stock"][:, n], stock if returns else np.maximum(stock, 0), 0.0)
            if not stocked or (history["fbp"][:, n] != fbp)[reviews].any():
                return False
    return True


def _agree(left: ArrayLike, right: ArrayLike, scale: float) -> bool:
    return bool((np.abs(np.subtract(left, right)) <= ROUNDING * scale).all())
