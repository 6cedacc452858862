"""Time several jobs side by side, so that their ratios hold on a busy machine too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import process_time
from typing import Literal

import numpy as np

Job = Callable[[], object]
Clock = Callable[[], float]


@dataclass(frozen=True)
class Measure:
    name: str
    value: float | None  # None if it could not be measured here; `detail` then says why
    unit: Literal["×", "%", "s"]
    side: Literal["at least", "at most"]
    target: float
    detail: str

    @property
    def met(self) -> bool | None:
        if self.value is None:
            return None
        return self.value >= self.target if self.side == "at least" else self.value <= self.target


def median_seconds(jobs: Sequence[Job], rounds: int, clock: Clock = process_time) -> list[float]:
    """Each job's median time. The jobs take turns, after one round that warms caches and is not counted.

    The default clock counts this process's CPU time, which leaves out waiting for a core.
    """
    times = [[seconds(job, clock) for job in jobs] for _ in range(rounds + 1)]
    return [float(median) for median in np.median(times[1:], axis=0)]


def seconds(job: Job, clock: Clock = process_time) -> float:
    start = clock()
    job()
    return clock() - start
