"""The router that policy search found."""

from typing import Any

from numpy.typing import NDArray

from agents.runs import Run, Weights
from alloc_env.observation import Observation
from alloc_env.router import TaskRouter
from alloc_env.scenario import Scenario
from alloc_env.task import EnvKind, Task


class SearchedRouter(TaskRouter):
    def __init__(
        self,
        run: Run,
        weights: Weights,
        scenario: Scenario | None = None,
        seed: int | None = None,
        env: EnvKind | None = None,
    ) -> None:
        super().__init__(Task(scenario or run.scenario, env or run.env, run.allocation), seed)
        self.run, self.weights = run, weights

    def preferences(self, view: Observation) -> NDArray[Any]:
        raise NotImplementedError

    def offsets(self, view: Observation) -> NDArray[Any]:
        raise NotImplementedError
