"""The baselines of a comparison, most of them tuned by simulation on seeds of their own.

A new one is named in `EVERYWHERE` or `SUITS`, and in `UNTUNED` or `TUNED`. The viewer shows the parameters
that `PARAMETERS` in `experiments/viewer/playing.py` lists for it.
"""

import copy
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from alloc_env import theory
from alloc_env.router import OffsetRouter, Router
from alloc_env.scenarios import load_scenario
from alloc_env.score import (
    Ranking,
    Round,
    affordable_episodes,
    evaluate_candidates,
    penalised_payoff,
    successive_halving,
)
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.support.seeds import Purpose, first_seed, short_seed
from alloc_env.task import OFFSET_DEVIATIONS, Task
from baselines import Feedback, Lots, Lottery, OffsetTracking, Random, Tailored, Uniform
from baselines.two_point import Planner
from experiments.scoring.judge.evaluation import MAX_COUNTS, Evaluation, score
from experiments.scoring.tuning.cache import cached

EVERYWHERE = ("uniform", "offset-tracking", "offset-tracking-tuned", "lottery", "random", "feedback")
SUITS: dict[str, Callable[[Task], bool]] = {  # baselines for some tasks, whose names a user's router may take
    "lots": lambda task: task.per_order,
    "tailored": lambda task: task.scenario.has_learning_sellers,
}
BASELINES = (*EVERYWHERE, *SUITS)

GRID = 40  # values of the first parameter, evenly spaced in its logarithm
NEAR = np.linspace(-2 / 3, 2 / 3, 5)  # moves from the best of them, in steps of that grid
FINE = np.linspace(-0.36, 0.36, 7)
CHECK_EPISODES = 96
ANSWERED_EPISODES = 24
WEAK_PULL = 0.2
SMALL_SWINGS = np.linspace(0.5, 0.7, 5)  # σ over a seller's mean orders
CHECKS = 6  # of the best candidates, before settling for the least σ
MOST_FINED = 0.04  # of episodes

NOTHING_RANKED = "tuning found no setting that is ranked, so it is as near an even split as it can be"

Parameters = Sequence[float]  # a baseline's arguments after the scenario
Bounds = tuple[float, float]


