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
from experiments.scoring.evaluation import MAX_COUNTS, score

BASELINES = ("uniform", "offset-tracking", "offset-tracking-tuned", "lottery", "random")

EPISODES = (32, 128)  # at each point of the coarse grid, and of the fine one
GRID = 13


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
    return min(sigma, _highest(family, task))


def _highest(family: type[OffsetTracking | Lottery], task: Task) -> float:
    """The largest σ worth trying that the family can aim at."""
    if family is Lottery:
        return Lottery(task.scenario, env=task.env, allocation=task.allocation).sigma
    solution = theory.solve(task.scenario)
    fits = np.inf if task.per_order else task.max_offset / task.offset_deviation(OFFSET_DEVIATIONS / 2)
    return max(min(2 * solution.sigma_star, fits), solution.sigma_lb)


@lru_cache(maxsize=64)
def tune(family: type[OffsetTracking | Lottery], task: Task) -> float:
    """The σ with the best net payoff among those that pass the audit: a coarse grid, then a fine one."""
    scenario, solution, most = task.scenario, theory.solve(task.scenario), _highest(family, task)
    affordable = max(MAX_COUNTS // (scenario.episode.periods * scenario.n_sellers), 1)

    def best(sigmas: list[float], episodes: int) -> float:
        def merit(sigma: float) -> tuple[bool, float]:
            router = family(scenario, sigma, env=task.env, allocation=task.allocation)
            result = score(task, router, min(episodes, affordable), first_seed(Purpose.TUNING, 0))
            return result.verdict != "violation" and result.fined <= 0.04, result.payoff

        return max(map(float, np.unique(np.clip(sigmas, solution.sigma_lb, most))), key=merit)

    grid, step = np.linspace(solution.sigma_lb, min(most, 1.2 * solution.sigma_star), GRID, retstep=True)
    sigma = best([*grid, solution.sigma_star, (grid[-1] + most) / 2, most], EPISODES[0])
    # With whole orders the σ delivered moves in steps, and is between two of them where offsets tie.
    tying = round(2 * sigma / scenario.demand.sigma) * scenario.demand.sigma / 2
    return best([*(sigma + step * np.linspace(-1, 1, GRID)), tying], EPISODES[1])
