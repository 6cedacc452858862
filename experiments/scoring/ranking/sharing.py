"""Share a list of jobs between this process and helpers, with the results of doing them all here."""

import io
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from queue import SimpleQueue
from types import FunctionType
from typing import Any, TypeVar

from alloc_env.support.progress import Progress, silent
from alloc_env.support.sources import PACKAGES
from experiments.processes import worker_process

Answer = TypeVar("Answer")

SENDABLE = {*PACKAGES, *sys.stdlib_module_names, "numpy", "gymnasium", "pydantic", "pydantic_core"}
NOT_DONE: Any = object()


def share(
    jobs: Sequence[Callable[[Progress], Answer]],
    processes: int,
    progress: Progress,
    version: Callable[[], str],
) -> Generator[tuple[int, Answer], None, None]:
    """Each job's number and answer, as they come. This process works from the front, helpers from the back.

    A helper takes jobs once it has started, and only if `version` gives the same there. What cannot be sent
    to it, or fails there in any way, is done here, so an error is raised as it would be without helpers.
    """
    parcels = {
        number: parcel for number, job in enumerate(jobs) if processes > 1 and (parcel := _packed(job))
    }
    own, shared = deque(number for number in range(len(jobs)) if number not in parcels), deque(parcels)
    returned: SimpleQueue[tuple[int, Answer]] = SimpleQueue()

    def feed(helper: Any, started: Any) -> None:
        with suppress(Exception):
            while started.result() == version():
                number, answer = shared.pop(), NOT_DONE
                try:
                    answer = helper.submit(_unpack_and_do, parcels[number]).result()
                except BaseException:  # even a user's `sys.exit`
                    return
                finally:
                    returned.put((number, answer))

    with ExitStack() as stack:
        stack.callback(shared.clear)
        for _ in range(min(processes - 1, len(parcels), len(jobs) - 1)):
            with suppress(OSError, AssertionError):  # the system has no room, or this process is a daemon
                helper = stack.enter_context(worker_process())
                threading.Thread(target=feed, args=(helper, helper.submit(version)), daemon=True).start()
        for _ in jobs:
            try:
                number, answer = ((own or shared).popleft(), NOT_DONE) if returned.empty() else returned.get()
            except IndexError:
                number, answer = returned.get()
            yield number, jobs[number](progress) if answer is NOT_DONE else answer


class _Packer(pickle.Pickler):
    """It refuses users' classes and functions. A helper would import them anew, perhaps edited since."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | FunctionType) and thing.__module__.partition(".")[0] not in SENDABLE:
            raise pickle.PicklingError(thing)
        return NotImplemented


def _packed(job: object) -> bytes | None:
    with suppress(Exception), io.BytesIO() as file:
        _Packer(file).dump(job)
        return file.getvalue()
    return None


def _unpack_and_do(parcel: bytes) -> Any:
    return pickle.loads(parcel)(silent)
