"""Progress bars and tables in the terminal."""

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from textwrap import TextWrapper
from typing import TYPE_CHECKING, Literal

from rich import box
from rich.cells import cell_len
from rich.progress import BarColumn, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.progress import Progress as Bars
from rich.table import Table
from rich.text import Text

from alloc_env.support.progress import Progress
from alloc_env.support.text import one_line
from experiments.cli.plain_letters import spelled
from experiments.cli.terminal import VERDICT_STYLES, console

if TYPE_CHECKING:
    from experiments.scoring.ranking.leaderboard import Leaderboard
    from experiments.scoring.varying import Varied

NO_BREAK = "\u00a0"
GAP = 2  # between columns
CONDUCT = ("σ", "audit", "fined", "σ_LB")  # the leaderboard's columns that a narrow terminal shows apart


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
    show_titled(board, labels=2, apart=CONDUCT)


def show_titled(result: "Leaderboard | Varied", *, labels: int, apart: Collection[str] = ()) -> None:
    """Its title, table and notes."""
    console().print(f"\n{one_line(result.title)}", style="bold", soft_wrap=True)
    show_table(result.rows(), labels=labels, apart=apart)
    show_notes(result.notes)


def show_table(rows: Sequence[Sequence[str]], *, labels: int, apart: Collection[str] = ()) -> None:
    """A header and rows, whose first `labels` cells say what each is about.

    No figure is ever cut. A terminal gets the columns that do not fit in a further table, with the labels
    again, starting with those whose headers are `apart`. A log gets one line a row however long.
    """
    out = console()
    header, *body = ([spelled(one_line(cell), out.encoding) for cell in row] for row in rows)
    if terminal := out.file.isatty():
        body = [[*row[:labels], *(cell.replace(", ", ",\n") for cell in row[labels:])] for row in body]
    columns = [
        [*header[k].split(), *"\n".join(row[k] for row in body).split("\n")] for k in range(len(header))
    ]
    widths = [max(map(cell_len, column), default=0) for column in columns]
    if terminal:
        widths[:labels] = (min(width, out.width // 3) for width in widths[:labels])
    else:
        widths = [max(width, cell_len(title)) for width, title in zip(widths, header, strict=True)]
        out.width = sum(widths) + GAP * len(widths)
    tables = list(_fitting(range(labels, len(header)), widths, labels, out.width))
    if tables[1:] and (later := [k for k, title in enumerate(rows[0]) if title in apart]):
        first = [k for k in range(labels, len(header)) if k not in later]
        tables = [shown for part in (first, later) for shown in _fitting(part, widths, labels, out.width)]
    for shown in tables:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, GAP - 1, 0, 0))
        for k in shown:
            side: Literal["left", "right"] = "left" if k < labels else "right"
            table.add_column(header[k], justify=side, overflow="fold", max_width=widths[k])
        for row in body:
            table.add_row(*(Text(row[k], "" if k < labels else _style(row[k])) for k in shown))
        out.print("", table)
    out.print()


def _fitting(figures: Sequence[int], widths: Sequence[int], labels: int, room: int) -> Iterator[list[int]]:
    """The columns of each table."""
    shown = list(range(labels))
    for k in figures:
        if len(shown) > labels and sum(widths[each] + GAP for each in shown) + widths[k] > room:
            yield shown
            shown = list(range(labels))
        shown.append(k)
    yield shown


def _style(cell: str) -> str:
    if "uses tolerance" in cell:
        return "yellow"
    return (VERDICT_STYLES | dict.fromkeys(("BREACH", "unranked", "no result"), "red")).get(
        cell.partition(",")[0], ""
    )


def show_notes(notes: Sequence[str]) -> None:
    """A terminal gets them wrapped between words, with later lines set in. A log gets a line for each."""
    out = console()
    wrapper = TextWrapper(out.width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)
    for note in (spelled(one_line(note), out.encoding) for note in notes):
        lines = wrapper.wrap(note.replace(" %", f"{NO_BREAK}%"))
        out.print("\n".join(lines).replace(NO_BREAK, " ") if out.file.isatty() else note, soft_wrap=True)


def show_rows(rows: Sequence[Mapping[str, object]]) -> None:
    """A table whose headers are the rows' keys."""
    table = Table(*(key.replace("_", " ") for key in rows[0]), box=box.SIMPLE_HEAD, pad_edge=False)
    for row in rows:
        table.add_row(*(f"{value:.6g}" if isinstance(value, float) else str(value) for value in row.values()))
    console().print(table)


def show_cells(computed: int, skipped: int, *, stderr: bool) -> None:
    console(stderr=stderr).print(f"\nCells computed: {computed}. Already finished: {skipped}.")


def show_files(*paths: Path, stderr: bool) -> None:
    console(stderr=stderr).print(one_line(f"Wrote {', '.join(map(str, paths))}"), soft_wrap=True)
