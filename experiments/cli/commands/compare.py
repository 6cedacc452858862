"""`alloc-env compare`: rank routers beside the baselines."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli.market import MarketOptions
from experiments.cli.option_groups import with_groups
from experiments.cli.options import AllocationOption, EnvOption, EpisodesOption, JsonOption, WorkersOption
from experiments.cli.refusals import refusing_bad_input
from experiments.cli.routers import BaselineOption, RouterOptions
from experiments.cli.terminal import console, print_json
from experiments.cli.vary_option import VaryOption, at_each_value, settings_of

if TYPE_CHECKING:
    from alloc_env.task import Task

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
        from experiments.logs.export import log_csv
        from experiments.output_files import OutputFolder, file_name
        from experiments.reports.leaderboard import REPORT_FILES, VARIED_FILES, report_files
        from experiments.scoring import varying
        from experiments.scoring.ranking import comparison
        from experiments.scoring.tuning.tuner import BASELINES

        task = Task(market.load().replaying("test"), env, allocation)
        with progress_bars() as progress:
            routers = entered.load(task)
            log_names = _log_names([*routers, *(baseline or BASELINES)] if export_logs else [])
            output = OutputFolder(
                [*REPORT_FILES, *(VARIED_FILES if vary else ()), *log_names.values()],
                out,
                default=Path("runs", "compare", f"{file_name(task.scenario.name)}-{task.kind}"),
                settings=(task.scenario.model_dump_json(), entered, episodes, seed, answer, baseline, vary),
            )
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
                varied = varying.vary(
                    task.scenario, settings_of(vary), at_each_value(routers, task), **options
                )
            as_it_is = (
                point.board for point in (varied.points if varied else ()) if point.board.task == task
            )
            board = next(as_it_is, None) or comparison.compare(task.scenario, routers, **options)
        contents = report_files([varied, board] if varied else board)
        for result in board.results if export_logs else ():
            contents[log_names[result.name]] = log_csv(
                result.evaluation.allocation, task.scenario.seller_names
            )
        written = output.write(contents)
    keys = zip(("report", "csv", "varied_csv", "varied_plot"), REPORT_FILES + VARIED_FILES, strict=True)
    if not as_json:
        show_leaderboard(board)
        if varied:
            show_titled(varied, labels=len(varied.keys) + 1)
    show_files(*written.values(), stderr=as_json)
    if as_json:
        paths = {key: str(written[name]) for key, name in keys if name in written}
        logs = {router: str(written[name]) for router, name in log_names.items() if name in written}
        print_json(board.to_dict() | (varied.to_dict() if varied else {}) | paths | {"logs": logs})


def _warn_if_long(task: "Task", episodes: int) -> None:
    orders = episodes * task.scenario.episode.periods * task.demand_sample.mean()
    if task.per_order and orders > LONG:
        console(stderr=True).print(
            f"Each router has {orders:,.0f} orders to route, one by one. "
            "Fewer --episodes, or --env period, is quicker.",
            soft_wrap=True,
        )


def _log_names(routers: list[str]) -> dict[str, str]:
    """A file for each router, also where names differ only in case or in signs that a path cannot have."""
    from experiments.output_files import file_name

    names: dict[str, str] = {}
    for number, router in enumerate(dict.fromkeys(routers), start=1):
        stem = f"log-{file_name(router)}"
        while f"{stem}.csv".lower() in map(str.lower, names.values()):
            stem += f"-{number}"
        names[router] = f"{stem}.csv"
    return names
