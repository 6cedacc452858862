"""The baselines of a comparison, two of them with σ tuned by simulation on seeds of their own."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from alloc_env import theory
from alloc_env.errors import InputError
from alloc_env.router import Router
from alloc_env.seeds import Purpose, first_seed
from alloc_env.task import OFFSET_DEVIATIONS, Task
from baselines import Lottery, OffsetTracking, Random, Uniform
from baselines.base import Options
from experiments.evaluation import MAX_COUNTS, score

BASELINES = ("uniform", "offset-tracking", "offset-tracking-tuned", "lottery", "random")

EPISODES = 64
GRID = 14
REFINEMENTS = 3


def make_baseline(name: str, task: Task) -> Router:
    options: Options = {"env": task.env, "allocation": task.allocation}
    makers: dict[str, Callable[[], Router]] = {
        "uniform": lambda: Uniform(task.scenario, **options),
        "offset-tracking": lambda: OffsetTracking(task.scenario, **options),
        "offset-tracking-tuned": lambda: OffsetTracking(
            task.scenario, _tuned(OffsetTracking, task), **options
        ),
        "lottery": lambda: Lottery(task.scenario, _tuned(Lottery, task), **options),
        "random": lambda: Random(task.scenario, **options),
    }
    if name not in makers:
        raise InputError(f"there is no baseline {name!r}; there are: {', '.join(BASELINES)}")
    return makers[name]()


def _tuned(family: type[OffsetTracking | Lottery], task: Task) -> float:
    """Both families give the same counts by period as order by order, and by period is far quicker."""
    scenario = task.scenario.replaying("train")
    if task.per_order:
        scenario = scenario.replace(episode={"max_offset": None})
    sigma = tune(family, Task(scenario, "period", task.allocation))
    return (
        min(sigma, Lottery(task.scenario, env=task.env, allocation=task.allocation).sigma)
        if family is Lottery
        else sigma
    )


@lru_cache(maxsize=64)
def tune(family: type[OffsetTracking | Lottery], task: Task) -> float:
    """The σ with the best net payoff among those that pass the audit: a grid, then halving steps."""
    scenario, solution = task.scenario, theory.solve(task.scenario)
    options: Options = {"env": task.env, "allocation": task.allocation}
    episodes = max(min(EPISODES, MAX_COUNTS // (scenario.episode.periods * scenario.n_sellers)), 1)
    if family is Lottery:
        most = Lottery(scenario, **options).sigma
    else:
        most = min(2 * solution.sigma_star, task.max_offset / task.offset_deviation(OFFSET_DEVIATIONS / 2))
    least, most = solution.sigma_lb, max(most, solution.sigma_lb)
    merits: dict[float, tuple[bool, float]] = {}

    def best(*sigmas: float) -> float:
        for sigma in {float(np.clip(sigma, least, most)) for sigma in sigmas} - set(merits):
            result = score(task, family(scenario, sigma, **options), episodes, first_seed(Purpose.TUNING, 0))
            merits[sigma] = (result.verdict != "violation" and result.fined <= 0.02, result.payoff)
        return max(sorted(merits), key=merits.__getitem__)

    grid = np.linspace(least, min(most, 1.3 * solution.sigma_star), GRID)
    sigma, step = best(*grid, solution.sigma_star, (grid[-1] + most) / 2, most), grid[1] - grid[0]
    for _ in range(REFINEMENTS):
        step /= 2
        sigma = best(sigma - step, sigma + step)
    return sigma
