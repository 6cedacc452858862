"""Play one episode with each router."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from alloc_env.rollout import announcing, roll_out
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike
from alloc_env.scenarios.scenario import Allocation
from alloc_env.simulation.batch import History
from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.progress import Progress, reporter
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.model_router import router_for
from alloc_env.wrappers.relay import Wrap
from experiments.glossary import describe
from experiments.phrases import amount
from experiments.scoring.play.entrants import Entrant, by_name, made, naming
from experiments.scoring.play.user_code import scored_task
from experiments.scoring.tuning.tuner import TUNED, chosen_baselines, make_baseline
from experiments.viewer.excerpt import excerpt_of
from experiments.viewer.page import Viewer

MOST_ROUTERS = 4
BESIDE = ("uniform", "offset-tracking")  # they make up the pair, where fewer routers are given
PARAMETERS = {  # that the page shows of a tuned baseline
    "offset-tracking-tuned": ("sigma",),
    "lottery": ("fraction",),
    "feedback": ("sigma", "pull"),
    "lots": ("size", "pull"),
    "tailored": ("sigma", "pull"),
}


def watch(
    scenario: ScenarioLike = "paper",
    routers: Mapping[str, Entrant] | None = None,
    *,
    baselines: Sequence[str] = (),
    tuned: bool = True,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    seed: int = 0,
    periods: tuple[int, int] | None = None,
    only: Sequence[str] = (),
    wrap: Wrap | None = None,
    progress: Progress | bool = False,
    **parts: Unpack[Parts],
) -> Viewer:
    """Play a few routers through one episode, on the same demand, for a page to step through.

    A page shows two to four routers. One alone stands beside `uniform`; with none, `offset-tracking` does.
    It stays under 8 MB: it holds up to 20 sellers, 1,500 periods, and 40,000 routers × sellers × periods. Of
    a larger episode it takes evenly spaced sellers and periods, and says so. Totals still count them all.

    Args:
        routers: Your routers, by name.
        baselines: The names of baselines to play too.
        tuned: Whether baselines are tuned, as in `compare`, or keep their default parameters.
        seed: The episode is the one that `reset(seed=seed)` starts. A replayed history gives its test part.
        periods: The first and the last period to show, counted from 1.
        only: The names of the sellers to show.
    """
    task = scored_task(scenario, env, allocation, parts)
    report = reporter(progress)
    entered = _entered(by_name(routers, task, wrap), baselines)
    seed = whole_number("seed", seed, least=0)
    excerpt = excerpt_of(task.scenario, len(entered), periods, only)
    histories: dict[str, History] = {}
    remarks: dict[str, str] = {}
    lines: dict[str, str] = {}
    for name, router in entered.items():
        report(name, 0.0)
        with naming(name):
            if isinstance(router, str):
                router, remarks[name] = _baseline(router, task, tuned)
            with made(router) as entrant:
                player = router_for(entrant, task)
                lines[name] = describe(player)
                (histories[name],) = roll_out(announcing(task, player), player, 1, seed)
        report(name, 1.0)
    return Viewer(task, seed, histories, excerpt, remarks, lines)


def _entered(routers: Mapping[str, Entrant], baselines: Sequence[str]) -> dict[str, Entrant | str]:
    """In the page's order. A baseline stands as its name."""
    names = chosen_baselines(baselines, routers)
    entered: dict[str, Entrant | str] = {**routers, **{name: name for name in names}}
    if len(entered) > MOST_ROUTERS:
        raise InputError(f"a page has room for {MOST_ROUTERS} routers, and got {len(entered)}")
    for name in BESIDE:
        if len(entered) < 2:
            entered.setdefault(name, name)
    return entered


def _baseline(name: str, task: Task, tuned: bool) -> tuple[Router, str]:
    """The router, and its parameters in words."""
    if tuned or name not in TUNED:
        router = make_baseline(name, task)
    else:
        router = TUNED[name].family(task.scenario, env=task.env, allocation=task.allocation)
    values = ", ".join(f"{key} {amount(getattr(router, key), 3)}" for key in PARAMETERS.get(name, ()))
    return router, values and f"{'tuned for this market' if tuned else 'untuned'}: {values}"
