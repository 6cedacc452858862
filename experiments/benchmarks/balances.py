"""What must hold in any episode's history, worked out without the core."""

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.simulation.batch import History
from alloc_env.task import Task

ROUNDING = 1e-9  # of the largest quantity in a balance


def faults_in(task: Task, history: History, reward: float) -> list[str]:
    """The balances that an episode's history breaks, given the sum of its rewards."""
    if not all(np.isfinite(values).all() for values in history.values()):
        return ["a value is not finite"]
    allocation, inventory, demand = history["allocation"], history["inventory"], history["demand"]
    capacity = np.array([seller.capacity or np.inf for seller in task.scenario.sellers])
    units = max(np.abs(history[name]).max(initial=1.0) for name in ("allocation", "inventory", "base_stock"))
    position = inventory + history["in_transit"]  # at a period's end
    carried, base_stock = position[:-1], history["base_stock"][1:]
    lost, returns = history["lost"], task.signed and not task.scenario.behaviour.lost_sales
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
            if task.scenario.behaviour.lost_sales
            else lost,
            0,
            units,
        ),
        "rewards and payoffs differ": _agree(
            reward, (history["payoff"] - history["fine"]).sum(), np.abs(history["payoff"]).sum()
        ),
    }
    return [fault for fault, holds in balances.items() if not holds]


def _agree(left: ArrayLike, right: ArrayLike, scale: float) -> bool:
    return bool((np.abs(np.subtract(left, right)) <= ROUNDING * scale).all())
