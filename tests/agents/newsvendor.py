"""What sellers pay for stock under `random`, against the least that they could."""

import numpy as np
from scipy.stats import binom, norm

import baselines
from alloc_env import load_scenario
from alloc_env.rollout import roll_out
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import Task


def least_costs(scenario):
    """[N, 2] the newsvendor's, by mode: under `random` a seller's orders are binomial, given the demand."""
    units, demand = np.arange(200), scenario.demand
    chances = np.diff(norm.cdf(np.arange(201) - 0.5, demand.mean, demand.sigma))
    chances = binom.pmf(units[:, None], units, 1 / scenario.n_sellers) @ chances
    left = units[:, None] - units
    return np.array(
        [
            [(np.maximum(h * left, -each.backorder * left) @ chances).min() for h in (each.holding, 2.5)]
            for each in scenario.sellers
        ]
    )


def excess_cost(scenario, sellers):
    """Of stock, as a share of the least that is possible in the modes that the sellers chose."""
    task = Task(load_scenario(scenario, sellers=sellers))
    histories = list(roll_out(task, baselines.Random(scenario), 8, first_seed(Purpose.TUNING, 0)))
    left, fbp = (np.concatenate([history[key] for history in histories]) for key in ("inventory", "fbp"))
    holding, backorder = np.array([(each.holding, each.backorder) for each in scenario.sellers]).T
    costs = np.maximum(np.where(fbp, 2.5, holding) * left, -backorder * left)
    return costs.mean() / least_costs(scenario)[np.arange(10), fbp.astype(int)].mean() - 1
