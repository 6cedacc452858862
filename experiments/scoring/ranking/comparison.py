"""Evaluate routers beside the baselines, all on the same demand."""

from collections.abc import Mapping, Sequence
from functools import partial

from alloc_env import theory
from alloc_env.router import Router
from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.errors import InputError
from alloc_env.support.progress import Progress, reporter, silent
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task
from experiments.scoring.judge.evaluation import EPISODES, check_size, score
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import Result
from experiments.scoring.tuning.tuner import BASELINES, make_baseline


def compare(
    scenario: ScenarioLike = "paper",
    routers: Mapping[str, Router] | None = None,
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    episodes: int = EPISODES,
    seed: int = 0,
    baselines: Sequence[str] = BASELINES,
    progress: Progress | bool = False,
) -> Leaderboard:
    """Rank `routers`, given by name, and the baselines. Gain shares need `uniform` among those.

    `progress` is True for a line on standard error, or a function of a label and the fraction done.
    """
    progress = reporter(progress)
    task, routers = Task(load_scenario(scenario).replaying("test"), env, allocation), routers or {}
    if not isinstance(routers, Mapping):
        raise InputError(
            f"routers should map names to routers, as in {{'mine': router}}; got {routers!r:.60}"
        )
    if unknown := [name for name in baselines if name not in BASELINES]:
        raise InputError(f"there is no baseline {unknown[0]!r}; there are: {', '.join(BASELINES)}")
    if taken := [name for name in routers if name in BASELINES]:
        raise InputError(f"{taken[0]!r} is the name of a baseline: give your router another")
    check_size(task, episodes)
    if baselines:
        theory.solve(task.scenario.replaying("train"))  # refuses a market with no feasible σ
    results = [result_of(name, router, task, episodes, seed, progress) for name, router in routers.items()]
    omissions = []
    for name in dict.fromkeys(baselines):
        progress(name, 0.0)
        try:
            results.append(result_of(name, make_baseline(name, task), task, episodes, seed, progress))
        except InputError as error:
            omissions.append(f"{name} is left out: {error}.")
    if not results:
        raise InputError(" ".join(["there is no router to compare.", *omissions]))
    return Leaderboard(task, results, seed, omissions)


def result_of(
    name: str, router: Router, task: Task, episodes: int, seed: int, progress: Progress = silent
) -> Result:
    """Evaluate one router, and keep the record of its training if it has one."""
    first = first_seed(Purpose.EVALUATION, seed)
    try:
        evaluation = score(task, router, episodes, first, partial(progress, name))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    run = getattr(router, "run", None)
    if run is None or not hasattr(run, "curve"):
        return Result(name, evaluation)
    recipe = run.model_dump_json(include={"scenario", "settings", "steps"})
    return Result(name, evaluation, run.seed, recipe, [(point.steps, point.payoff) for point in run.curve])
