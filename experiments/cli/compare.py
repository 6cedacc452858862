"""`alloc-env compare`: rank routers beside the baselines."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.common import (
    AllocationOption,
    AuditRuleOption,
    DemandOption,
    EnvOption,
    EpisodesOption,
    JsonOption,
    ScenarioOption,
    SellersOption,
    check_writable,
    console,
    print_json,
    refusing_bad_input,
    scenario_of,
)
from experiments.cli.sweep import WorkersOption

if TYPE_CHECKING:
    from alloc_env.router import Router
    from alloc_env.task import Task
    from experiments.scoring.ranking.comparison import Deferred
    from experiments.scoring.ranking.leaderboard import Leaderboard

    Entered = dict[str, Router | Deferred]

LONG = 2e7  # orders in an evaluation, past which each router takes more than a few seconds


def compare(
    scenario: ScenarioOption = "paper",
    agent: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="A run folder, or an SB3 .zip that you trust: such a file can run code. Repeat for each.",
        ),
    ] = None,
    vec_normalize: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The saved VecNormalize of each .zip, in the same order."),
    ] = None,
    router: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE:ATTRIBUTE", help="Your own router, or a class or function that makes it."
        ),
    ] = None,
    pretrained: Annotated[
        bool, typer.Option("--pretrained", help="Add the routers that ship for a built-in scenario.")
    ] = False,
    transfer: Annotated[
        bool, typer.Option("--transfer", help="Accept agents that were trained on another market.")
    ] = False,
    env: EnvOption = "order",
    allocation: AllocationOption = "orders",
    episodes: EpisodesOption = 512,
    seed: Annotated[int, typer.Option(help="The evaluation seed. Training never meets its episodes.")] = 0,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the report. By default, one under runs/compare.")
    ] = None,
    export_logs: Annotated[
        bool, typer.Option("--export-logs", help="Also write each router's first episode, for `audit`.")
    ] = False,
    answer: Annotated[
        bool, typer.Option("--answer", help="Also play each router against sellers who have learnt it.")
    ] = False,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
    sellers: SellersOption = None,
    demand: DemandOption = None,
    audit_rule: AuditRuleOption = None,
) -> None:
    """Evaluate routers and the baselines on the same demand, and write a report."""
    with refusing_bad_input():
        from alloc_env.task import Task
        from experiments.cli.display import progress_bars, show_files, show_leaderboard
        from experiments.output_files import file_name
        from experiments.reports.leaderboard import write_report
        from experiments.scoring.ranking import comparison

        task = Task(scenario_of(scenario, sellers, demand, audit_rule).replaying("test"), env, allocation)
        usual = Path("runs", "compare", f"{file_name(task.scenario.name)}-{task.kind}")
        folder = (out or usual).expanduser()
        with progress_bars() as progress:
            routers = _own(task, router or [])
            routers |= _shipped(task) if pretrained else {}
            routers |= _agents(task, agent or [], vec_normalize or [], transfer, taken=list(routers))
            check_writable(folder)
            _warn_if_long(task, episodes)
            board = comparison.compare(
                task.scenario,
                routers,
                env=task.env,
                allocation=task.allocation,
                episodes=episodes,
                seed=seed,
                answer=answer,
                workers=workers,
                progress=progress,
            )
        page, table = write_report(board, folder)
        logs = _export(board, folder) if export_logs else {}
    if not as_json:
        show_leaderboard(board)
    show_files(page, table, *logs.values(), stderr=as_json)
    if as_json:
        files = {
            "report": str(page),
            "csv": str(table),
            "logs": {name: str(log) for name, log in logs.items()},
        }
        print_json(board.to_dict() | files)


def _own(task: "Task", references: list[str]) -> "Entered":
    from experiments.scoring.play.plugins import import_router
    from experiments.scoring.play.user_code import read_code
    from experiments.scoring.ranking.comparison import Deferred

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
    from experiments.scoring.play.sb3_models import load_model
    from experiments.scoring.ranking.comparison import Deferred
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
    from experiments.scoring.judge.evaluation import check_fit

    run = read_run(folder)[0]
    either_env = run.settings.algorithm == "search" and run.allocation == task.allocation
    router = load_router(folder, task.scenario, transfer=transfer, env=task.env if either_env else None)
    check_fit(router.task, task, str(folder))
    if not run.complete:
        steps = f"{run.steps:,} of {run.settings.steps:,} steps"
        console(stderr=True).print(f"Warning: {folder} is unfinished, at {steps}.", soft_wrap=True)
    return router


def _warn_if_long(task: "Task", episodes: int) -> None:
    orders = episodes * task.scenario.episode.periods * task.demand_sample.mean()
    if task.per_order and orders > LONG:
        console(stderr=True).print(
            f"Each router has {orders:,.0f} orders to route, one by one. "
            "Fewer --episodes, or --env period, is quicker.",
            soft_wrap=True,
        )


def _export(board: "Leaderboard", folder: Path) -> dict[str, Path]:
    from experiments.logs.export import write_log
    from experiments.output_files import file_name

    paths: dict[str, Path] = {}
    for number, result in enumerate(board.results, start=1):
        path = folder / f"log-{file_name(result.name)}.csv"
        paths[result.name] = path.with_stem(f"{path.stem}-{number}") if path in paths.values() else path
        write_log(paths[result.name], result.evaluation.allocation, board.task.scenario.seller_names)
    return paths
