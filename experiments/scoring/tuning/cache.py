"""Keep what baselines were tuned to and what they scored, under a digest of the market and of the code."""

import hashlib
import json
import math
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np
import scipy

from alloc_env.support.files import write_atomically
from alloc_env.task import Task

MOST_BYTES = 200 * 10**6  # on a shelf; past it, what was written first goes

Parameters = tuple[float, ...]


class Entry:
    """A place in the cache for one text. A damaged or read-only cache only costs time.

    No digest covers a user's own sellers, demand or audit, so a market that has any has no place.
    """

    def __init__(self, shelf: str, task: Task, *inputs: object) -> None:
        self.path: Path | None = None
        if not task.scenario.user_code:
            market = task.scenario.model_dump_json(exclude={"name"}), task.kind
            key = json.dumps([market, inputs, np.__version__, scipy.__version__, numba.__version__])
            with suppress(RuntimeError):  # there is no home folder
                self.path = _folder() / shelf / hashlib.sha256(key.encode()).hexdigest()[:24]

    def read(self) -> str | None:
        with suppress(OSError, ValueError):
            if self.path:
                seal, _, text = self.path.read_bytes().decode().partition("\n")
                return text if seal == _seal(self.path, text) else None
        return None

    def write(self, text: str) -> None:
        with suppress(OSError):
            if self.path:
                write_atomically(self.path, f"{_seal(self.path, text)}\n{text}")
                _prune(self.path.parent)


def cached(name: str, task: Task, code: str, size: int, tune: Callable[[], Parameters]) -> Parameters:
    """`tune()`, or the `size` numbers that it gave before."""
    entry = Entry("tuning", task, name, code, size)
    if text := entry.read():
        return tuple(json.loads(text))
    parameters = tune()
    if all(map(math.isfinite, parameters)):
        entry.write(json.dumps(parameters))
    return parameters


def _seal(path: Path, text: str) -> str:
    return hashlib.sha256(f"{path.name} {text}".encode()).hexdigest()


def _prune(shelf: Path) -> None:
    """Only entries count, as the user chooses the folder."""
    room, entries = MOST_BYTES, {path: path.stat() for path in shelf.glob("[0-9a-f]" * 24)}
    for path in sorted(entries, key=lambda path: -entries[path].st_mtime_ns):
        if (room := room - entries[path].st_size) < 0:
            path.unlink()


def _folder() -> Path:
    if chosen := os.environ.get("ALLOC_ENV_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "alloc-env").expanduser()
