"""`alloc-env compare`: rank routers beside the baselines."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli.market import MarketOptions
from experiments.cli.option_groups import with_groups
from experiments.cli.options import AllocationOption, EnvOption, EpisodesOption, JsonOption, WorkersOption
from experiments.cli.refusals import check_writable, refusing_bad_input
from experiments.cli.routers import BaselineOption, RouterOptions
from experiments.cli.terminal import console, print_json
from experiments.cli.vary_option import VaryOption, at_each_value, settings_of

if TYPE_CHECKING:
    from alloc_env.task import Task
    from experiments.scoring.ranking.leaderboard import Leaderboard

LONG = 2e7  # orders in an evaluation, past which each router takes more than a few seconds


@with_groups()
def compare(
    *,
    market: MarketOptions,
    entered: RouterOptions,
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
    baseline: BaselineOption = None,
    vary: VaryOption = None,
) -> None:
    """Evaluate routers and the baselines on the same demand, and write a report."""
    with refusing_bad_input():
        from alloc_env.task import Task
        from experiments.cli.display import progress_bars, show_files, show_leaderboard, show_titled
        from experiments.output_files import file_name
        from experiments.reports.leaderboard import write_report
        from experiments.scoring.ranking import comparison
        from experiments.scoring.varying import running

        task = Task(market.load().replaying("test"), env, allocation)
        usual = Path("runs", "compare", f"{file_name(task.scenario.name)}-{task.kind}")
        folder = (out or usual).expanduser()
        with progress_bars() as progress:
            routers = entered.load(task)
            check_writable(folder)
            _warn_if_long(task, episodes)
            options: dict[str, Any] = {
                "env": env,
                "allocation": allocation,
                "episodes": episodes,
                "seed": seed,
                "baselines": baseline or None,
                "answer": answer,
                "workers": workers,
                "progress": progress,
            }
            varied = None
            if vary:
                varied = running.vary(
                    task.scenario, settings_of(vary), at_each_value(routers, task), **options
                )
            as_it_is = (
                point.board for point in (varied.points if varied else ()) if point.board.task == task
            )
            board = next(as_it_is, None) or comparison.compare(task.scenario, routers, **options)
        page, table = write_report([varied, board] if varied else board, folder)
        logs = _export(board, folder) if export_logs else {}
    files = {"report": page, "csv": table}
    files |= {"varied_csv": folder / "varied.csv", "varied_plot": folder / "varied.png"} if varied else {}
    if not as_json:
        show_leaderboard(board)
        if varied:
            show_titled(varied, labels=len(varied.keys) + 1)
    show_files(*files.values(), *logs.values(), stderr=as_json)
    if as_json:
        paths = {key: str(path) for key, path in files.items()}
        written = {"logs": {name: str(log) for name, log in logs.items()}}
        print_json(board.to_dict() | (varied.to_dict() if varied else {}) | paths | written)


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
