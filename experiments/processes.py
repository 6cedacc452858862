"""Worker processes on this machine, which may die and which never outlive the one that started them."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import loky
from loky.backend import get_context
from loky.backend.utils import kill_process_tree

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# loky would take the import of torch for a leak, warn of it, and start the worker again.
WORKER_DEFAULTS = dict.fromkeys(THREAD_LIMITS, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}


def cores() -> int:
    """Those that this process may use, within a container's quota too."""
    return int(loky.cpu_count())


@contextmanager
def worker_process(*, needs_main: bool = False) -> Iterator[Any]:
    """An executor of one process, which starts with the first call. On leaving, it is killed."""
    lifeline, held = multiprocessing.Pipe(duplex=False)
    with lifeline, held:
        worker = loky.ProcessPoolExecutor(
            1,
            context=get_context("loky_init_main" if needs_main else "loky"),
            initializer=_settle,
            initargs=(lifeline,),
            env={name: os.environ.get(name, value) for name, value in WORKER_DEFAULTS.items()},
        )
        try:
            yield worker
        finally:
            worker.shutdown(kill_workers=True)


def _settle(lifeline: Any) -> None:
    """Prepare a worker. Only its parent holds the other end of `lifeline`."""

    def end_with_the_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        kill_process_tree(multiprocessing.current_process())

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the parent too, which ends its workers
    multiprocessing.set_start_method("spawn", force=True)  # processes that users start may not know loky's
    with suppress(OSError):
        os.dup2(2, 1)  # a user's router may print, and must not spoil --json
    sys.stdout = sys.stderr
