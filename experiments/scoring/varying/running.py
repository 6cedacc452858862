"""Compare routers at each value of some settings."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

from alloc_env import theory
from alloc_env.scenarios import Parts, ScenarioLike
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.support.progress import Progress, reporter
from alloc_env.task import EnvKind, Task
from experiments.scoring.judge.evaluation import EPISODES, check_size
from experiments.scoring.judge.intervals import margin
from experiments.scoring.play.entrants import Entrant, by_name, carried_over, naming
from experiments.scoring.play.named_parts import scored_task
from experiments.scoring.ranking.comparison import compare
from experiments.scoring.varying.results import Point, Varied
from experiments.scoring.varying.settings import Values, changed, points_of, worded

Maker = Callable[[Scenario], Entrant]


def vary(
    scenario: ScenarioLike,
    settings: Mapping[str, Iterable[Any]],
    routers: Mapping[str, Entrant | Maker] | None = None,
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    episodes: int = EPISODES,
    seed: int = 0,
    baselines: Sequence[str] | None = None,
    answer: bool = False,
    workers: int | None = None,
    progress: Progress | bool = False,
    **parts: Unpack[Parts],
) -> Varied:
    """`compare` at each value of `settings`, such as `{"storage_fee": [2, 3], "storage_payoff": [1, 2]}`.

    Several settings move together. Baselines are tuned again at each value. A router is carried over and
    marked so; in its place, a function of the scenario makes one for each value.
    """
    base = scored_task(scenario, env, allocation, parts)
    routers, report = by_name(routers), reporter(progress)
    values = points_of(settings)
    markets = [
        _market(base, point, episodes, solvable=baselines is None or bool(baselines)) for point in values
    ]
    # By period an action is a fraction of max_offset, which follows the market unless it is set.
    foreign = any(not _is_maker(router) and not _is_run(router) for router in routers.values())
    pinned = foreign and not base.per_order and markets[0].episode.max_offset is None
    points = []
    for point, market in zip(values, markets, strict=True):
        task = Task(
            market.replace(episode={"max_offset": base.max_offset}) if pinned else market, env, allocation
        )
        with naming(f"at {worded(point)}"):
            entered = {name: _entered(router, task) for name, router in routers.items()}
            board = compare(
                task.scenario,
                entered,
                env=env,
                allocation=allocation,
                episodes=episodes,
                seed=seed,
                baselines=baselines,
                answer=answer,
                workers=workers,
                progress=partial(_report, report, point),
            )
        margins = {result.name: float(margin(result.evaluation.profits)) for result in board.results}
        carried = [name for name, router in routers.items() if _is_carried(router, base.scenario, market)]
        points.append(Point(point, board, carried, margins))
    kept = f"max_offset stays at {base.max_offset:.6g}, so that a router's actions keep their meaning."
    return Varied(points, [kept] * pinned)


def _report(progress: Progress, point: Values, label: str, done: float) -> None:
    progress(f"{label} at {worded(point)}", done)


def _market(base: Task, point: Values, episodes: int, solvable: bool) -> Scenario:
    """It refuses now what `compare` would refuse after the work on earlier values."""
    with naming(f"at {worded(point)}"):
        market = changed(base.scenario, point)
        check_size(Task(market, base.env, base.allocation), episodes)
        if solvable:
            theory.solve(market.replaying("train"))
    return market


def _is_maker(router: object) -> bool:
    return isinstance(router, type) or (callable(router) and not hasattr(router, "predict"))


def _is_run(router: object) -> bool:
    """Whether `agents` trained it. Its record and weights then give its router for any market."""
    return type(router).__module__.startswith("agents.") and hasattr(router, "run")


def _is_carried(router: Any, base: Scenario, market: Scenario) -> bool:
    home = router.run.scenario.replaying("test") if _is_run(router) else base
    return not _is_maker(router) and home.replace(name=market.name) != market


def _entered(router: Any, task: Task) -> Entrant:
    if _is_run(router):
        from agents.loading import router_of

        return router_of(router.run, router.weights, task.scenario, router.task.env)
    entered: Entrant = router(task.scenario) if _is_maker(router) else carried_over(router)
    return entered
