"""`alloc-env train`: train a router into a run folder."""

import shlex
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from experiments.cli.options import AllocationOption, Done, EnvOption, MarketOptions, command, typed_value
from experiments.cli.terminal import show_lines

if TYPE_CHECKING:
    from alloc_env.task import Task


@command()
def train(
    *,
    out: Annotated[Path, typer.Option(help="The run folder. An interrupted run in it is resumed.")],
    market: MarketOptions,
    env: EnvOption = "order",
    allocation: AllocationOption = "orders",
    seed: Annotated[int, typer.Option(help="The training seed.")] = 0,
    algorithm: Annotated[
        Literal["ppo", "dqn", "search", "steering", "general"] | None,
        typer.Option(
            help="By default ppo, masked where there are capacities. Search and steering need no theory. "
            "General steers on random markets, whatever the scenario."
        ),
    ] = None,
    steps: Annotated[int | None, typer.Option(help="By default, chosen for the scenario.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any training setting, such as shaping=false."),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace the folder's run: a finished one once the new one ends."),
    ] = False,
) -> Done:
    """Train a router, on one core."""
    import agents
    from alloc_env.support.progress import reporter
    from alloc_env.task import Task
    from experiments.random_markets import random_task

    given = {"algorithm": algorithm, "steps": steps}
    keys = dict(map(_setting, changes or ()))
    keys |= {name: value for name, value in given.items() if value is not None}
    scenario = market.load()
    settings = agents.TrainingSettings.from_dict(keys, "training settings")
    task = Task(scenario, env, allocation)
    chosen = settings.steps is None and settings.algorithm in ("ppo", "dqn")
    if chosen and (short := _shortfall(task, settings.for_task(task).steps or 0)):
        print(short, file=sys.stderr)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(message, file=sys.stderr)
        try:
            run = agents.train(
                scenario,
                env=env,
                allocation=allocation,
                seed=seed,
                settings=settings,
                out=out,
                overwrite=overwrite,
                progress=reporter(True),
                markets=random_task if settings.algorithm == "general" else None,
            ).run
        except KeyboardInterrupt:
            print("Interrupted. To resume, repeat the command without --overwrite.", file=sys.stderr)
            raise
    options = {
        "order": [],
        "period": ["--env", "period"],
        "signed": ["--env", "period", "--allocation", "signed"],
    }
    comparison = shlex.join(
        ["alloc-env", "compare", *market.as_typed(), *options[run.task.kind], "--agent", str(out)]
    )
    show_lines(f"Trained for {run.steps:,} steps in {run.seconds:.0f} s, into {out}. Next:", comparison)
    summary = run.model_dump(
        mode="json", include={"env", "allocation", "seed", "settings", "steps", "seconds"}
    )
    return Done({"out": str(out), "scenario": scenario.name, **summary})


def _shortfall(task: "Task", steps: int) -> str | None:
    from agents.settings import steps_needed

    if steps >= (needed := steps_needed(task)):
        return None
    remedy = f"--steps {needed}" + (", or --env period, where a step routes a whole period" * task.per_order)
    return (
        f"This market is large, so the default of {steps:,} steps may stop short of what a router can "
        f"learn. For more, use {remedy}."
    )


def _setting(change: str) -> tuple[str, Any]:
    from alloc_env.support.errors import InputError

    key, equals, text = change.partition("=")
    if not equals:
        raise InputError(f"--set takes KEY=VALUE, got {change!r}")
    return key.strip(), typed_value(text)
