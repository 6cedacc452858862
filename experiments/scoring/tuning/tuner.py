"""The baselines of a comparison, most of them tuned by simulation on seeds of their own."""

import copy
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from alloc_env import theory
from alloc_env.router import Router
from alloc_env.score.candidates import affordable_episodes, try_out, wary
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.support.seeds import Purpose, first_seed, short_seed
from alloc_env.support.sources import source_digest
from alloc_env.task import OFFSET_DEVIATIONS, Task
from baselines import Feedback, Lots, Lottery, OffsetTracking, Random, Uniform
from baselines.base import Options
from experiments.scoring.judge.evaluation import MAX_COUNTS, Evaluation, score
from experiments.scoring.tuning.cache import Parameters, cached

BASELINES = ("uniform", "offset-tracking", "offset-tracking-tuned", "lottery", "random", "feedback")
BY_ORDER = ("lots",)  # need single orders. A user's router may have such a name, and then takes it over.
ALL_BASELINES = (*BASELINES, *BY_ORDER)

EPISODES = (8, 32, 96)  # for each candidate of the coarse grid, the middle one and the fine one
CHECK_EPISODES = 96
CHECKS = 6  # of the best candidates, before settling for the least σ
GRID = 17
PULLS = (0.05, 0.7, 0.0, 0.02, 0.15, 0.3, 0.5, 1.0)  # of `Feedback`; σ is first tuned at the first two
LOT_PULLS = (0.02, 0.005, 0.1, 0.5)
MOST_FINED = 0.04  # of episodes
CODE = source_digest(__name__)

NOTHING_RANKED = (
    "tuning found no setting that is ranked and unflagged, so it is as near an even split as it can be"
)

Tuned = OffsetTracking | Lottery | Feedback | Lots
Family = type[Tuned]


def chosen_baselines(names: Iterable[str], routers: Collection[str] = ()) -> list[str]:
    """One name or several, each of a baseline and of none of the user's `routers`."""
    names = [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in names if name not in ALL_BASELINES]:
        raise InputError(f"there is no baseline {unknown[0]!r}; there are: {', '.join(ALL_BASELINES)}")
    if taken := [name for name in names if name in routers]:
        raise InputError(f"{taken[0]!r} is the name of a baseline: give your router another")
    return names


def make_baseline(name: str, task: Task) -> Router:
    options: Options = {"env": task.env, "allocation": task.allocation}
    makers: dict[str, Callable[[], Router]] = {
        "uniform": lambda: Uniform(task.scenario, **options),
        "offset-tracking": lambda: OffsetTracking(task.scenario, **options),
        "offset-tracking-tuned": lambda: _tuned(OffsetTracking, task),
        "lottery": lambda: _tuned(Lottery, task),
        "feedback": lambda: _tuned(Feedback, task),
        "lots": lambda: _tuned_lots(task),
        "random": lambda: Random(task.scenario, **options),
    }
    chosen_baselines([name])
    return makers[name]()


def _tuned(family: Family, task: Task) -> Router:
    """Every family gives the same counts by period as order by order, and by period is far quicker."""
    scenario = task.scenario.replaying("train")
    if task.per_order:
        scenario = scenario.replace(episode={"max_offset": None})
    by_period = Task(scenario, "period", task.allocation)
    size = 2 if family is Feedback else 1
    found, sigma, *rest = cached(
        family.__name__, by_period, CODE, size + 1, partial(_tune, family, by_period)
    )
    return _remarked(_made(family, task, (min(sigma, _highest(family, task)), *rest)), bool(found))


def _tuned_lots(task: Task) -> Router:
    Lots(task.scenario, env=task.env, allocation=task.allocation)  # refuses a task by period
    by_order = Task(task.scenario.replaying("train").replace(episode={"max_offset": None}))
    found, *parameters = cached("Lots", by_order, CODE, 3, partial(_tune_lots, by_order))
    return _remarked(_made(Lots, task, tuple(parameters)), bool(found))


def _remarked(router: Tuned, found: bool) -> Router:
    router.remark = None if found else NOTHING_RANKED
    return router


def _made(family: Family, task: Task, parameters: Parameters) -> Tuned:
    arguments: list[Any] = [int(parameters[0]), *parameters[1:]] if family is Lots else list(parameters)
    return family(task.scenario, *arguments, env=task.env, allocation=task.allocation)


def _highest(family: Family, task: Task) -> float:
    """The largest σ worth trying that the family can aim at."""
    if family is Lottery:
        return Lottery(task.scenario, env=task.env, allocation=task.allocation).sigma
    unlimited = task.per_order or family is Feedback
    fits = np.inf if unlimited else task.max_offset / task.offset_deviation(OFFSET_DEVIATIONS / 2)
    return max(min(_reach(task), fits), task.scenario.sigma_lb)


def _reach(task: Task) -> float:
    """Twice the theory's best σ. Where that is no guide, the last σ at which a seller changes its mode."""
    scenario, best = task.scenario, theory.solve(task.scenario).sigma_star
    if not (scenario.beyond_theory or scenario.has_lead_times):
        return 2 * best
    breakpoints = theory.Market(scenario).breakpoints
    return max(2 * best, float(breakpoints[np.isfinite(breakpoints)].max(initial=0.0)))


