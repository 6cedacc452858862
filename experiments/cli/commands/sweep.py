"""`alloc-env sweep`: scenarios × routers × seeds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.common import JsonOption, check_writable, console, print_json, refusing_bad_input
from experiments.cli.crashes import tidying_up_on_sigterm

WorkersOption = Annotated[
    int | None, typer.Option(help="Local processes. By default, one a core; 1 starts none.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
]
WaitOption = Annotated[
    float, typer.Option(metavar="SECONDS", help="How long the scheduler may be without workers.")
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
) -> None:
    """Train and evaluate scenarios × routers × seeds. Finished cells are skipped on a rerun."""
    with refusing_bad_input():
        from experiments.cli.display import progress_bars, show_files, show_leaderboard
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


def show_cells(computed: int, skipped: int, *, stderr: bool) -> None:
    console(stderr=stderr).print(f"\nCells computed: {computed}. Already finished: {skipped}.")


def refuse_failures(failures: Sequence[str]) -> None:
    from alloc_env.support.errors import InputError
    from alloc_env.support.text import one_line

    if failures:
        lines = ["some cells failed, and a rerun tries them again:", *map(one_line, failures)]
        raise InputError("\n  ".join(lines))
