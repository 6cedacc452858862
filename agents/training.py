"""Train a router, with checkpoints if it has a folder."""

import os
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Protocol, Unpack

import numpy as np

from agents.loading import TrainedRouter, router_of
from agents.memory_limit import check_memory
from agents.neural.hooks import Hooks
from agents.neural.isolation import isolated
from agents.runs import (
    RECORD,
    REPLACEMENT,
    VERSION_1,
    Run,
    Weights,
    delete_run,
    holds_finished_run,
    holds_other_files,
    locked,
    read_run,
    refuse_foreign_files,
    save_run,
)
from agents.settings import STEERING, TrainingSettings
from alloc_env import theory
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.errors import InputError
from alloc_env.support.progress import Progress, silent
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.goal import asks_theory

CHECKPOINT_SECONDS = 5.0


class Learning(Protocol):
    """A run in memory, made from a task, filled-in settings, a seed and perhaps a checkpoint."""

    @property
    def done(self) -> float:
        """The fraction of its steps that it has taken."""

    def learn(self, after_update: Callable[[], None]) -> None:
        """Go on to the end, calling `after_update` whenever a snapshot may be taken."""

    def snapshot(self) -> tuple[Run, Weights]: ...


def train(
    scenario: ScenarioLike = "paper",
    *,
    env: EnvKind = "order",
    allocation: Allocation = "orders",
    seed: int = 0,
    settings: TrainingSettings | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    callback: Any = None,
    tensorboard_log: str | os.PathLike[str] | None = None,
    device: Any = "cpu",
    algorithm_kwargs: Mapping[str, Any] | None = None,
    markets: Callable[[int], Task] | None = None,
    **parts: Unpack[Parts],
) -> TrainedRouter:
    """Train on one core. With `out`, keep a run folder there, and go on from an interrupted run in it.

    `overwrite` replaces the folder's run: a finished one only once the new one has finished.

    `callback` and the next three go to Stable-Baselines3, whose model is the router's `model`. A callback
    that stops training leaves a run that can be resumed. The algorithm "general" learns on `markets`, which
    gives a task for each seed; the scenario is then only where its router acts by default.
    """
    task, wishes = (
        Task(load_scenario(scenario, **parts).replaying("train"), env, allocation),
        settings or TrainingSettings(),
    )
    settings, hooks = wishes.for_task(task), Hooks(callback, tensorboard_log, device, algorithm_kwargs or {})
    _check(task, settings, seed, hooks)
    if (settings.algorithm == "general") != callable(markets):
        raise InputError(
            'the algorithm "general", and no other, takes `markets`, such as experiments.random_task'
        )
    folder = None if out is None else Path(out)
    searching = settings.algorithm == "search"
    with locked(folder) if folder else nullcontext(), nullcontext() if searching else isolated():
        checkpoints = folder / REPLACEMENT if folder and holds_finished_run(folder) else folder
        earlier = None
        if folder and checkpoints:
            earlier = _run_to_resume(folder, checkpoints, overwrite, task, wishes, seed, hooks)
        settings = earlier[0].settings if earlier else settings
        learner = _learner(task, settings, int(seed), earlier, hooks, markets)
        saved = -np.inf

        def after_update() -> None:
            nonlocal saved
            if checkpoints and learner.done < 1 and time.monotonic() - saved >= CHECKPOINT_SECONDS:
                save_run(checkpoints, *learner.snapshot())
                saved = time.monotonic()
            progress("training", learner.done)

        learner.learn(after_update)
        run, weights = learner.snapshot()
        if folder and run.complete:
            save_run(folder, run, weights)
            delete_run(folder / REPLACEMENT)
        elif checkpoints:
            save_run(checkpoints, run, weights)
            if checkpoints != folder:
                warnings.warn(
                    f"{folder} keeps its finished run: the new one stopped early, and is in {checkpoints}",
                    stacklevel=2,
                )
    progress("training", 1.0)
    router = router_of(run, weights)
    if not searching:
        vars(router)["model"] = vars(learner)["model"]
    return router


def _check(task: Task, settings: TrainingSettings, seed: int, hooks: Hooks) -> None:
    """Refuse bad input, and a market with no feasible σ, before any folder is made."""
    first_seed(Purpose.TRAINING, seed)
    task.check_capacities()
    check_memory(task, settings)
    if settings.algorithm not in STEERING and asks_theory(task.scenario, settings.theory):
        theory.solve(task.scenario)
    if settings.algorithm in STEERING:
        from stable_baselines3 import PPO

        hooks.check(PPO)
    elif settings.algorithm != "search":
        from agents.neural.learner import algorithm_for

        hooks.check(algorithm_for(task, settings))
    elif hooks.given:
        raise InputError(
            f"search does not use Stable-Baselines3, so it takes no {' or '.join(hooks.given)}: follow it "
            "with `progress`, and read its curve in the run"
        )


def _learner(
    task: Task,
    settings: TrainingSettings,
    seed: int,
    earlier: tuple[Run, Weights] | None,
    hooks: Hooks,
    markets: Callable[[int], Task] | None,
) -> Learning:
    if settings.algorithm == "search":
        from agents.search.learner import Search

        return Search(task, settings, seed, earlier)
    if settings.algorithm in STEERING:
        from agents.steering.learner import Steering

        return Steering(task, settings, seed, earlier, hooks, markets)
    from agents.neural.learner import Learner

    return Learner(task, settings, seed, earlier, hooks)


def _run_to_resume(
    folder: Path,
    checkpoints: Path,
    overwrite: bool,
    task: Task,
    wishes: TrainingSettings,
    seed: int,
    hooks: Hooks,
) -> tuple[Run, Weights] | None:
    """The checkpoint to go on from, or None to start anew. Raises if training here would lose anything."""
    remedy = "choose another folder, or pass --overwrite (overwrite=True)"
    replacing = checkpoints != folder
    earlier = None
    if (checkpoints / RECORD).exists() and (replacing or not overwrite):
        try:
            earlier = read_run(checkpoints)
            _check_same_command(checkpoints, earlier[0], task, wishes, seed, hooks, remedy)
        except InputError:
            if not overwrite:
                raise
            earlier = None
    if earlier and not replacing:
        return earlier
    if not (earlier or overwrite):
        if replacing:
            raise InputError(f"{folder} already holds a finished run: {remedy}")
        if holds_other_files(folder):
            raise InputError(f"{folder} is not empty and holds no run: {remedy}")
    refuse_foreign_files(folder)
    refuse_foreign_files(checkpoints)
    return earlier


def _check_same_command(
    folder: Path, run: Run, task: Task, wishes: TrainingSettings, seed: int, hooks: Hooks, remedy: str
) -> None:
    # A run goes on with the features and the network that it began with, unless the command names others.
    kept = {name: getattr(run.settings, name) for name in VERSION_1 if getattr(wishes, name) is None}
    parts = {
        "scenario or environment": run.task == task,
        "settings": run.settings == wishes.replace(**kept).for_task(task),
        "algorithm_kwargs": run.algorithm_kwargs == hooks.recorded,
        "seed": run.seed == seed,
    }
    if changed := [name for name, same in parts.items() if not same]:
        raise InputError(
            f"{folder} holds an unfinished run that differs in {' and '.join(changed)}: "
            f"repeat its command to resume it, {remedy}"
        )
