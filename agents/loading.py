"""Load trained routers, from run folders or from those that ship."""

import os
from pathlib import Path
from typing import Literal, Unpack

import numpy as np

from agents.evolution.network import EvolvedRouter
from agents.neural.router import LearnedRouter, SteeredRouter
from agents.runs import Run, Weights, read_run
from agents.search.rank_policy import SearchedRouter
from alloc_env.router import TRANSFER, market_difference, market_of
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task

PRETRAINED = Path(__file__).with_name("pretrained")

Shipped = Literal["ppo", "search", "evolution", "general"]
SHIPPED: dict[str, Shipped] = {  # by their names in tables
    "pretrained": "ppo",
    "pretrained-search": "search",
    "pretrained-evolution": "evolution",
    "pretrained-general": "general",
}
TrainedRouter = EvolvedRouter | LearnedRouter | SearchedRouter | SteeredRouter
ROUTERS: dict[str, type[TrainedRouter]] = {  # by algorithm
    "ppo": LearnedRouter,
    "dqn": LearnedRouter,
    "search": SearchedRouter,
    "evolution": EvolvedRouter,
    "steering": SteeredRouter,
    "general": SteeredRouter,
}


def router_of(
    run: Run, weights: Weights, scenario: Scenario | None = None, env: EnvKind | None = None
) -> TrainedRouter:
    return ROUTERS[run.settings.algorithm](run, weights, scenario, env=env)


def load_router(
    folder: str | os.PathLike[str],
    scenario: ScenarioLike | None = None,
    *,
    transfer: bool = False,
    seed: int | None = None,
    env: EnvKind | None = None,
    **parts: Unpack[Parts],
) -> TrainedRouter:
    """Load a run folder of any release. Nothing is unpickled, and a damaged folder's fault is named.

    Whatever plays a router refuses one that was loaded for another market, so give `scenario` here.

    Args:
        folder: What `train` wrote: `run.json`, the weights, and a copy of the scenario.
        scenario: Where the router is to act, by default in its own. It may differ in sellers' behaviour, lead
            times, capacities, audit and episode.
        transfer: Whether to allow another market: other demand, prices, costs, rules or number of sellers.
            Expect a router to work only in a market like its own. The shared network reads features in the
            new market's units. An `MlpPolicy` or an evolved router serves no other number of sellers.
        seed: Of the router's random numbers.
        env: By default the one that it was trained in. For whole orders, a router from search or steering
            acts in either, and one that was evolved by period also acts by order.
    """
    run, weights = read_run(Path(folder))
    target = load_scenario(run.scenario if scenario is None else scenario, **parts)
    if run.settings.algorithm != "general":
        _check_market(folder, run, target, transfer)
    router = checked_router(str(folder), run, weights, target, env)
    router.set_random_seed(seed)
    return router


def checked_router(
    name: str, run: Run, weights: Weights, target: Scenario, env: EnvKind | None
) -> TrainedRouter:
    """`router_of`, which has acted once in `target`, or an error that calls the run `name`."""
    try:
        router = router_of(run, weights, target, env)
        router.predict(np.ones(router.task.observation_space.shape, np.float32))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (LookupError, RuntimeError, TypeError, ValueError) as error:
        if Task(target, "period").layout != run.task.layout:
            raise InputError(
                f"{name} does not fit the scenario: it was trained with other further observations, and its "
                "inputs are fixed. Train one in this scenario"
            ) from error
        raise InputError(f"{name} is damaged: its weights or statistics do not match its settings") from error
    return router


def _check_market(folder: str | os.PathLike[str], run: Run, target: Scenario, transfer: bool) -> None:
    difference = market_difference(run.scenario, target)
    is_mlp = run.settings.policy == "mlp" and run.settings.algorithm in ("ppo", "dqn")
    remedy = TRANSFER
    if is_mlp and target.n_sellers != run.scenario.n_sellers:
        transfer = False
        remedy = "An MlpPolicy has inputs for each seller, so it serves no other number"
    if difference and not transfer:
        raise InputError(f"{folder} does not fit the scenario: it was trained {difference}. {remedy}")


def load_pretrained(
    scenario: ScenarioLike = "paper",
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    seed: int | None = None,
    algorithm: Shipped = "ppo",
    **parts: Unpack[Parts],
) -> TrainedRouter:
    """The router that ships for a built-in scenario or a variant with its market; "general" serves any.

    Searched and evolved routers were trained by period, and also act by order. On `paper`, `lumpy` and
    `high-volume`, one was also evolved by order. That of `mixed` met the scenario's own sellers.

    Args:
        seed: Of the router's random numbers.
        algorithm: `"ppo"` ships for `paper`, `high-volume` and `odd`, `"search"` for every built-in scenario,
            and `"evolution"` for every one with adaptive sellers. The first two also ship for `paper` with
            signed allocation.
    """
    task = Task(load_scenario(scenario, **parts), env, allocation)
    folder = pretrained_folder(task, algorithm)
    if algorithm == "general":
        return SteeredRouter(*read_run(folder), task.scenario, seed, env, allocation)
    return load_router(folder, task.scenario, seed=seed, env=env)


def pretrained_folder(task: Task, algorithm: Shipped = "ppo") -> Path:
    """Of the shipped runs on the task's market, the one whose scenario is most like the task's."""
    if algorithm == "general":
        return PRETRAINED / "general"
    if algorithm not in SHIPPED.values():
        raise InputError(f"routers ship for the algorithms {', '.join(SHIPPED.values())}; got {algorithm!r}")
    suffix = "" if algorithm == "ppo" else f"-{algorithm}"
    folders = sorted(PRETRAINED.glob(f"*-{task.kind}{suffix}"))
    if task.per_order and algorithm != "ppo":
        folders += sorted(PRETRAINED.glob(f"*-period{suffix}"))
    if algorithm == "evolution" and not task.scenario.has_learning_sellers:
        folders = []
    differences = {}
    for folder in folders:
        trained_on = read_run(folder)[0].scenario
        if market_of(trained_on) == market_of(task.scenario):
            differences[folder] = sum(value != getattr(task.scenario, key) for key, value in trained_on)
    if not differences:
        sellers = " with adaptive sellers" * (algorithm == "evolution")
        raise InputError(
            f"no pretrained router fits {task.scenario.name!r}: they ship for the built-in scenarios' "
            f"markets{sellers}. Train one with `alloc-env train --algorithm {algorithm}`"
        )
    return min(differences, key=differences.__getitem__)
