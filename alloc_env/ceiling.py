"""The ceiling against which an evaluation's episodes are scored."""

from functools import lru_cache

import numpy as np

from alloc_env import theory
from alloc_env.core.streams import first_states
from alloc_env.score import Weights
from alloc_env.simulation.batch import play_demand
from alloc_env.simulation.draws import drawn_markets, fulfillment_costs
from alloc_env.support.arrays import Floats
from alloc_env.task import Task


@lru_cache(maxsize=32)
def ceiling_of(task: Task, seeds: range) -> float | None:
    """The best-response ceiling if sellers learn, else the paper's or None; the mean of the episodes' own."""
    scenario = task.scenario
    if scenario.no_ceiling_because:
        return None
    if scenario.has_learning_sellers:
        return _best_response_ceiling(task, seeds)
    try:
        solutions = map(theory.solve, drawn_markets(scenario, seeds) if scenario.hidden_costs else [scenario])
        return float(np.mean([each.payoff_star if task.signed else each.order_ceiling for each in solutions]))
    except theory.InfeasibleMarketError:
        return None


def _best_response_ceiling(task: Task, seeds: range) -> float:
    scenario = task.scenario
    costs = fulfillment_costs(scenario, first_states(seeds)) if scenario.hidden_costs else None
    if _takes_own_demand(task):
        return theory.ceiling(
            scenario, signed=task.signed, mean=_scored_demand(task, seeds), fulfillment=costs
        )
    return theory.ceiling(scenario, signed=task.signed, fulfillment=costs, demand=task.demand_sample)


def demand_under_ceiling(task: Task, seeds: range) -> Floats:
    """The orders a period that the ceiling assumes: each episode's own, or one mean for all."""
    return _scored_demand(task, seeds) if _takes_own_demand(task) else np.asarray(task.demand_sample.mean())


def _takes_own_demand(task: Task) -> bool:
    demand = task.scenario.demand
    return task.scenario.has_learning_sellers and bool(demand.drifts or demand.replay or demand.draw)


def _scored_demand(task: Task, seeds: range) -> Floats:
    """Each episode's orders a period, with the score's weights."""
    return np.asarray(play_demand(task.scenario, len(seeds), seeds[0]) @ Weights(task.scenario).values)
