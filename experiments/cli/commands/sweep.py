"""`alloc-env sweep`: scenarios × routers × seeds."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.crashes import tidying_up_on_sigterm
from experiments.cli.options import JsonOption, SchedulerOption, WaitOption, WorkersOption
from experiments.cli.refusals import refuse_failures, refusing_bad_input
from experiments.cli.terminal import print_json

ReuseOption = Annotated[
    bool,
    typer.Option(
        "--reuse", help="Also keep finished cells of your own code: nothing that it reads has changed."
    ),
]


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file that lists scenarios, routers and seeds.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder for results. By default, FILE's name under runs.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    wait: WaitOption = 30,
    as_json: JsonOption = False,
    reuse: ReuseOption = False,
) -> None:
    """Train and evaluate scenarios × routers × seeds. A rerun skips the cells that cannot have changed."""
    with refusing_bad_input():
        from experiments.cli.display import progress_bars, show_cells, show_files, show_leaderboard
        from experiments.output_files import OutputFolder
        from experiments.reports.leaderboard import REPORT_FILES, report_files
        from experiments.sweeps import running

        folder = out or Path("runs", file.stem)
        report = OutputFolder(REPORT_FILES, folder)
        with tidying_up_on_sigterm(), progress_bars() as progress:
            done = running.sweep(
                file, folder, workers=workers, scheduler=scheduler, wait=wait, progress=progress, reuse=reuse
            )
        page, table = report.write(report_files(done.leaderboards)).values()
        for board in () if as_json else done.leaderboards:
            show_leaderboard(board)
        show_cells(done.computed, done.skipped, stderr=as_json)
        show_files(page, table, stderr=as_json)
        if as_json:
            boards = [board.to_dict() for board in done.leaderboards]
            print_json(vars(done) | {"leaderboards": boards, "report": str(page), "csv": str(table)})
        refuse_failures(done.failures)
