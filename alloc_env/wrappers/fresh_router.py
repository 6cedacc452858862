"""A copy of a router for each pass over episodes, so that none remembers an earlier pass."""

import io
import pickle
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from types import FunctionType, ModuleType
from typing import Any

from alloc_env.router import Router
from alloc_env.scenarios.scenario import Scenario
from alloc_env.task import Task
from alloc_env.wrappers.trained_model import TrainedModel, is_sb3

FreshRouter = Callable[[], AbstractContextManager[Router]]  # gives the router to play one pass within

UNCHANGING = (type, FunctionType, ModuleType, Task, Scenario, TrainedModel)


@contextmanager
def copied(router: Router) -> Iterator[Router]:
    """A deep copy, or the router itself if it holds something that cannot be copied, such as a lock.

    The copy shares code, markets and Stable-Baselines3's models. It also shares what has a finaliser, as
    `copy.deepcopy` would not: the copy of a pipe closes the original when it goes.
    """
    shared: list[object] = []

    class Writer(pickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            if isinstance(value, UNCHANGING) or hasattr(type(value), "__del__") or is_sb3(value):
                shared.append(value)
                return len(shared) - 1
            return None

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: Any) -> object:
            return shared[place]

    file = io.BytesIO()
    with suppress(Exception):  # a user's object may raise anything
        Writer(file).dump(router)
        router = Reader(io.BytesIO(file.getvalue())).load()
    yield router
