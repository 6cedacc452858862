"""`alloc-env compare`: rank routers beside the baselines."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli.options import (
    AllocationOption,
    Done,
    EnvOption,
    EpisodesOption,
    FiguresOption,
    MarketOptions,
    WorkersOption,
    command,
    typed_value,
)
from experiments.cli.routers import BaselineOption, RouterOptions
from experiments.cli.terminal import show_files, show_result

if TYPE_CHECKING:
    from alloc_env.task import Task

COMMA_BETWEEN_VALUES = re.compile(r",(?![^\[]*\])")
LONG = 2e7  # orders in an evaluation, past which each router takes more than a few seconds


@command()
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
    figures: FiguresOption = None,
    export_logs: Annotated[
        bool, typer.Option("--export-logs", help="Also write each router's first episode, for `audit`.")
    ] = False,
    answer: Annotated[
        bool | None,
        typer.Option(
            "--answer/--no-answer",
            help="Also play each router against sellers' best response to it. With adaptive or your own "
            "sellers that is the default, and the lower payoff ranks.",
        ),
    ] = None,
    workers: WorkersOption = None,
    baseline: BaselineOption = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C",
            help="Also compare at each value of a scenario's key, such as storage_fee=2,3. "
            "Several move together. It adds varied.csv and varied.png.",
        ),
    ] = None,
) -> Done:
    """Score routers and the baselines on the same demand, and write report.html and leaderboard.csv.

    --json prints the keys of Leaderboard.to_dict, and the paths report, csv, logs and figures. --vary adds
    varied, varied_csv and varied_plot.
    """
    from alloc_env.task import Task
    from experiments.logs.export import log_csv
    from experiments.output_files import OutputFolder, file_name
    from experiments.reports.leaderboard import REPORT_FILES, VARIED_FILES, report_files
    from experiments.reports.page import Figures
    from experiments.scoring import varying
    from experiments.scoring.ranking import comparison
    from experiments.scoring.tuning.tuner import BASELINES

    task = Task(market.load().replaying("test"), env, allocation)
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
        "progress": True,
    }
    varied = None
    if vary:
        varied = varying.vary(task.scenario, settings_of(vary), routers, **options)
    as_it_is = (point.board for point in (varied.points if varied else ()) if point.board.task == task)
    board = next(as_it_is, None) or comparison.compare(task.scenario, routers, **options)
    drawn = Figures(figures)
    contents = report_files([varied, board] if varied else board, drawn)
    for result in board.results if export_logs else ():
        contents[log_names[result.name]] = log_csv(result.evaluation.allocation, task.scenario.seller_names)
    written = output.write(contents)
    show_result(board)
    if varied:
        show_result(varied, labels=len(varied.keys) + 1)
    show_files(*written.values())
    keys = zip(("report", "csv", "varied_csv", "varied_plot"), REPORT_FILES + VARIED_FILES, strict=True)
    paths = {key: str(written[name]) for key, name in keys if name in written}
    logs = {router: str(written[name]) for router, name in log_names.items() if name in written}
    further = {"logs": logs, "figures": [str(written[name]) for name in drawn.files]}
    return Done(board.to_dict() | (varied.to_dict() if varied else {}) | paths | further)


def _warn_if_long(task: "Task", episodes: int) -> None:
    orders = episodes * task.scenario.episode.periods * task.demand_sample.mean()
    if task.per_order and orders > LONG:
        print(
            f"Each router has {orders:,.0f} orders to route, one by one. "
            "Fewer --episodes, or --env period, is quicker.",
            file=sys.stderr,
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


def settings_of(options: list[str]) -> dict[str, list[Any]]:
    from alloc_env.support.errors import InputError

    settings: dict[str, list[Any]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        values = [value.strip() for value in COMMA_BETWEEN_VALUES.split(text)]
        if not (key and all(values)):
            raise InputError(f"--vary takes KEY=A,B,C, as in storage_fee=2,2.5,3; got {option!r}")
        if key in settings:
            raise InputError(f"{key} is varied twice")
        settings[key] = [typed_value(value) for value in values]
    return settings
