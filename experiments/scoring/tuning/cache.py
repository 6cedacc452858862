"""Keep tuned baselines' parameters on disk, under a digest of the market and of the code that tuned them."""

import hashlib
import json
import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from alloc_env.support.files import write_atomically
from alloc_env.task import Task

Parameters = tuple[float, ...]


def cached(name: str, task: Task, code: str, size: int, tune: Callable[[], Parameters]) -> Parameters:
    """`tune()`, or the `size` numbers that it gave before. A damaged or read-only cache only costs time."""
    inputs = [
        name,
        task.scenario.model_dump_json(exclude={"name"}),
        task.kind,
        code,
        np.__version__,
    ]
    path = None
    with suppress(OSError, RuntimeError, ValueError, TypeError):
        path = _folder() / f"{hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:24]}.json"
        kept = tuple(json.loads(path.read_bytes()))
        if len(kept) == size and all(map(math.isfinite, kept)):
            return kept
    parameters = tune()
    with suppress(OSError):
        if path:
            write_atomically(path, json.dumps(parameters))
    return parameters


def _folder() -> Path:
    if chosen := os.environ.get("ALLOC_ENV_CACHE"):
        return Path(chosen, "tuning")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "alloc-env", "tuning")
