"""Policy search on the true payoff."""

from collections.abc import Callable

from agents.runs import Run, Weights
from agents.settings import TrainingSettings
from alloc_env.task import Task


def default_steps(task: Task) -> int:
    """In periods."""
    raise NotImplementedError


class Search:
    def __init__(
        self, task: Task, settings: TrainingSettings, seed: int, earlier: tuple[Run, Weights] | None = None
    ) -> None:
        raise NotImplementedError

    @property
    def done(self) -> float:
        raise NotImplementedError

    def learn(self, after_update: Callable[[], None]) -> None:
        raise NotImplementedError

    def snapshot(self) -> tuple[Run, Weights]:
        raise NotImplementedError
