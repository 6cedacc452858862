"""Compute cells in processes on this machine, which may die and which never outlive the sweep."""

import re
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, suppress
from typing import Any

from experiments.processes import worker_process
from experiments.sweeps.cells import Cell, Failure, Finished, Outcome, attempt

ATTEMPTS = 3  # at a cell whose worker dies


def in_this_process(cells: Sequence[Cell]) -> Finished:
    for cell in cells:
        yield cell, attempt(cell)


def in_processes(cells: Sequence[Cell], processes: int) -> Finished:
    """Each worker is an executor of its own, so that a death costs one cell an attempt and no other."""
    needs_main = any(cell.load and cell.load.startswith("__main__:") for cell in cells)
    waiting, deaths = deque(cells), Counter[Cell]()
    running: dict[Future[Outcome], tuple[Cell, Any]] = {}
    idle: list[Any] = []
    with ExitStack() as stack:

        def start(cell: Cell) -> None:
            while idle:
                worker = idle.pop()
                with suppress(BrokenExecutor):  # it died between two cells
                    running[worker.submit(attempt, cell)] = cell, worker
                    return
            worker = stack.enter_context(worker_process(needs_main=needs_main))
            running[worker.submit(attempt, cell)] = cell, worker

        while waiting or running:
            while waiting and len(running) < processes:
                start(waiting.popleft())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                cell, worker = running.pop(future)
                if not isinstance(error := future.exception(), BrokenExecutor):
                    idle.append(worker)
                    yield cell, future.result()
                    continue
                deaths[cell] += 1
                if deaths[cell] < ATTEMPTS:
                    waiting.append(cell)
                else:
                    yield cell, Failure(f"its worker process died {ATTEMPTS} times{_how(error)}")
        for worker in idle:
            worker.shutdown()  # gently, so that what users' code left to do at exit is done


def _how(error: BaseException) -> str:
    if not (code := re.search(r"exit codes of the workers are \{(.+)\}", str(error))):
        return ""
    hint = ". If it ran out of memory, use fewer workers" * ("SIGKILL" in code[1])
    return f", last with {code[1]}{hint}"
