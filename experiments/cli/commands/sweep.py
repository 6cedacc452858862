"""`alloc-env sweep`: scenarios × routers × seeds."""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.options import (
    Done,
    FiguresOption,
    SchedulerOption,
    Status,
    WaitOption,
    WorkersOption,
    command,
)
from experiments.cli.terminal import show_files, show_lines, show_result

ReuseOption = Annotated[
    bool,
    typer.Option(
        "--reuse", help="Also keep finished cells of your own code: nothing that it reads has changed."
    ),
]


@command()
def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file that lists scenarios, routers and seeds.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder for results. By default, FILE's name under runs.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    wait: WaitOption = 30,
    reuse: ReuseOption = False,
    figures: FiguresOption = None,
) -> Done:
    """Train and evaluate scenarios × routers × seeds. A rerun skips the cells that cannot have changed.

    The reference of experiments.sweep describes the file, and what a rerun reuses. It writes report.html and
    leaderboard.csv. --json prints leaderboards, computed, skipped, failures, report, csv and figures.
    """
    from alloc_env.support.progress import reporter
    from experiments.output_files import OutputFolder
    from experiments.reports.leaderboard import REPORT_FILES, report_files
    from experiments.reports.page import Figures
    from experiments.sweeps import running

    folder = out or Path("runs", file.stem)
    report = OutputFolder(REPORT_FILES, folder)
    with tidying_up_on_sigterm():
        done = running.sweep(
            file,
            folder,
            workers=workers,
            scheduler=scheduler,
            wait=wait,
            progress=reporter(True),
            reuse=reuse,
        )
    page, table, *drawn = report.write(report_files(done.leaderboards, Figures(figures))).values()
    for board in done.leaderboards:
        show_result(board)
    show_cells(done.computed, done.skipped)
    show_files(page, table, *drawn)
    boards = [board.to_dict() for board in done.leaderboards]
    summary = vars(done) | {"leaderboards": boards, "report": str(page), "csv": str(table)}
    return Done(summary | {"figures": list(map(str, drawn))}, status_after(done.failures))


def show_cells(computed: int, skipped: int) -> None:
    show_lines("", f"Cells computed: {computed}. Already finished: {skipped}.")


def status_after(failures: Sequence[str]) -> Status:
    from alloc_env.support.text import one_line

    if not failures:
        return Status.DONE
    heading = "error: some cells failed, and a rerun tries them again:"
    print(heading, *map(one_line, failures), sep="\n  ", file=sys.stderr)
    return Status.REFUSED


class _Terminated(KeyboardInterrupt):
    pass


@contextmanager
def tidying_up_on_sigterm() -> Iterator[None]:
    """Unwind as for Ctrl-C, so that workers are gone before the command is."""

    def interrupt(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except KeyboardInterrupt as stop:
        print("Stopped. Finished cells are kept: repeat the command to go on.", file=sys.stderr)
        if isinstance(stop, _Terminated):
            raise typer.Exit(Status.TERMINATED) from None
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
