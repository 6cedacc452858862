"""Keep what baselines were tuned to and what they scored, under a digest of the market and of the code."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import joblib
import numba
import numpy as np
import scipy

from alloc_env.support.sources import SOURCE
from alloc_env.task import Task

T = TypeVar("T")

MOST_BYTES = 200 * 10**6  # past it, what was used least recently goes


def cached(compute: Callable[[], T], task: Task, *inputs: object) -> T:
    """`compute()`, or what it gave before for this task and these inputs."""
    return cast(T, _memorised(task)(_key(task, inputs), compute))


def is_cached(task: Task, *inputs: object) -> bool:
    return bool(_memorised(task).check_call_in_cache(_key(task, inputs), None))


def _key(task: Task, inputs: tuple[object, ...]) -> str:
    market = task.scenario.model_dump_json(exclude={"name"})
    versions = [library.__version__ for library in (np, scipy, numba)]
    return str(joblib.hash([market, task.kind, inputs, SOURCE, versions]))


def _memorised(task: Task) -> Any:
    """No digest covers a user's own sellers, demand or audit, so nothing is kept for a market with any."""
    memory = joblib.Memory() if task.scenario.user_code else _memory()
    return memory.cache(_compute, ignore=["compute"])


def _compute(key: str, compute: Callable[[], T]) -> T:
    _memory().reduce_size(MOST_BYTES)
    return compute()


def _memory() -> Any:
    """Compression adds a checksum, by which a damaged entry is computed again."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "alloc-env")
    folder = Path(os.environ.get("ALLOC_ENV_CACHE") or usual, "kept")
    with suppress(OSError, RuntimeError):  # a folder that cannot be made, or no home, only costs time
        return joblib.Memory(folder.expanduser(), compress=True, verbose=0)
    return joblib.Memory()
