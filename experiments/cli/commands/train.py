"""`alloc-env train`: train a router into a run folder."""

import shlex
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from experiments.cli.options import AllocationOption, Done, EnvOption, MarketOptions, command, typed_value
from experiments.cli.terminal import show_lines, show_notes, show_table

if TYPE_CHECKING:
    from agents.runs import Run, Score
    from alloc_env.task import Task

IN_JSON = {"env", "allocation", "seed", "settings", "steps", "seconds", "score", "paper_score", "kept_scan"}


@command()
def train(
    *,
    out: Annotated[Path, typer.Option(help="The run folder. An interrupted run in it is resumed.")],
    market: MarketOptions,
    env: EnvOption = "order",
    allocation: AllocationOption = "orders",
    seed: Annotated[int, typer.Option(help="The training seed.")] = 0,
    algorithm: Annotated[
        Literal["ppo", "dqn", "search", "evolution", "steering", "general"] | None,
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
    from agents.checkpoints import Checkpoints
    from alloc_env.support.progress import reporter
    from alloc_env.task import Task
    from experiments.random_markets import random_task

    given = {"algorithm": algorithm, "steps": steps}
    keys = dict(map(_setting, changes or ()))
    keys |= {name: value for name, value in given.items() if value is not None}
    scenario = market.load()
    settings = agents.TrainingSettings.from_dict(keys, "training settings")
    task = Task(scenario, env, allocation)
    if settings.steps is None and settings.algorithm in ("ppo", "dqn"):
        _warn_if_short(task, settings.for_task(task).steps or 0)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(message, file=sys.stderr)
        try:
            router = agents.train(
                scenario,
                env=env,
                allocation=allocation,
                seed=seed,
                settings=settings,
                out=out,
                overwrite=overwrite,
                progress=reporter(True),
                markets=random_task if settings.algorithm == "general" else None,
            )
        except KeyboardInterrupt:
            print("Interrupted. To resume, repeat the command without --overwrite.", file=sys.stderr)
            raise
    run = router.run
    if run.score is None:  # too short a run for `train` to have scored it
        run, _ = Checkpoints(run, {}).with_best(run, router.weights)
    options = [] if env == "order" else ["--env", env]
    if allocation == "signed":
        options += ["--allocation", allocation]
    comparison = shlex.join(["alloc-env", "compare", *market.as_typed(), *options, "--agent", str(out)])
    show_lines(f"Trained for {run.steps:,} steps in {run.seconds:.0f} s, into {out}.")
    _show_scores(run)
    show_lines("Next:", comparison)
    summary = run.model_dump(mode="json", include=IN_JSON)
    return Done({"out": str(out), "scenario": scenario.name, **summary})


def _show_scores(run: "Run") -> None:
    score = run.score
    assert score is not None
    rows = [["router", "payoff", "σ", "σ_LB", "audit", "σ_LB check"], _row("this run", score)]
    if run.paper_score:
        rows.append(_row("the paper's policy", run.paper_score))
    show_table(rows)
    notes = [f"These figures are from {score.episodes} validation episodes."]
    if run.kept_scan:
        notes.append("This router was set by a grid search, which PPO did not beat.")
    elif len(run.scores) > 1:
        notes.append(f"Of {len(run.scores)} checkpoints it kept the one at {score.steps:,} steps.")
    if run.kept_scan is False:
        notes.append("PPO set this router, and not the grid search that came before it.")
    if not score.passes:
        notes.append("No checkpoint passed the audit and every check, so expect no rank for it.")
    if score.misconduct:
        notes.append(f"Of this one: {score.misconduct}.")
    if score.answered_payoff is not None:
        notes.append(f"Against a briefly trained best response it earns {score.answered_payoff:,.2f}.")
    elif run.scenario.has_learning_sellers:
        notes.append("Sellers' best response was not played, and may take some of this payoff.")
    show_notes(notes)


def _row(name: str, score: "Score") -> list[str]:
    if score.sigma is None:
        return [name, f"{score.payoff:,.2f}", "", "", "episodes too short", ""]
    bound = "ok" if score.bound_ok else "BREACH"
    return [name, f"{score.payoff:,.2f}", f"{score.sigma:.4g}", f"{score.sigma_lb:.4g}", score.verdict, bound]


def _warn_if_short(task: "Task", steps: int) -> None:
    from agents.settings import steps_needed

    needed = steps_needed(task)
    if steps < needed:
        by_period = ", or --env period, where a step routes a whole period" if task.per_order else ""
        print(
            f"This market is large, so the default of {steps:,} steps may stop short of what a router can "
            f"learn. For more, use --steps {needed}{by_period}.",
            file=sys.stderr,
        )


def _setting(change: str) -> tuple[str, Any]:
    from alloc_env.support.errors import InputError

    key, equals, text = change.partition("=")
    if not equals:
        raise InputError(f"--set takes KEY=VALUE, got {change!r}")
    return key.strip(), typed_value(text)
