"""Compute cells on a Dask cluster, and say what is wrong with one that cannot."""

import logging
import math
import multiprocessing
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from alloc_env.support.errors import InputError
from alloc_env.support.sources import SOURCE
from experiments.sweeps.cells import LIBRARIES, Cell, Failure, Finished, Outcome, attempt

CONNECT_SECONDS = 10.0
SILENT_SECONDS = 60.0  # after which a scheduler that does not answer counts as lost
POLL_SECONDS = 0.25
INSTALL = 'run pip install ".[cluster]" in a clone of this version'
EVERY_CORE = "--nworkers -1 --nthreads 1"
KEPT = "Finished cells are kept, and a rerun computes the rest"

log = logging.getLogger(__name__)


def on_cluster(cells: Sequence[Cell], address: str, wait: float) -> Finished:
    """Dask computes a lost worker's cells again elsewhere, and they give the same results there."""
    try:
        import distributed
    except ImportError:
        raise InputError(f"a scheduler needs Dask: {INSTALL}") from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    watch = _Watch(client, address, wait)
    try:
        with _reporting_loss(client, address):
            watch.check_scheduler()
            watch.check_workers()
            futures = {client.submit(_attempt_with_children, cell, pure=False): cell for cell in cells}
            completed = dask.as_completed(futures, loop=client.loop)
            while futures:
                time.sleep(POLL_SECONDS)
                finished = completed.next_batch(block=False)
                watch.check_workers()  # one that joined late is checked before its results count
                for future in finished:
                    raised = future.exception()
                    yield futures.pop(future), _failure(raised) if raised else future.result()
    finally:
        with suppress(OSError):
            client.close(timeout=CONNECT_SECONDS)


def _versions() -> dict[str, str]:
    """Of the process that calls it."""
    return LIBRARIES | {"alloc-env": f"from source {SOURCE}"}


def _attempt_with_children(cell: Cell) -> Outcome:
    """Dask's workers are daemons, which Python forbids to start processes, as `SubprocVecEnv` does."""
    multiprocessing.current_process().daemon = False
    return attempt(cell)


def _failure(error: BaseException) -> Failure:
    from distributed import KilledWorker

    if isinstance(error, CancelledError):
        raise error
    return Failure("every worker that tried it died" if isinstance(error, KilledWorker) else repr(error))


@contextmanager
def _reporting_loss(client: Any, address: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a client without its scheduler raises many kinds
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise InputError(f"the Dask scheduler at {address} was lost or restarted. {KEPT}") from None


class _Watch:
    """Looks at a cluster's members as they come and go."""

    def __init__(self, client: Any, address: str, wait: float) -> None:
        self.client = client
        self.address = address
        self.wait = wait
        self.ours = _versions()
        self.checked: set[str] = set()
        self.warned: set[str] = set()
        self.empty_since = math.inf

    def check_scheduler(self) -> None:
        """It unpickles the cells too, but computes nothing."""
        try:
            self.client.run_on_scheduler(_versions)
        except (ImportError, AttributeError) as error:
            raise InputError(_lacking(f"scheduler at {self.address}", error)) from None

    def check_workers(self) -> None:
        workers = self.client.sync(self.client.scheduler.ncores, callback_timeout=SILENT_SECONDS)
        if max(workers.values(), default=1) > 1:
            self._warn(
                f"a Dask worker uses one core, whatever its threads: start it with {EVERY_CORE}.", "threads"
            )
        if new := sorted(workers.keys() - self.checked):
            for worker, theirs in self.client.run(_versions, workers=new, on_error="return").items():
                if not isinstance(theirs, OSError):  # or it has just left
                    self._compare(worker, theirs)
                    self.checked.add(worker)
        now = time.monotonic()
        empty = f"the Dask scheduler at {self.address} has no workers"
        if workers:
            self.empty_since = math.inf
        elif now - min(self.empty_since, now) >= self.wait:
            raise InputError(
                f"{empty}, after {self.wait:g} s: start some with `dask worker {self.address} "
                f"{EVERY_CORE}`, or allow longer with --wait. {KEPT}"
            )
        elif self.empty_since == math.inf:
            self.empty_since = now
            log.warning("Waiting up to %g s: %s.", self.wait, empty)

    def _compare(self, worker: str, theirs: dict[str, str] | BaseException) -> None:
        """Another alloc-env may score by other rules. Other libraries only move digits."""
        if isinstance(theirs, BaseException):
            raise InputError(_lacking(f"worker at {worker}", theirs))
        differences = {
            name: f"{name} {theirs[name]} ({version} here)"
            for name, version in self.ours.items()
            if theirs.get(name, version) != version
        }
        if "alloc-env" in differences:
            raise InputError(f"the Dask worker at {worker} has {differences['alloc-env']}: {INSTALL} there")
        if listed := ", ".join(differences.values()):
            self._warn(f"the Dask worker at {worker} has {listed}, so its results may differ.", listed)

    def _warn(self, message: str, topic: str) -> None:
        if topic not in self.warned:
            self.warned.add(topic)
            log.warning("Warning: %s", message)


def _lacking(member: str, error: BaseException) -> str:
    return f"the Dask {member} cannot import alloc-env ({error!r:.100}): {INSTALL} there"
