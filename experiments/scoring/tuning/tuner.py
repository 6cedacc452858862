"""The baselines of a comparison, most of them tuned by simulation on seeds of their own."""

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

Family = Callable[..., Any]  # a baseline's class
Parameters = Sequence[float]  # its arguments after the scenario. The first is a σ, or the size of a lot.


class Search(NamedTuple):
    """What tuning tries of a family's parameters after the first."""

    starts: Sequence[Parameters] = ((),)  # with each of which the first is tuned; the last is the safest
    choices: Sequence[Parameters] = ()  # for each in turn, the values that are then tried
    episodes: Sequence[int] = (8, 32, 32, 96)  # for a candidate of each round


UNTUNED: dict[str, Callable[..., Router]] = {
    "uniform": Uniform,
    "offset-tracking": OffsetTracking,
    "random": Random,
}
TUNED: dict[str, Family] = {
    "offset-tracking-tuned": OffsetTracking,
    "lottery": Lottery,
    "feedback": Feedback,
    "lots": Lots,
    "tailored": Tailored,
}
SEARCHES: dict[Family, Search] = {
    Feedback: Search([[0.7], [0.05]], [[0.0, 0.02, 0.05, 0.15, 0.3, 0.5, 0.7, 1.0]]),  # pull
    Lots: Search([[0.02]], [[0.005, 0.02, 0.1, 0.5]], (8, 24, 32, 32)),  # pull
    Tailored: Search(  # caution, pull, tilt and `alike`
        [[0.03, 1.0, 4.0, False], [0.03, 1.0, 4.0, True]],
        [[0.03, 0.06, 0.15], [1.0], [3.0, 3.5, 4.0, 4.5, 5.0, 7.0]],
        (2, 8, 16, 16),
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
        return _tuned(TUNED[name], task)
    return UNTUNED[name](task.scenario, env=task.env, allocation=task.allocation)


def _tuned(family: Family, task: Task) -> Router:
    """One that only sets offsets has the same counts by period as by order, so one tuning serves both."""
    scenario = task.scenario.replaying("train")
    if task.per_order:
        scenario = scenario.replace(episode={"max_offset": None})
    tuning = Task(scenario, task.env if family in (Lots, Tailored) else "period", task.allocation)
    found, (first, *rest) = cached(partial(_tune, family, tuning), tuning, family.__name__)
    router = _made(family, task, [min(first, _range(family, task)[1]), *rest])
    router.remark = None if found else NOTHING_RANKED
    return router


def _made(family: Family, task: Task, parameters: Parameters) -> OffsetRouter:
    first, *rest = parameters
    router: OffsetRouter = family(
        task.scenario,
        int(first) if family is Lots else first,
        *rest,
        env=task.env,
        allocation=task.allocation,
    )
    return router


def _range(family: Family, task: Task) -> tuple[float, float]:
    """The least and the most of the first parameter that are worth trying, and that the family can aim at."""
    scenario = task.scenario
    if family is Lots:
        return 1, max(round(task.peak_demand), 2)
    if family is Tailored:
        least, most = Planner(task, caution=0.0, tilt=0.0, alike=False).sigmas(2)
        return least, most
    if family is Lottery:
        return scenario.sigma_lb, Lottery(scenario, env=task.env, allocation=task.allocation).sigma
    most = 2 * theory.solve(scenario).sigma_star
    if scenario.beyond_theory or scenario.has_lead_times:  # up to the last change of mode
        breakpoints = theory.Market(scenario).breakpoints
        most = breakpoints[np.isfinite(breakpoints)].max(initial=most)
    if family is OffsetTracking and not task.per_order:
        most = min(most, task.max_offset / task.offset_deviation(OFFSET_DEVIATIONS / 2))
    return scenario.sigma_lb, max(most, scenario.sigma_lb)


def _tune(family: Family, task: Task) -> tuple[bool, Parameters]:
    """Whether some setting is ranked, and the one of those that earns most, or else the evenest.

    The rounds try a grid of the first parameter, values near its best, the other parameters one at a time,
    and finer values of the first.
    """
    search = SEARCHES.get(family, Search())
    least, most = _range(family, task)
    ratio = (most / least) ** (1 / (GRID - 1))

    def rows(firsts: Iterable[float], rest: Parameters) -> list[Parameters]:
        return [[np.clip(round(first, 0 if family is Lots else 12), least, most), *rest] for first in firsts]

    def coarse(_: list[Ranking]) -> Floats:
        firsts = np.geomspace(least, most, GRID)
        if (
            family is OffsetTracking
        ):  # whole orders deliver σ in steps, and one between them where offsets tie
            unit = task.scenario.demand.sigma / 2
            firsts = np.r_[firsts, np.round(firsts / unit) * unit, theory.solve(task.scenario).sigma_star]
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
    _, near, _, fine = successive_halving(lambda rows, count, _: _fitness(family, task, rows, count), rounds)
    for parameters in np.vstack([fine.candidates[:2], _leaders(near, 0), near.candidates[3::4]])[:CHECKS]:
        result = _scored(family, task, parameters, CHECK_EPISODES)
        if not result.unranked_because and result.fined <= MOST_FINED:
            return True, _against_best_response(
                task, parameters.tolist()
            ) if family is Tailored else parameters.tolist()
    return False, [least, *search.starts[-1]]


def _against_best_response(task: Task, parameters: Parameters) -> Parameters:
    """`Tailored`'s parameters, or safer ones if those hold better against sellers' best response.

    That can foresee a strong pull, and stock less. Where σ is free, every seller is instead at the edge of
    leaving FBP, and large swings push it over. The adaptive sellers of the tuning are slow to see either.
    """
    from agents import answer

    def counted_payoff(candidate: Parameters) -> float:
        sellers = answer(
            _made(Tailored, task, candidate), task.scenario, env=task.env, allocation=task.allocation
        )
        answered = replace(task, scenario=load_scenario(task.scenario, sellers=sellers))
        results = [_scored(Tailored, each, candidate, ANSWERED_EPISODES) for each in (task, answered)]
        return min(-np.inf if result.unranked_because else result.payoff for result in results)

    sigma, caution, pull, *rest = parameters
    if task.scenario.audit.horizons:
        rivals = [[sigma, caution, WEAK_PULL, *rest]]
    else:
        sigmas = np.maximum(SMALL_SWINGS * task.mean_demand / task.scenario.n_sellers, task.scenario.sigma_lb)
        rivals = [[small, caution, pull, *rest] for small in sigmas.tolist()]
    return max(parameters, *rivals, key=counted_payoff)


def _leaders(ranking: Ranking, count: int) -> Floats:
    """The best `count` candidates, and the best with each value of the parameters after the first."""
    places = np.unique(ranking.candidates[:, 1:], axis=0, return_index=True)[1]
    return np.asarray(ranking.candidates[sorted({*places, *range(len(ranking.candidates))[:count]})])


def _scored(family: Family, task: Task, parameters: Parameters, episodes: int) -> Evaluation:
    affordable = max(MAX_COUNTS // (task.scenario.episode.periods * task.scenario.n_sellers), 1)
    router = _made(family, task, parameters)
    return score(task, router, min(episodes, affordable), first_seed(Purpose.TUNING, 0))


def _fitness(family: Family, task: Task, candidates: Floats, episodes: int) -> Floats:
    """Candidates are played side by side and by period, as one router with a row of parameters a copy."""
    if family is OffsetTracking and task.scenario.has_informed_sellers:  # each tells its own filters
        scores = [_scored(family, task, parameters, episodes) for parameters in candidates.tolist()]
        return np.array([-np.inf if r.misconduct else penalised_payoff(r.payoff, r.fines) for r in scores])
    routers = [_made(family, task, parameters) for parameters in candidates.tolist()]
    by_period = replace(task, env="period")
    episodes = affordable_episodes(by_period, len(routers), episodes)
    together = copy.copy(routers[0])
    for name in ("sigma", "pull", "fraction", "filters", "size", "mean", "high", "low"):
        if name in vars(together):
            rows = np.array([np.atleast_1d(getattr(router, name)) for router in routers])
            setattr(together, name, rows.repeat(episodes, axis=0))
    first = first_seed(Purpose.TUNING, 0)
    together.set_random_seed(short_seed(first))
    results = evaluate_candidates(by_period, together, len(routers), episodes, first)
    return np.asarray(penalised_payoff(results.payoff, results.fines).mean(axis=1))
