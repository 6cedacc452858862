"""Compute the cells of a sweep that have no result to trust, and rank the results of each market."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from numbers import Real
from pathlib import Path

from alloc_env.support.errors import InputError, whole_number
from alloc_env.support.progress import Progress, silent
from experiments.phrases import listed
from experiments.processes import ATTEMPTS, Pool, cores
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.sweeps.cells import Cell, Failure, Finished, attempt, same_scores
from experiments.sweeps.cluster import on_cluster
from experiments.sweeps.plan import read_cells
from experiments.sweeps.storage import (
    RESUMABLE,
    StoredCell,
    cell_folder,
    earlier_training,
    read_cell,
    store,
    stored,
)

WAIT_SECONDS = 30.0

Executor = Callable[[Sequence[Cell]], Finished]
Records = dict[Cell, StoredCell]


@dataclass(frozen=True)
class Sweep:
    """What `sweep` finds."""

    leaderboards: Sequence[Leaderboard]  # one for each scenario that has a result
    computed: int  # the number of cells that this run computed
    skipped: int  # the number that an earlier run had finished
    failures: Sequence[str]  # the cells that failed, each with its cause


def sweep(
    file: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    wait: float = WAIT_SECONDS,
    progress: Progress = silent,
    reuse: bool = False,
) -> Sweep:
    """Train and score many routers on many scenarios. The result has `leaderboards` and `failures`.

    The file has these keys:

    - `scenarios`: each is a built-in name, a path from the file's folder, or a table with `scenario` and any
      of `name`, `env`, `allocation`, `changes` to its settings, `sellers`, `demand` and `audit_rule`.
    - `routers`: each is a baseline, a shipped router such as `pretrained-search`, an algorithm such as `ppo`,
      or `module:attribute`. Or it is a table with `name` and one of `training` (settings), `load` (your
      router), `train` (your training function) and `agent` (a run folder or a `.zip`, or a table with `path`,
      `vec_normalize` and `transfer`). `uniform` always plays.
    - `seeds` of training, `episodes`, `evaluation_seed`, `answer` as in `compare`, and `format_version`.

    A cell is one router with one training seed on one scenario. Its folder is named by a digest of its
    inputs: settings, alloc-env's source, libraries' versions, an agent's files, and your file with all that
    it imports from its folder. Those are read once, so you can go on editing. A failed cell stops no other,
    and one whose worker dies is computed again. A rerun tries the failed cells, and of the finished ones:

    - It skips those of baselines, shipped routers, run folders and built-in algorithms. If only the scoring
      has changed, an algorithm's weights are kept and scored again.
    - It computes those of your code or `.zip` again, as code can read anything.
    - After an interruption it skips yours too, if one of each router and market scores the same again. A
      training function is not tried so: after changing its data, choose another `out`.

    `lots` plays only the scenarios by order, and `tailored` only those with adaptive or your own sellers, if
    there are any. A router of yours with a built-in name is shown as `name (own)`. What you name in the
    running script, as `__main__:name`, reaches workers by cloudpickle.

    Args:
        file: The sweep's TOML file.
        out: The folder for the cells. That of a built-in algorithm is a run folder too.
        workers: The number of local processes, by default one for each core. With 1, none is started. That
            suits a debugger, but a router that kills its process then ends the sweep.
        scheduler: The address of a Dask scheduler to use instead. It and its workers need this version of
            alloc-env with the extra `cluster`, and no shared disk. Your files travel through Dask, but not
            the libraries and data that they use. A worker computes one cell at a time, whatever its threads.
        wait: For how many seconds the scheduler may be without workers.
        reuse: Whether to skip every finished cell, as nothing that your code reads has changed.
    """
    executor = executor_for(workers, scheduler, wait)
    cells = read_cells(Path(file).expanduser())
    return run_cells(cells, Path(out).expanduser(), executor, progress, reuse)[0]


def executor_for(workers: int | None, scheduler: str | None, wait: float) -> Executor:
    if workers is not None and scheduler is not None:
        raise InputError("give `workers` for local processes or `scheduler` for a cluster, not both")
    if not (isinstance(wait, Real | float) and wait >= 0):
        raise InputError(f"wait should be a number of seconds, 0 or more, got {wait!r}")
    if scheduler:
        return partial(on_cluster, address=scheduler, wait=wait)
    processes = cores() if workers is None else whole_number("workers", workers, least=1)
    return _in_this_process if workers == 1 else partial(_in_processes, processes=processes)


def _in_this_process(cells: Sequence[Cell]) -> Finished:
    for cell in cells:
        yield cell, attempt(cell)


def _in_processes(cells: Sequence[Cell], processes: int) -> Finished:
    with Pool(processes) as pool:
        futures = {pool.submit(attempt, cell): cell for cell in cells}
        for future in as_completed(futures):
            error = future.exception()
            if isinstance(error, InputError):
                raise error
            yield futures.pop(future), _lost(error) if error else future.result()


def _lost(error: BaseException) -> Failure:
    if not isinstance(error, BrokenExecutor):
        return Failure(f"it cannot be sent to a worker or back ({error}): try --workers 1")
    cause = f"its worker process died {ATTEMPTS} times"
    if status := re.search(r"exit codes of the workers are \{(.+)\}", str(error)):
        cause += f", last with {status[1]}"
    if "SIGKILL" in cause:
        cause += ". If it ran out of memory, use fewer workers"
    return Failure(cause)


def run_cells(
    cells: Sequence[Cell], out: Path, executor: Executor, progress: Progress, reuse: bool
) -> tuple[Sweep, dict[Cell, Failure]]:
    """Each cell is stored as it ends. Those that train go first, as they take longest."""
    records = stored(cells, out)
    doubtful = [cell for cell in records if cell.runs_user_code and not reuse]
    for cell in set(doubtful) - _resumed(doubtful, records, out, executor):
        del records[cell]
        (cell_folder(cell, out) / RESUMABLE).unlink(missing_ok=True)
    skipped = len(records)
    pending = [replace(cell, earlier=earlier_training(cell, out)) for cell in cells if cell not in records]
    failures = {}
    if pending:
        out.mkdir(parents=True, exist_ok=True)
        progress("cells", skipped / len(cells))
        with closing(executor(sorted(pending, key=lambda cell: cell.seed is None))) as finished:
            for done, (cell, outcome) in enumerate(finished, start=skipped + 1):
                if isinstance(outcome, Failure):
                    failures[cell] = outcome
                else:
                    store(cell, out, outcome)
                    records[cell] = read_cell(cell_folder(cell, out))
                progress("cells", done / len(cells))
    # The run has ended, except for a training function that has crashed at some seed or task.
    unfinished = {cell.router for cell in failures if cell.seed is not None and not failures[cell].refused}
    for cell in cells:
        if cell.router not in unfinished:
            (cell_folder(cell, out) / RESUMABLE).unlink(missing_ok=True)
    notes = {cell: f"{cell} failed: {failures[cell].cause}" for cell in cells if cell in failures}
    boards = _leaderboards(cells, records, notes)
    return Sweep(boards, len(pending) - len(failures), skipped, list(notes.values())), failures


def _resumed(cells: Sequence[Cell], records: Records, out: Path, executor: Executor) -> set[Cell]:
    """Those of these cells of users' code that an interrupted run has left.

    The user may have retrained since. So one cell of each router and market is played again, and none counts
    if any scores otherwise. A built-in algorithm's cell is left out, as `compute` checks it in the same way.
    """
    left = [cell for cell in cells if (cell_folder(cell, out) / RESUMABLE).exists() and not cell.training]
    samples = {cell.load or cell.agent or cell.task: cell for cell in left if cell.seed is None}
    if samples:
        with closing(executor(list(samples.values()))) as finished:
            for cell, outcome in finished:
                if isinstance(outcome, Failure) or not same_scores(outcome.result, records[cell].result):
                    return set()
    return set(left)


def _leaderboards(cells: Sequence[Cell], records: Records, failures: Mapping[Cell, str]) -> list[Leaderboard]:
    boards = []
    for task, group in groupby(cells, key=lambda cell: cell.task):
        own = list(group)
        finished = [cell for cell in own if cell in records]
        notes = [failures[cell] for cell in own if cell in failures]
        kept = [f"{cell.router} (seed {cell.seed})" for cell in finished if records[cell].trained_earlier]
        if kept:
            notes.append(
                f"Trained earlier, and only scored again: {listed(kept)}. Another --out trains anew."
            )
        if finished:
            results = [records[cell].result for cell in finished]
            boards.append(Leaderboard(task, results, own[0].evaluation_seed, notes))
    return boards
