"""The routers that a user enters, by name, in a comparison, a backtest or the viewer."""

import copy
import hashlib
import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from alloc_env.router import Router, TaskRouter
from alloc_env.scenarios.user_code import UserCodeError
from alloc_env.support.errors import BadActionError, InputError
from alloc_env.support.settings import Settings
from alloc_env.task import Task
from alloc_env.wrappers.fresh_router import copied
from alloc_env.wrappers.model_router import router_for
from alloc_env.wrappers.relay import Wrap
from alloc_env.wrappers.trained_model import is_sb3
from experiments.scoring.play.sb3_models import load_model
from experiments.scoring.play.snapshots import Snapshot, running


@dataclass(frozen=True)
class Deferred:
    """In a router's place: how whichever process scores it can make it."""

    make: Callable[[Task], Router]
    task: Task
    code: Snapshot | None = None  # a user's, which `make` runs
    transfers: bool = False  # whether it may be for another market than the task's


Entrant = Router | Deferred


class Agent(Settings):
    """A run folder or a saved SB3 model, as `--agent` names one."""

    path: Path
    vec_normalize: Path | None = None
    transfer: bool = False

    @property
    def is_model(self) -> bool:
        return self.path.suffix.lower() == ".zip" and not self.path.is_dir()

    def digest(self) -> str:
        """Of its files as they are now."""
        from agents.runs import read_run

        if not self.is_model:
            return hashlib.sha256(read_run(self.path)[0].model_dump_json().encode()).hexdigest()
        try:
            contents = [path.read_bytes() for path in (self.path, self.vec_normalize) if path]
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        return hashlib.sha256(b"".join(contents)).hexdigest()

    def load(self, task: Task) -> Router:
        from agents.loading import load_router
        from agents.runs import read_run

        if self.is_model:
            model: Router = load_model(self.path, self.vec_normalize)
            return model
        run = read_run(self.path)[0]
        either_env = run.settings.algorithm not in ("ppo", "dqn")
        env = task.env if either_env and run.allocation == task.allocation else None
        router = load_router(self.path, task.scenario, transfer=self.transfer, env=env)
        with naming(str(self.path)):
            fitted = router.for_task(task)
        if not run.complete:
            steps = f"{run.steps:,} of {run.settings.steps:,} steps"
            print(f"Warning: {self.path} is unfinished, at {steps}.", file=sys.stderr)
        return fitted


def named_agents(
    paths: Sequence[Path], statistics: Sequence[Path], transfer: bool, taken: Collection[str]
) -> dict[str, Agent]:
    """Each is named by the last part of its path, or by all of it where that would be ambiguous."""
    models = [path for path in paths if Agent(path=path).is_model]
    if statistics and len(statistics) != len(models):
        raise InputError(f"give one --vec-normalize for each .zip: got {len(statistics)} for {len(models)}")
    statistics_of = dict(zip(models, statistics, strict=False))
    names = {path: Path(os.path.normpath(path.absolute())).name for path in paths}
    agents = {}
    for path, name in names.items():
        if [*taken, *names.values()].count(name) > 1:
            name = str(path) if len(path.parts) > 1 else f"./{path}"
        agents[name] = Agent(path=path, vec_normalize=statistics_of.get(path), transfer=transfer)
    return agents


def by_name(routers: Mapping[str, Any] | None, task: Task, wrap: Wrap | None) -> dict[str, Any]:
    """An argument `routers`, checked. The Stable-Baselines3 models among them are played under `wrap`."""
    routers = routers or {}
    if not isinstance(routers, Mapping):
        raise InputError(
            f"routers should map names to routers, as in {{'mine': router}}; got {routers!r:.60}"
        )
    entered = dict(routers)
    if wrap is not None:
        models = [name for name, router in routers.items() if is_sb3(router)]
        if not models:
            raise InputError(
                "`wrap` is for Stable-Baselines3's models: enter another as as_router(model, ..., wrap=...)"
            )
        for name in models:
            with naming(name):
                entered[name] = router_for(routers[name], task, wrap)
    return entered


@contextmanager
def made(entrant: Entrant) -> Iterator[Router]:
    """Its router, to be played within."""
    if isinstance(entrant, Deferred):
        with running(entrant.code):
            router = entrant.make(entrant.task)
            yield _transferring(router) if entrant.transfers else router
    else:
        yield entrant


@contextmanager
def afresh(entrant: Entrant) -> Iterator[Router]:
    """A router that remembers no other pass. A user's files are run again, which resets their own state."""
    with made(entrant) as router, copied(router) as fresh:
        yield fresh


def carried_over(entrant: Entrant, task: Task) -> Entrant:
    """The entrant, allowed into that task, whatever its own market."""
    if isinstance(entrant, Deferred):
        return replace(entrant, task=task, transfers=True)
    return _transferring(entrant)


def _transferring(router: Router) -> Router:
    if isinstance(router, TaskRouter):
        router = copy.copy(router)
        router.transfers = True
    return router


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Put `label` before a refusal's message. A fault in a user's code keeps its kind and its cause."""
    try:
        yield
    except InputError as error:
        kind = type(error) if isinstance(error, BadActionError | UserCodeError) else InputError
        raise kind(f"{label}: {error}") from error.__cause__
