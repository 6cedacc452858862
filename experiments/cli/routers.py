"""The options that name routers, and the routers that they name."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.terminal import console

if TYPE_CHECKING:
    from alloc_env.router import Router
    from alloc_env.task import Task
    from experiments.scoring.play.entrants import Entrant

    Entered = dict[str, Entrant]

BaselineOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Play only these baselines, such as lottery or lots. Repeat for each."),
]


@dataclass(frozen=True)
class RouterOptions:
    agent: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="A run folder, or an SB3 .zip that you trust: such a file can run code. Repeat for each.",
        ),
    ] = None
    vec_normalize: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The saved VecNormalize of each .zip, in the same order."),
    ] = None
    router: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE:ATTRIBUTE", help="Your own router, or a class or function that makes it."
        ),
    ] = None
    pretrained: Annotated[
        bool, typer.Option("--pretrained", help="Add the routers that ship for a built-in scenario.")
    ] = False
    transfer: Annotated[
        bool, typer.Option("--transfer", help="Accept agents that were trained on another market.")
    ] = False

    def load(self, task: "Task", reserved: Sequence[str] = ()) -> "Entered":
        """The routers, by their names in tables. No agent gets a `reserved` name."""
        routers = _own(task, self.router or []) | (_shipped(task) if self.pretrained else {})
        taken = [*reserved, *routers]
        return routers | _agents(task, self.agent or [], self.vec_normalize or [], self.transfer, taken)


def _own(task: "Task", references: list[str]) -> "Entered":
    from experiments.scoring.play.entrants import Deferred
    from experiments.scoring.play.plugins import import_router
    from experiments.scoring.play.user_code import read_code

    read = {reference: read_code(reference) for reference in references}
    return {
        name: Deferred(partial(import_router, name, task, code=code), code) for name, code in read.items()
    }


def _shipped(task: "Task") -> "dict[str, Router]":
    """PPO's router and the searched one, or the one of them that ships for this market."""
    from agents.loading import SHIPPED, load_pretrained
    from alloc_env.support.errors import InputError

    routers: dict[str, Router] = {}
    for name, algorithm in SHIPPED.items():
        try:
            routers[name] = load_pretrained(
                task.scenario, env=task.env, allocation=task.allocation, algorithm=algorithm
            )
        except InputError:
            if not routers and algorithm == "search":
                raise
    return routers


def _agents(
    task: "Task", paths: list[Path], statistics: list[Path], transfer: bool, taken: list[str]
) -> "Entered":
    """Each is named by the last part of its path, or by all of it where that would be ambiguous."""
    from alloc_env.support.errors import InputError
    from experiments.scoring.play.entrants import Deferred
    from experiments.scoring.play.sb3_models import load_model
    from experiments.scoring.tuning.tuner import BASELINES

    models = [path for path in paths if path.suffix.lower() == ".zip" and not path.is_dir()]
    if statistics and len(statistics) != len(models):
        raise InputError(f"give one --vec-normalize for each .zip: got {len(statistics)} for {len(models)}")
    names = {path: Path(os.path.normpath(path.absolute())).name for path in paths}
    taken, routers = [*BASELINES, *taken, *names.values()], {}
    for path, name in names.items():
        whole = str(path) if len(path.parts) > 1 else f"./{path}"
        routers[name if taken.count(name) == 1 else whole] = (
            Deferred(partial(load_model, path, statistics[models.index(path)] if statistics else None))
            if path in models
            else _trained(task, path, transfer)
        )
    return routers


def _trained(task: "Task", folder: Path, transfer: bool) -> "Router":
    from agents import load_router
    from agents.runs import read_run
    from experiments.scoring.play.entrants import naming

    run = read_run(folder)[0]
    either_env = (
        run.settings.algorithm in ("search", "steering", "general") and run.allocation == task.allocation
    )
    router = load_router(folder, task.scenario, transfer=transfer, env=task.env if either_env else None)
    with naming(str(folder)):
        router = router.for_task(task)
    if not run.complete:
        steps = f"{run.steps:,} of {run.settings.steps:,} steps"
        console(stderr=True).print(f"Warning: {folder} is unfinished, at {steps}.", soft_wrap=True)
    return router
