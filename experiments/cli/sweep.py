"""`alloc-env sweep`: scenarios × routers × seeds."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.common import JsonOption, console, print_json, refusing_bad_input


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file that lists scenarios, routers and seeds.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder for results. By default, FILE's name under runs.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Local processes. By default, one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler instead.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Train and evaluate scenarios × routers × seeds. Finished cells are skipped on a rerun."""
    with refusing_bad_input():
        from alloc_env.errors import InputError
        from experiments.cli.display import progress_bars, show_files, show_leaderboard
        from experiments.reports.leaderboard import write_report
        from experiments.sweeps import running

        folder = out or Path("runs", file.stem)
        with progress_bars() as progress:
            done = running.sweep(file, folder, workers=workers, scheduler=scheduler, progress=progress)
        for board in () if as_json else done.leaderboards:
            show_leaderboard(board)
        page, table = write_report(done.leaderboards, folder)
        console(stderr=as_json).print(f"\nCells computed: {done.computed}. Already finished: {done.skipped}.")
        show_files(page, table, stderr=as_json)
        if as_json:
            boards = [board.to_dict() for board in done.leaderboards]
            print_json(vars(done) | {"leaderboards": boards, "report": str(page), "csv": str(table)})
        if done.failures:
            raise InputError(
                "\n  ".join(["some cells failed, and a rerun tries them again:", *done.failures])
            )
