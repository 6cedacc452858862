"""Progress bars and tables in the terminal."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.progress import BarColumn, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bars
from rich.table import Column, Table
from rich.text import Text

from alloc_env.progress import Progress
from alloc_env.text import one_line
from experiments.cli.common import VERDICT_STYLES, console

if TYPE_CHECKING:
    from experiments.scoring.leaderboard import Leaderboard


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for each label on standard error. A log file gets a line for each half of the work instead."""
    label_column = TextColumn("{task.description}", markup=False)
    columns = label_column, BarColumn(), TaskProgressColumn(), TimeRemainingColumn(elapsed_when_finished=True)
    log = console(stderr=True)
    bars = Bars(*columns, console=log, redirect_stdout=False)
    tasks: dict[str, TaskID] = {}
    logged: set[tuple[str, int]] = set()

    def report(label: str, done: float) -> None:
        if log.is_terminal:
            if label not in tasks:
                bars.start()
                tasks[label] = bars.add_task(one_line(label), total=1.0)
            bars.update(tasks[label], completed=done)
        elif (label, half := int(2 * done)) not in logged:
            logged.add((label, half))
            log.print(f"{one_line(label)}: {100 * done:.0f} %")

    try:
        with redirect_stdout(sys.stderr):  # a user's router may print, and must not spoil --json
            yield report
    finally:
        if tasks:
            bars.stop()


def show_leaderboard(board: "Leaderboard") -> None:
    (_, name, *figures), *rows = board.rows()
    columns = (Column(header, justify="right", no_wrap=header != "gain share") for header in figures)
    table = Table("", Column(name, overflow="fold"), *columns, box=box.SIMPLE_HEAD, pad_edge=False)
    table.collapse_padding = True
    for row in rows:
        styles = VERDICT_STYLES | {"BREACH": "red"}
        table.add_row(row[0], Text(one_line(row[1])), *(Text(cell, styles.get(cell, "")) for cell in row[2:]))
    out = console()
    out.print(f"\n{one_line(board.title)}", style="bold", soft_wrap=True)
    out.print(table)
    for note in board.notes:
        out.print(one_line(note), soft_wrap=True)


def show_rows(rows: Sequence[Mapping[str, object]]) -> None:
    """A table whose headers are the rows' keys."""
    table = Table(*(key.replace("_", " ") for key in rows[0]), box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*(f"{value:.6g}" if isinstance(value, float) else str(value) for value in row.values()))
    console().print(table)


def show_files(*paths: Path, stderr: bool) -> None:
    console(stderr=stderr).print(one_line(f"Wrote {', '.join(map(str, paths))}"), soft_wrap=True)
