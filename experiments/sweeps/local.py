"""Compute cells in processes on this machine, which may die and which never outlive the sweep."""

import multiprocessing
import os
import re
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, suppress
from typing import Any

import loky
from loky.backend import get_context
from loky.backend.utils import kill_process_tree

from experiments.sweeps.cells import Cell, Failure, Finished, Outcome, attempt

ATTEMPTS = 3  # at a cell whose worker dies
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def cores() -> int:
    """Those that this process may use, within a container's quota too."""
    return int(loky.cpu_count())


def in_this_process(cells: Sequence[Cell]) -> Finished:
    for cell in cells:
        yield cell, attempt(cell)


def in_processes(cells: Sequence[Cell], processes: int) -> Finished:
    """Each worker is an executor of its own, so that a death costs one cell an attempt and no other."""
    needs_main = any(cell.load and cell.load.startswith("__main__:") for cell in cells)
    context = get_context("loky_init_main" if needs_main else "loky")
    threads = {name: os.environ.get(name, "1") for name in THREAD_LIMITS}
    waiting, deaths = deque(cells), Counter[Cell]()
    running: dict[Future[Outcome], tuple[Cell, Any]] = {}
    idle: list[Any] = []
    with ExitStack() as stack:
        lifeline, held = multiprocessing.Pipe(duplex=False)
        stack.callback(lifeline.close)
        stack.callback(held.close)

        def start(cell: Cell) -> None:
            while idle:
                worker = idle.pop()
                with suppress(BrokenExecutor):  # it died between two cells
                    running[worker.submit(attempt, cell)] = cell, worker
                    return
            worker = loky.ProcessPoolExecutor(
                1, context=context, initializer=_settle, initargs=(lifeline,), env=threads
            )
            stack.callback(worker.shutdown, kill_workers=True)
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


def _settle(lifeline: Any) -> None:
    """Prepare a worker. Only the sweep's process holds the other end of `lifeline`."""

    def end_with_the_sweep() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        kill_process_tree(multiprocessing.current_process())

    threading.Thread(target=end_with_the_sweep, daemon=True).start()
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the sweep too, which ends its workers
    multiprocessing.set_start_method("spawn", force=True)  # processes that users start may not know loky's
    with suppress(OSError):
        os.dup2(2, 1)  # a user's router may print, and must not spoil --json
    sys.stdout = sys.stderr
