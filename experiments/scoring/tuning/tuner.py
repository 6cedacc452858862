"""The baselines of a comparison, most of them tuned by simulation on seeds of their own."""

import copy
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from alloc_env import theory
from alloc_env.router import Router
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

EPISODES = (8, 32, 96)  # for each candidate of the coarse grid, the middle one and the fine one
CHECK_EPISODES = 96
CHECKS = 6  # of the best candidates, before settling for the least σ
GRID = 17
PULLS = (0.05, 0.7, 0.0, 0.02, 0.15, 0.3, 0.5, 1.0)  # of `Feedback`; σ is first tuned at the first two
LOT_PULLS = (0.02, 0.005, 0.1, 0.5)
CAUTIONS = (0.06, 0.03, 0.12, 0.25)  # of `Tailored`, as are the next two; σ is first tuned at the first
TAILORED_PULLS = (0.03, 0.01, 0.1)
TILTS = (3.0, 2.0, 4.5, 7.0)
MOST_FINED = 0.04  # of episodes

NOTHING_RANKED = "tuning found no setting that is ranked, so it is as near an even split as it can be"

Parameters = tuple[float, ...]
Tuned = OffsetTracking | Lottery | Feedback | Lots | Tailored
Family = type[Tuned]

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
    searches: dict[Family, Callable[[Task], Parameters]] = {Lots: _tune_lots, Tailored: _tune_tailored}
    tune = partial(searches.get(family, partial(_tune, family)), tuning)
    found, first, *rest = cached(tune, tuning, family.__name__)
    router = _made(family, task, (min(first, _highest(family, task)), *rest))
    router.remark = None if found else NOTHING_RANKED
    return router


def _made(family: Family, task: Task, parameters: Parameters) -> Tuned:
    arguments: list[Any] = [int(parameters[0]), *parameters[1:]] if family is Lots else list(parameters)
    return family(task.scenario, *arguments, env=task.env, allocation=task.allocation)


def _highest(family: Family, task: Task) -> float:
    """The largest σ worth trying that the family can aim at. Some have no limit."""
    if family in (Lots, Tailored):
        return np.inf
    if family is Lottery:
        return Lottery(task.scenario, env=task.env, allocation=task.allocation).sigma
    unlimited = task.per_order or family is Feedback
    fits = np.inf if unlimited else task.max_offset / task.offset_deviation(OFFSET_DEVIATIONS / 2)
    return max(min(_reach(task), fits), task.scenario.sigma_lb)


def _reach(task: Task) -> float:
    """Twice the theory's best σ. Where that is no guide, the last σ at which a seller changes its mode."""
    scenario = task.scenario
    best = theory.solve(task.scenario).sigma_star
    if not (scenario.beyond_theory or scenario.has_lead_times):
        return 2 * best
    breakpoints = theory.Market(scenario).breakpoints
    return max(2 * best, float(breakpoints[np.isfinite(breakpoints)].max(initial=0.0)))


def _tune_lots(task: Task) -> Parameters:
    """Sizes up to a whole period's demand, then those near the best, then the pull."""

    def grid(sizes: Floats, pulls: Parameters = LOT_PULLS[:1]) -> Floats:
        return np.array([*product(np.unique(sizes.round().clip(1)), pulls)])

    ratios = np.linspace(0.88, 1.12, 7)
    coarse, near, fine = _ranked(
        Lots,
        task,
        Round(EPISODES[0], lambda _: grid(np.geomspace(1, max(task.peak_demand, 2), 2 * GRID))),
        Round(EPISODES[1], lambda ranked: grid(np.outer(ranked[-1].candidates[:2, 0], ratios))),
        Round(EPISODES[1], lambda ranked: grid(ranked[-1].candidates[:2, 0], LOT_PULLS)),
    )
    return _first_ranked(Lots, task, [*fine[:2], *near[2::3], *coarse[3::4]], (1, LOT_PULLS[0]))


