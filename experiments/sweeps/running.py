"""Compute a sweep's unfinished cells, and rank the results of each market."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from numbers import Real
from pathlib import Path

from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.progress import Progress, silent
from experiments.processes import cores
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.sweeps import local
from experiments.sweeps.cells import Cell, Failure, Finished
from experiments.sweeps.cluster import on_cluster
from experiments.sweeps.plan import read_cells
from experiments.sweeps.storage import StoredCell, store, stored
from experiments.sweeps.upgrade import upgrade_notes, with_earlier_training

WAIT_SECONDS = 30.0

Executor = Callable[[Sequence[Cell]], Finished]


@dataclass(frozen=True)
class Sweep:
    leaderboards: Sequence[Leaderboard]  # one for each scenario that has a result
    computed: int
    skipped: int
    failures: Sequence[str]


def sweep(
    file: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    progress: Progress = silent,
) -> Sweep:
    """Run a sweep file into the folder `out`, skipping the cells that are finished there.

    `workers` is the number of local processes, by default one a core; 1 uses this process. `scheduler` is the
    address of a Dask scheduler, whose workers need alloc-env and no shared disk; it may be without any for
    `wait` seconds. No failed cell stops others.
    """
    executor = executor_for(workers, scheduler, wait)
    return run_cells(read_cells(Path(file).expanduser()), Path(out).expanduser(), executor, progress)[0]


def executor_for(workers: int | None, scheduler: str | None, wait: float) -> Executor:
    if workers is not None and scheduler is not None:
        raise InputError("give `workers` for local processes or `scheduler` for a cluster, not both")
    if not (isinstance(wait, Real | float) and wait >= 0):
        raise InputError(f"wait should be a number of seconds, 0 or more, got {wait!r}")
    if scheduler:
        return partial(on_cluster, address=scheduler, wait=wait)
    processes = cores() if workers is None else whole_number("workers", workers, least=1)
    return local.in_this_process if workers == 1 else partial(local.in_processes, processes=processes)


def run_cells(
    cells: Sequence[Cell],
    folder: Path,
    executor: Executor,
    progress: Progress,
    known: Mapping[Cell, StoredCell] | None = None,
) -> tuple[Sweep, dict[Cell, Failure]]:
    """Each cell that is not `known` is stored as it ends. Those that train go first, as they take longest."""
    records = {cell: (known or {}).get(cell) or stored(cell, folder) for cell in cells}
    pending = [with_earlier_training(cell, folder) for cell in cells if records[cell] is None]
    skipped, failures = len(cells) - len(pending), {}
    if pending:
        folder.mkdir(parents=True, exist_ok=True)
        progress("cells", skipped / len(cells))
        with closing(executor(sorted(pending, key=lambda cell: cell.seed is None))) as finished:
            for done, (cell, outcome) in enumerate(finished, start=skipped + 1):
                if isinstance(outcome, Failure):
                    failures[cell] = outcome
                else:
                    store(cell, folder, outcome)
                    records[cell] = stored(cell, folder)
                progress("cells", done / len(cells))
    notes = {cell: f"{cell} failed: {failures[cell].cause}" for cell in cells if cell in failures}
    boards = _leaderboards(records, notes, folder)
    return Sweep(boards, len(pending) - len(failures), skipped, list(notes.values())), failures


def _leaderboards(
    records: Mapping[Cell, StoredCell | None], failures: Mapping[Cell, str], folder: Path
) -> list[Leaderboard]:
    boards = []
    for task, group in groupby(records, key=lambda cell: cell.task):
        own = list(group)
        if found := {cell: record for cell in own if (record := records[cell])}:
            notes = [*(failures[cell] for cell in own if cell in failures), *upgrade_notes(found, folder)]
            boards.append(
                Leaderboard(task, [each.result for each in found.values()], own[0].evaluation_seed, notes)
            )
    return boards