def _tune_lots(task: Task) -> Parameters:
    """Sizes up to a whole period's demand, then those near the best, then the pull."""
    by_period = replace(task, env="period")

    def ranked(sizes: Floats, pulls: Iterable[float], episodes: int) -> list[Parameters]:
        candidates = [(size, pull) for size in np.unique(sizes.round().clip(1)).tolist() for pull in pulls]
        routers = [_made(Lots, task, each) for each in candidates]
        return [candidates[k] for k in np.argsort(-_together(by_period, routers, episodes), kind="stable")]

    coarse = ranked(np.geomspace(1, max(task.peak_demand, 2), 2 * GRID), LOT_PULLS[:1], EPISODES[0])
    near = ranked(
        np.outer([size for size, _ in coarse[:2]], np.linspace(0.88, 1.12, 7)), LOT_PULLS[:1], EPISODES[1]
    )
    fine = ranked(np.array([size for size, _ in near[:2]]), LOT_PULLS, EPISODES[1])
    return _first_ranked(Lots, task, [*fine[:2], *near[2::3], *coarse[3::4]], (1, LOT_PULLS[0]))


def _tune(family: Family, task: Task) -> Parameters:
    """The parameters with the best net payoff among those that are ranked and unflagged, by finer grids."""
    solution, most = theory.solve(task.scenario), _highest(family, task)
    least = solution.sigma_lb
    rests: list[Parameters] = [(pull,) for pull in PULLS[:2]] if family is Feedback else [()]

    def ranked(sigmas: Iterable[float], rests: list[Parameters], episodes: int) -> list[Parameters]:
        tried = np.unique(np.clip([*sigmas], least, most).round(12).clip(least, most)).tolist()
        candidates = [(sigma, *rest) for sigma in tried for rest in rests]
        return [
            candidates[k] for k in np.argsort(-_merits(family, task, candidates, episodes), kind="stable")
        ]

    grid = np.linspace(least, min(most, 1.2 * _reach(task) / 2), GRID)
    sigmas = [*grid, solution.sigma_star, *np.linspace(grid[-1], most, 9)]
    unguided = bool(task.scenario.beyond_theory) and most > least  # the best σ may be far below the theory's
    coarse = ranked([*sigmas, *np.geomspace(least, most, 2 * GRID * unguided)], rests, EPISODES[0])
    step = float(grid[1] - grid[0]) or (most - least) / GRID
    if unguided:
        step = min(step, 2 * coarse[0][0] * np.log(most / least) / (2 * GRID - 1))
    # With whole orders the σ delivered moves in steps, and is between two of them where offsets tie.
    unit = task.scenario.demand.sigma / 2
    rests = [coarse[0][1:]]
    best = [sigma for sigma, *rest in coarse if tuple(rest) == rests[0]][:3]
    near = [sigma + step * k / 3 for sigma in best for k in range(-2, 3)]
    middle = ranked([*near, round(coarse[0][0] / unit) * unit], rests, EPISODES[1])
    sigma = middle[0][0]
    if family is Feedback:
        rests = [ranked([sigma], [(pull,) for pull in PULLS], EPISODES[1])[0][1:]]
    fine = ranked(sigma + step * np.linspace(-0.45, 0.45, 7), rests, EPISODES[2])
    return _first_ranked(family, task, [*fine[:2], *middle[1::4], *coarse[3::4]], (least, *rests[0]))


def _first_ranked(
    family: Family, task: Task, candidates: list[Parameters], fallback: Parameters
) -> Parameters:
    """1 and the first candidate that passes, or 0 and the fallback."""
    for parameters in candidates[:CHECKS]:
        result = _scored(family, task, parameters, CHECK_EPISODES)
        if not (result.unranked_because or result.uses_tolerance) and result.fined <= MOST_FINED:
            return (1, *parameters)
    return (0, *fallback)


def _scored(family: Family, task: Task, parameters: Parameters, episodes: int) -> Evaluation:
    affordable = max(MAX_COUNTS // (task.scenario.episode.periods * task.scenario.n_sellers), 1)
    router = _made(family, task, parameters)
    return score(task, router, min(episodes, affordable), first_seed(Purpose.TUNING, 0))


def _merits(family: Family, task: Task, candidates: list[Parameters], episodes: int) -> Floats:
    if family is OffsetTracking and task.scenario.has_informed_sellers:  # each tells its own filters
        results = [_scored(family, task, parameters, episodes) for parameters in candidates]
        return np.array([-np.inf if r.misconduct else wary(r.payoff, r.fines) for r in results])
    return _together(task, [_made(family, task, each) for each in candidates], episodes)


def _together(task: Task, routers: list[Tuned], episodes: int) -> Floats:
    """The merits of routers of one family, played side by side."""
    first = first_seed(Purpose.TUNING, 0)
    together, episodes = copy.copy(routers[0]), affordable_episodes(task, len(routers), episodes)
    for name in vars(together).keys() & {"sigma", "pull", "fraction", "filters", "size"}:
        rows = np.array([np.atleast_1d(getattr(router, name)) for router in routers])
        setattr(together, name, rows.repeat(episodes, axis=0))
    together.set_random_seed(short_seed(first))
    trial = try_out(task, together, len(routers), episodes, first)
    return np.asarray(wary(trial.payoff, trial.fines).mean(axis=1))