def _tune_tailored(task: Task) -> Parameters:
    """Rows are σ, caution, pull, tilt and `alike`: first σ, then σ and caution, then the others."""
    sigmas = Planner(task, CAUTIONS[0], TILTS[0], alike=False).sigmas(GRID + 7)
    steps = (sigmas[1] / sigmas[0]) ** np.array([-1 / 3, 0, 1 / 3])
    tilts = TILTS if task.scenario.audit.horizons == 0 else TILTS[:1]

    def near_the_best(ranked: list[Ranking]) -> Floats:
        """Of either kind, since one distribution for all is the surer to pass the audit."""
        coarse = ranked[0].candidates
        best = [*coarse[coarse[:, -1] == 0][:2], *coarse[coarse[:, -1] == 1][:1]]
        return np.array(
            [(row[0] * step, caution, *row[2:]) for row, step, caution in product(best, steps, CAUTIONS)]
        )

    def other_pulls(ranked: list[Ranking]) -> Floats:
        best = product(ranked[-1].candidates[:2], TAILORED_PULLS, tilts)
        return np.array([(*row[:2], pull, tilt, row[-1]) for row, pull, tilt in best])

    first = product(sigmas, CAUTIONS[:1], TAILORED_PULLS[:1], TILTS[:1], (0, 1))
    coarse, near, fine = _ranked(
        Tailored,
        task,
        Round(EPISODES[0] // 2, lambda _: np.array([*first])),
        Round(EPISODES[0], near_the_best),
        Round(EPISODES[1] // 2, other_pulls),
    )
    alike = [row for row in (*near, *coarse) if row[-1]]
    evenest = (sigmas[0], CAUTIONS[0], TAILORED_PULLS[0], 0, 1)
    return _first_ranked(Tailored, task, [fine[0], *near[2:9:3], *alike[:5:4]], evenest)


def _tune(family: Family, task: Task) -> Parameters:
    """The parameters with the best net payoff among those that are ranked, by finer grids."""
    solution = theory.solve(task.scenario)
    lowest = solution.sigma_lb
    highest = _highest(family, task)
    even = np.linspace(lowest, min(highest, 1.2 * _reach(task) / 2), GRID)
    unguided = (
        bool(task.scenario.beyond_theory) and highest > lowest
    )  # the best σ may be far below the theory's
    first_sigmas = [*even, solution.sigma_star, *np.linspace(even[-1], highest, 9)]
    first_sigmas += [*np.geomspace(lowest, highest, 2 * GRID * unguided)]

    def grid(sigmas: ArrayLike, *pulls: Iterable[float]) -> Floats:
        """A column of σ, and for `Feedback` one of pulls."""
        return np.array(
            [*product(np.unique(np.clip(sigmas, lowest, highest).round(12).clip(lowest, highest)), *pulls)]
        )

    def spacing(ranked: list[Ranking]) -> float:
        """Of the first grid, at its best σ."""
        step = float(even[1] - even[0]) or (highest - lowest) / GRID
        geometric = 2 * ranked[0].candidates[0, 0] * np.log(highest / lowest) / (2 * GRID - 1)
        return min(step, geometric) if unguided else step

    def near_the_best_three(ranked: list[Ranking]) -> Floats:
        coarse = ranked[0].candidates
        best = coarse[(coarse[:, 1:] == coarse[0, 1:]).all(axis=1)][:3, :1]
        # With whole orders the σ delivered moves in steps, and is between two of them where offsets tie.
        unit = task.scenario.demand.sigma / 2
        sigmas = np.append(best + spacing(ranked) * np.arange(-2, 3) / 3, round(coarse[0, 0] / unit) * unit)
        return grid(sigmas, *coarse[0, 1:, None])

    def near_the_best(ranked: list[Ranking]) -> Floats:
        best = ranked[-1].candidates[0]
        return grid(best[0] + spacing(ranked) * np.linspace(-0.45, 0.45, 7), *best[1:, None])

    has_pull = family is Feedback
    coarse, middle, *_, fine = _ranked(
        family,
        task,
        Round(EPISODES[0], lambda _: grid(first_sigmas, *[PULLS[:2]] * has_pull)),
        Round(EPISODES[1], near_the_best_three),
        *[Round(EPISODES[1], lambda ranked: grid(ranked[-1].candidates[0, :1], PULLS))] * has_pull,
        Round(EPISODES[2], near_the_best),
    )
    return _first_ranked(family, task, [*fine[:2], *middle[1::4], *coarse[3::4]], (lowest, *fine[0][1:]))


def _ranked(family: Family, task: Task, *rounds: Round) -> list[list[Parameters]]:
    """Each round's candidates, from the best."""
    rankings = successive_halving(lambda rows, episodes, _: _fitness(family, task, rows, episodes), rounds)
    return [ranking.candidates.tolist() for ranking in rankings]


def _first_ranked(
    family: Family, task: Task, candidates: list[Parameters], fallback: Parameters
) -> Parameters:
    """1 and the first candidate that passes, or 0 and the fallback."""
    for parameters in candidates[:CHECKS]:
        result = _scored(family, task, parameters, CHECK_EPISODES)
        if not result.unranked_because and result.fined <= MOST_FINED:
            return (1, *parameters)
    return (0, *fallback)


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
