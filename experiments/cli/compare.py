"""`alloc-env compare`: rank routers beside the baselines."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.common import (
    AllocationOption,
    EnvOption,
    EpisodesOption,
    JsonOption,
    ScenarioOption,
    check_writable,
    console,
    print_json,
    refusing_bad_input,
)

if TYPE_CHECKING:
    from alloc_env.router import Router
    from alloc_env.task import Task
    from experiments.scoring.leaderboard import Leaderboard

LONG = 2e7  # orders in an evaluation, past which each router takes more than a few seconds


def compare(
    scenario: ScenarioOption = "paper",
    agent: Annotated[
        list[Path] | None, typer.Option(metavar="DIR", help="A run folder. Repeat for each.")
    ] = None,
    router: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE:ATTRIBUTE", help="Your own router, or a class or function that makes it."
        ),
    ] = None,
    pretrained: Annotated[
        bool, typer.Option("--pretrained", help="Add the router that ships for a built-in scenario.")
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
    as_json: JsonOption = False,
) -> None:
    """Evaluate routers and the baselines on the same demand, and write a report."""
    with refusing_bad_input():
        from alloc_env.scenarios import load_scenario
        from alloc_env.task import Task
        from experiments.cli.display import progress_bars, show_files, show_leaderboard
        from experiments.output_files import file_name
        from experiments.reports.leaderboard import write_report
        from experiments.scoring import comparison

        task = Task(load_scenario(scenario).replaying("test"), env, allocation)
        folder = out or Path("runs", "compare", f"{file_name(task.scenario.name)}-{task.kind}")
        with progress_bars() as progress:
            routers = _routers(task, agent or [], router or [], pretrained, transfer)
            check_writable(folder)
            _warn_if_long(task, episodes)
            board = comparison.compare(
                task.scenario,
                routers,
                env=task.env,
                allocation=task.allocation,
                episodes=episodes,
                seed=seed,
                progress=progress,
            )
        if not as_json:
            show_leaderboard(board)
        page, table = write_report(board, folder)
        logs = _export(board, folder) if export_logs else {}
    show_files(page, table, *logs.values(), stderr=as_json)
    if as_json:
        files = {
            "report": str(page),
            "csv": str(table),
            "logs": {name: str(log) for name, log in logs.items()},
        }
        print_json(board.to_dict() | files)


def _routers(
    task: "Task", folders: list[Path], references: list[str], pretrained: bool, transfer: bool
) -> "dict[str, Router]":
    """A folder is named by its last part, or by its whole path where that would be ambiguous."""
    import agents
    from experiments.scoring.evaluation import check_fit
    from experiments.scoring.plugins import import_router
    from experiments.scoring.tuning import BASELINES

    routers: dict[str, Router] = {reference: import_router(reference, task) for reference in references}
    if pretrained:
        routers["pretrained"] = agents.load_pretrained(
            task.scenario, env=task.env, allocation=task.allocation
        )
    names = {folder: Path(os.path.normpath(folder.absolute())).name for folder in folders}
    taken = [*BASELINES, *routers, *names.values()]
    for folder, name in names.items():
        loaded = agents.load_router(folder, task.scenario, transfer=transfer)
        check_fit(loaded.task, task, str(folder))
        if not loaded.run.complete:
            steps = f"{loaded.run.steps:,} of {loaded.run.settings.steps:,} steps"
            console(stderr=True).print(f"Warning: {folder} is unfinished, at {steps}.", soft_wrap=True)
        path = str(folder) if len(folder.parts) > 1 else f"./{folder}"
        routers[name if taken.count(name) == 1 else path] = loaded
    return routers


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
