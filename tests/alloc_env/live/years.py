"""Route years of simulated orders live, and price them."""

import numpy as np

from alloc_env.rollout import replay, roll_out
from alloc_env.task import Task
from baselines import Uniform

SEED = 7


def route_for_years(live, scenario, periods, after_period):
    """The counts, and each period's gain over the even split.

    One long episode prices them, whose sellers know nothing of the laps of the router's clock.
    """
    task, counts = Task(scenario.replace(episode={"periods": periods}), "period"), []
    even = next(roll_out(task, Uniform(task.scenario, env="period"), 1, SEED))
    for period, orders in enumerate(even["demand"].astype(int)):
        for order in range(orders):
            live.route(f"{period}-{order}")
        counts.append(list(live.counts.values()))
        live.close_period()
        after_period(period)
    priced = next(replay(task, [np.array(counts)], [SEED]))
    return np.array(counts), priced["payoff"] - priced["fine"] - even["payoff"]