class Search(NamedTuple):
    """How a baseline is tuned. Its first parameter is a σ, or the size of a lot."""

    family: Callable[..., Any]  # its class
    bounds: Callable[[Task], Bounds]  # of the first parameter: what is worth trying, and can be aimed at
    varying: Sequence[str]  # the attributes of its routers in which candidates differ
    starts: Sequence[Parameters] = ((),)  # the others, with each of which it is tuned; the last is the safest
    choices: Sequence[Parameters] = ()  # for each of the others in turn, the values that are then tried
    episodes: Sequence[int] = (8, 32, 32, 96)  # for a candidate of each round
    whole: bool = False  # whether the first is a whole number
    offsets_only: bool = True  # if so, it has the same counts by order as by period, and one tuning for both
    announces: bool = False  # whether it tells informed sellers its filters
    off_grid: Callable[[Task, Floats], Floats] = lambda task, grid: grid[:0]  # more values of the first
    rivals: Callable[[Task, Parameters], list[Parameters]] | None = None  # to try against the best response

    def router(self, task: Task, parameters: Parameters) -> OffsetRouter:
        first, *rest = parameters
        first = int(first) if self.whole else first
        router: OffsetRouter = self.family(
            task.scenario, first, *rest, env=task.env, allocation=task.allocation
        )
        return router

    def score(self, task: Task, parameters: Parameters, episodes: int) -> Evaluation:
        affordable = max(MAX_COUNTS // (task.scenario.episode.periods * task.scenario.n_sellers), 1)
        router = self.router(task, parameters)
        return score(task, router, min(episodes, affordable), first_seed(Purpose.TUNING, 0))


def _sigmas(task: Task) -> Bounds:
    scenario = task.scenario
    most = 2 * theory.solve(scenario).sigma_star
    if scenario.beyond_theory or scenario.has_lead_times:  # up to the last change of mode
        breakpoints = theory.Market(scenario).breakpoints
        most = breakpoints[np.isfinite(breakpoints)].max(initial=most)
    return scenario.sigma_lb, max(most, scenario.sigma_lb)


def _tracking_sigmas(task: Task) -> Bounds:
    least, most = _sigmas(task)
    within_reach = (
        np.inf if task.per_order else task.max_offset / task.offset_deviation(OFFSET_DEVIATIONS / 2)
    )
    return least, max(min(most, within_reach), least)


def _tracking_steps(task: Task, grid: Floats) -> Floats:
    """Whole orders deliver σ in steps, and one between them where offsets tie."""
    unit = task.scenario.demand.sigma / 2
    return np.append(np.round(grid / unit) * unit, theory.solve(task.scenario).sigma_star)


def _lottery_sigmas(task: Task) -> Bounds:
    return task.scenario.sigma_lb, Lottery(task.scenario, env=task.env, allocation=task.allocation).sigma


def _tailored_sigmas(task: Task) -> Bounds:
    least, most = Planner(task, caution=0.0, tilt=0.0, alike=False).sigmas(2)
    return least, most


def _safer_tailored(task: Task, parameters: Parameters) -> list[Parameters]:
    """Settings that may hold better against sellers' best response.

    That can foresee a strong pull, and stock less. Where σ is free, every seller is instead at the edge of
    leaving FBP, and large swings push it over. The adaptive sellers of the tuning are slow to see either.
    """
    sigma, caution, pull, *rest = parameters
    if task.scenario.audit.horizons:
        return [[sigma, caution, WEAK_PULL, *rest]]
    sigmas = np.maximum(SMALL_SWINGS * task.mean_demand / task.scenario.n_sellers, task.scenario.sigma_lb)
    return [[small, caution, pull, *rest] for small in sigmas.tolist()]


UNTUNED: dict[str, Callable[..., Router]] = {
    "uniform": Uniform,
    "offset-tracking": OffsetTracking,
    "random": Random,
}
TUNED = {
    "offset-tracking-tuned": Search(
        OffsetTracking, _tracking_sigmas, ("sigma", "filters"), announces=True, off_grid=_tracking_steps
    ),
    "lottery": Search(Lottery, _lottery_sigmas, ("sigma", "fraction")),
    "feedback": Search(
        Feedback,
        _sigmas,
        ("sigma", "pull"),
        starts=[[0.7], [0.05]],  # pull
        choices=[[0.0, 0.02, 0.05, 0.15, 0.3, 0.5, 0.7, 1.0]],
    ),
    "lots": Search(
        Lots,
        lambda task: (1, max(round(task.peak_demand), 2)),
        ("size", "pull"),
        starts=[[0.02]],  # pull
        choices=[[0.005, 0.02, 0.1, 0.5]],
        episodes=(8, 24, 32, 32),
        whole=True,
        offsets_only=False,
    ),
    "tailored": Search(
        Tailored,
        _tailored_sigmas,
        ("sigma", "pull", "mean", "high", "low"),
        starts=[[0.03, 1.0, 4.0, False], [0.03, 1.0, 4.0, True]],  # caution, pull, tilt and `alike`
        choices=[[0.03, 0.06, 0.15], [1.0], [3.0, 3.5, 4.0, 4.5, 5.0, 7.0]],
        episodes=(2, 8, 16, 16),
        offsets_only=False,
        rivals=_safer_tailored,
    ),
}


def default_baselines(task: Task) -> list[str]:
    return [name for name in BASELINES if name in EVERYWHERE or SUITS[name](task)]


def chosen_baselines(names: Iterable[str], routers: Collection[str] = ()) -> list[str]:
    """One name or several, each of a baseline and of none of the user's `routers`."""
    names = [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in names if name not in BASELINES]:
        raise InputError(f"there is no baseline {unknown[0]!r}; there are: {', '.join(BASELINES)}")
    if taken := [name for name in names if name in routers]:
        raise InputError(f"{taken[0]!r} is the name of a baseline: give your router another")
    return names


def make_baseline(name: str, task: Task) -> Router:
    chosen_baselines([name])
    if name in TUNED:
        return _tuned(name, task)
    return UNTUNED[name](task.scenario, env=task.env, allocation=task.allocation)


def _tuned(name: str, task: Task) -> Router:
    search = TUNED[name]
    scenario = task.scenario.replaying("train")
    if task.per_order:
        scenario = scenario.replace(episode={"max_offset": None})
    tuning = Task(scenario, "period" if search.offsets_only else task.env, task.allocation)
    found, (first, *rest) = cached(partial(_tune, search, tuning), tuning, "tuning", name)
    router = search.router(task, [min(first, search.bounds(task)[1]), *rest])
    router.remark = None if found else NOTHING_RANKED
    return router


def _tune(search: Search, task: Task) -> tuple[bool, Parameters]:
    """Whether some setting is ranked, and the one of those that earns most, or else the evenest.

    The rounds try a grid of the first parameter, values near its best, the other parameters one at a time,
    and finer values of the first.
    """
    least, most = search.bounds(task)
    ratio = (most / least) ** (1 / (GRID - 1))

    def rows(firsts: Iterable[float], rest: Parameters) -> list[Parameters]:
        return [[np.clip(round(first, 0 if search.whole else 12), least, most), *rest] for first in firsts]

    def coarse(_: list[Ranking]) -> Floats:
        grid = np.geomspace(least, most, GRID)
        firsts = np.append(grid, search.off_grid(task, grid))
        return np.unique([row for start in search.starts for row in rows(firsts, start)], axis=0)

    def moved(best: Floats, moves: Floats) -> Floats:
        return np.unique([row for first, *rest in best for row in rows(first * ratio**moves, rest)], axis=0)

    def other_choices(ranked: list[Ranking]) -> Floats:
        varied = [
            [*row[:column], value, *row[column + 1 :]]
            for row in ranked[-1].candidates[:2]
            for column, values in enumerate(search.choices, 1)
            for value in values
        ]
        return np.unique(varied or ranked[-1].candidates[:1], axis=0)

    proposals = (
        coarse,
        lambda ranked: moved(_leaders(ranked[-1], 3), NEAR),
        other_choices,
        lambda ranked: moved(ranked[-1].candidates[:1], FINE),
    )
    rounds = map(Round, search.episodes, proposals)
    _, near, _, fine = successive_halving(lambda rows, count, _: _fitness(search, task, rows, count), rounds)
    for row in np.vstack([fine.candidates[:2], _leaders(near, 0), near.candidates[3::4]])[:CHECKS]:
        best = row.tolist()
        result = search.score(task, best, CHECK_EPISODES)
        if not result.unranked_because and result.fined <= MOST_FINED:
            if search.rivals:
                best = max(best, *search.rivals(task, best), key=partial(_counted_payoff, search, task))
            return True, best
    return False, [least, *search.starts[-1]]


def _counted_payoff(search: Search, task: Task, parameters: Parameters) -> float:
    from agents import answer

    sellers = answer(search.router(task, parameters), task.scenario, env=task.env, allocation=task.allocation)
    answered = replace(task, scenario=load_scenario(task.scenario, sellers=sellers))
    results = [search.score(each, parameters, ANSWERED_EPISODES) for each in (task, answered)]
    return min(-np.inf if result.unranked_because else result.payoff for result in results)


def _leaders(ranking: Ranking, count: int) -> Floats:
    """The best `count` candidates, and the best with each value of the parameters after the first."""
    places = np.unique(ranking.candidates[:, 1:], axis=0, return_index=True)[1]
    return np.asarray(ranking.candidates[sorted({*places, *range(len(ranking.candidates))[:count]})])


def _fitness(search: Search, task: Task, candidates: Floats, episodes: int) -> Floats:
    """Candidates are played side by side and by period, as one router with a row of parameters a copy."""
    if search.announces and task.scenario.has_informed_sellers:  # each tells its own filters
        scores = [search.score(task, parameters, episodes) for parameters in candidates.tolist()]
        return np.array([-np.inf if r.misconduct else penalised_payoff(r.payoff, r.fines) for r in scores])
    routers = [search.router(task, parameters) for parameters in candidates.tolist()]
    by_period = replace(task, env="period")
    episodes = affordable_episodes(by_period, len(routers), episodes)
    together = copy.copy(routers[0])
    for name in search.varying:
        rows = np.array([np.atleast_1d(getattr(router, name)) for router in routers])
        setattr(together, name, rows.repeat(episodes, axis=0))
    first = first_seed(Purpose.TUNING, 0)
    together.set_random_seed(short_seed(first))
    results = evaluate_candidates(by_period, together, len(routers), episodes, first)
    return np.asarray(penalised_payoff(results.payoff, results.fines).mean(axis=1))
