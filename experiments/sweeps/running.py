"""Compute a sweep's unfinished cells, on local processes or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from alloc_env.errors import InputError, whole_number
from alloc_env.progress import Progress, silent
from experiments.scoring.leaderboard import Leaderboard
from experiments.sweeps.cells import Cell, Computed, compute, store, stored
from experiments.sweeps.plan import read_cells

CONNECT_SECONDS = 10

Finished = Generator[tuple[Cell, Callable[[], Computed]], None, None]  # the call returns or raises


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
    progress: Progress = silent,
) -> Sweep:
    """Run a sweep file into the folder `out`, skipping the cells that are finished there.

    `workers` is the number of local processes, by default one a core; 1 uses this process. `scheduler` is the
    address of a Dask scheduler, whose workers need alloc-env and no shared disk. No failed cell stops others.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give `workers` for local processes or `scheduler` for a cluster, not both")
    processes = _cores() if workers is None else whole_number("workers", workers, least=1)
    cells, folder = read_cells(Path(file)), Path(out)
    results = {cell: stored(cell, folder) for cell in cells}
    pending = sorted((cell for cell in cells if results[cell] is None), key=lambda cell: not cell.training)
    failures: dict[Cell, str] = {}
    if pending:
        folder.mkdir(parents=True, exist_ok=True)
        progress("cells", 1 - len(pending) / len(cells))
        with closing(
            _on_cluster(pending, scheduler) if scheduler else _locally(pending, processes)
        ) as finished:
            for done, (cell, outcome) in enumerate(finished, start=len(cells) - len(pending) + 1):
                try:
                    computed = outcome()
                except Exception as error:  # a user's router may raise anything
                    cause = error if isinstance(error, InputError) else repr(error)
                    failures[cell] = f"{cell} failed: {cause}"
                else:
                    store(cell, folder, computed)
                    results[cell] = stored(cell, folder)
                progress("cells", done / len(cells))
    boards = []
    for task, group in groupby(cells, key=lambda cell: cell.task):
        own = list(group)
        if found := [result for cell in own if (result := results[cell])]:
            omissions = [failures[cell] for cell in own if cell in failures]
            boards.append(Leaderboard(task, found, own[0].evaluation_seed, omissions))
    return Sweep(boards, len(pending) - len(failures), len(cells) - len(pending), list(failures.values()))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _locally(cells: list[Cell], processes: int) -> Finished:
    if min(processes, len(cells)) == 1:
        for cell in cells:
            yield cell, partial(compute, cell)
        return
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(processes, len(cells)), multiprocessing.get_context("spawn"))
    try:
        futures = {pool.submit(compute, cell): cell for cell in cells}
        for future in as_completed(futures):
            yield futures[future], future.result
    except BaseException:  # an interruption should not wait for cells that train for minutes
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _on_cluster(cells: list[Cell], scheduler: str) -> Finished:
    """Dask computes a lost worker's cells again elsewhere, and they give the same results there."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a scheduler needs Dask: in the project folder, run pip install ".[cluster]"'
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        futures = {client.submit(compute, cell, pure=False): cell for cell in cells}
        for future in dask.as_completed(futures, loop=client.loop):
            yield futures.pop(future), future.result
