"""`alloc-env sweep`: scenarios × routers × seeds."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.crashes import tidying_up_on_sigterm
from experiments.cli.options import JsonOption, SchedulerOption, WaitOption, WorkersOption
from experiments.cli.refusals import check_writable, refuse_failures, refusing_bad_input
from experiments.cli.terminal import print_json


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file that lists scenarios, routers and seeds.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder for results. By default, FILE's name under runs.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    wait: WaitOption = 30,
    as_json: JsonOption = False,
) -> None:
    """Train and evaluate scenarios × routers × seeds. Finished cells are skipped on a rerun."""
    with refusing_bad_input():
        from experiments.cli.display import progress_bars, show_cells, show_files, show_leaderboard
        from experiments.reports.leaderboard import write_report
        from experiments.sweeps import running

        check_writable(folder := (out or Path("runs", file.stem)).expanduser())
        with tidying_up_on_sigterm(), progress_bars() as progress:
            done = running.sweep(
                file, folder, workers=workers, scheduler=scheduler, wait=wait, progress=progress
            )
        page, table = write_report(done.leaderboards, folder)
        for board in () if as_json else done.leaderboards:
            show_leaderboard(board)
        show_cells(done.computed, done.skipped, stderr=as_json)
        show_files(page, table, stderr=as_json)
        if as_json:
            boards = [board.to_dict() for board in done.leaderboards]
            print_json(vars(done) | {"leaderboards": boards, "report": str(page), "csv": str(table)})
        refuse_failures(done.failures)
