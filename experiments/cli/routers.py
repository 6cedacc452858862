"""The options that name routers, and the routers that they name."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from alloc_env.router import Router
    from alloc_env.task import Task
    from experiments.scoring.play.entrants import Entrant

    Entered = dict[str, Entrant]

BaselineOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="Play only the baselines named: uniform, offset-tracking, offset-tracking-tuned, lottery, "
        "random, feedback, lots or tailored. Repeat for each.",
    ),
]
AgentOption = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="PATH",
        help="A run folder, or an SB3 .zip that you trust: such a file can run code. Repeat for each.",
    ),
]
VecNormalizeOption = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="The saved VecNormalize of each .zip, in the same order."),
]
TransferOption = Annotated[
    bool, typer.Option("--transfer", help="Accept agents that were trained on another market.")
]


@dataclass(frozen=True)
class RouterOptions:
    agent: AgentOption = None
    vec_normalize: VecNormalizeOption = None
    router: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE:ATTRIBUTE",
            help="Your router, as file.py:Name or module:Name. A class or function is called with those of "
            "scenario, env and allocation that it takes. Its files are run again for each pass over the "
            "episodes, so load weights there, and do not train. Repeat for each.",
        ),
    ] = None
    pretrained: Annotated[
        bool, typer.Option("--pretrained", help="Add the routers that ship for a built-in scenario.")
    ] = False
    transfer: TransferOption = False

    def load(self, task: "Task", reserved: Sequence[str] = ()) -> "Entered":
        """The routers, by their names in tables. No agent gets a `reserved` name."""
        from experiments.scoring.play.entrants import Deferred, named_agents
        from experiments.scoring.play.snapshots import read_code
        from experiments.scoring.play.user_code import import_router
        from experiments.scoring.tuning.tuner import BASELINES

        routers: Entered = {}
        for name in self.router or ():
            code = read_code(name)
            routers[name] = Deferred(partial(import_router, code), task, code)
        if self.pretrained:
            routers |= _shipped(task)
        taken = [*BASELINES, *reserved, *routers]
        agents = named_agents(self.agent or [], self.vec_normalize or [], self.transfer, taken)
        for name, agent in agents.items():
            routers[name] = Deferred(agent.load, task) if agent.is_model else agent.load(task)
        return routers


def _shipped(task: "Task") -> "dict[str, Router]":
    """Those of PPO, search and evolution that ship for this market."""
    from agents.loading import SHIPPED, load_pretrained
    from alloc_env.support.errors import InputError

    routers: dict[str, Router] = {}
    for name in ("pretrained", "pretrained-search", "pretrained-evolution"):
        algorithm = SHIPPED[name]
        try:
            routers[name] = load_pretrained(
                task.scenario, env=task.env, allocation=task.allocation, algorithm=algorithm
            )
        except InputError:
            if not routers and algorithm == "search":
                raise
    return routers
