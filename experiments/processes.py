"""A pool of worker processes on this machine, which may die and which never outlive this one."""

import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from types import FunctionType
from typing import Any, Self, TypeVar

import loky
from loky.backend import get_context
from loky.backend.utils import kill_process_tree

from alloc_env.support.errors import InputError
from alloc_env.support.progress import Progress, silent
from alloc_env.support.sources import PACKAGES, SOURCE

T = TypeVar("T")

ATTEMPTS = 3  # at a call whose worker dies
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# loky would take the import of torch for a leak, warn of it, and start the worker again.
WORKER_DEFAULTS = dict.fromkeys(THREAD_LIMITS, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
SENDABLE = {*PACKAGES, *sys.stdlib_module_names, "numpy", "gymnasium", "pydantic", "pydantic_core"}


def cores() -> int:
    """Those that this process may use, within a container's quota too."""
    return int(loky.cpu_count())


class Pool:
    """loky's workers, each in an executor of its own: a death breaks an executor with all of its calls.

    A worker starts with its first call. Leaving the pool with an exception kills the workers.
    """

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(max(workers, 1))
        self._lifeline, self._held_end = multiprocessing.Pipe(duplex=False)
        self._executors: list[Any] = []
        self._idle: SimpleQueue[Any] = SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lifeline, self._held_end:
            for executor in self._executors:
                executor.shutdown(kill_workers=error_type is not None)

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        """The future raises `BrokenExecutor` if the worker died at each of the `ATTEMPTS`."""
        return self._threads.submit(self._call, function, arguments)

    def _call(self, function: Callable[..., T], arguments: tuple[object, ...]) -> T:
        for _ in range(ATTEMPTS):
            executor = self._take()
            with suppress(BrokenExecutor):  # it died between two calls
                future: Future[T] = executor.submit(_call_if_same_source, SOURCE, function, arguments)
                if not isinstance(future.exception(), BrokenExecutor):
                    self._idle.put(executor)
                    break
        return future.result()

    def _take(self) -> Any:
        with suppress(Empty):
            return self._idle.get_nowait()
        executor = loky.ProcessPoolExecutor(
            1,
            context=get_context("loky"),  # the only one that takes `env`
            env={name: os.environ.get(name, value) for name, value in WORKER_DEFAULTS.items()},
            initializer=_prepare_worker,
            initargs=(self._lifeline,),
        )
        self._executors.append(executor)
        return executor


def share(
    jobs: Mapping[str, Callable[[Progress], T]], processes: int, progress: Progress
) -> Generator[tuple[str, T], None, None]:
    """Each job's name and result. This process works from the front, and the other `processes` from the back.

    What cannot be sent to a worker, or fails there, is done here, so errors are raised as in one process.
    """
    with Pool(processes - 1) as pool:
        others = list(jobs)[1:] if processes > 1 else []
        sent = {
            name: pool.submit(jobs[name], silent) for name in reversed(others) if _is_sendable(jobs[name])
        }
        for name in sorted(jobs, key=sent.__contains__):
            future = sent.get(name)
            if future is None or future.cancel() or future.exception():
                yield name, jobs[name](progress)
            else:
                yield name, future.result()


class _OwnCodePickler(pickle.Pickler):
    """It refuses users' classes and functions. A worker would import them anew, perhaps edited since."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | FunctionType) and thing.__module__.partition(".")[0] not in SENDABLE:
            raise pickle.PicklingError(thing)
        return NotImplemented


def _is_sendable(job: object) -> bool:
    try:
        _OwnCodePickler(io.BytesIO()).dump(job)
    except Exception:  # a user's object may raise anything
        return False
    return True


def _call_if_same_source(source: str, function: Callable[..., T], arguments: tuple[object, ...]) -> T:
    if source != SOURCE:
        raise InputError("alloc-env's files have changed since this program began: start it again")
    return function(*arguments)


def _prepare_worker(lifeline: Any) -> None:
    """Only the worker's parent holds the other end of `lifeline`."""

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
