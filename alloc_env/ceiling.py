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
    """The mean of the episodes' ceilings, or None if the market has none.

    With adaptive sellers or a user's own it is `theory.ceiling`, and otherwise the paper's optimum.
    """
    scenario = task.scenario
    if scenario.no_ceiling_because:
        return None
    if scenario.has_learning_sellers:
        costs = fulfillment_costs(scenario, first_states(seeds)) if scenario.hidden_costs else None
        means = _own_demand(task, seeds)
        sample = task.demand_sample if means is None else None
        return theory.ceiling(scenario, signed=task.signed, mean=means, fulfillment=costs, demand=sample)
    try:
        solutions = map(theory.solve, drawn_markets(scenario, seeds) if scenario.hidden_costs else [scenario])
        return float(np.mean([each.payoff_star if task.signed else each.order_ceiling for each in solutions]))
    except theory.InfeasibleMarketError:
        return None


def demand_under_ceiling(task: Task, seeds: range) -> Floats | float:
    """The orders a period that the ceiling assumes: each episode's own, or one mean for all."""
    means = _own_demand(task, seeds)
    return task.demand_sample.mean() if means is None else means


@lru_cache(maxsize=32)
def _own_demand(task: Task, seeds: range) -> Floats | None:
    """Each episode's orders a period with the score's weights, where that gives it a ceiling of its own."""
    scenario = task.scenario
    demand = scenario.demand
    if scenario.has_learning_sellers and (demand.drifts or demand.replay or demand.draw):
        return play_demand(scenario, len(seeds), seeds[0]) @ Weights(scenario).values
    return None
