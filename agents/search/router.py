"""The router that policy search found."""

from typing import Self

from agents.runs import Run, Weights
from agents.search.rank_policy import PARAMETERS, RankPolicy
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task


class SearchedRouter(RankPolicy):
    """It acts in either environment. `parameters` are those of `rank_policy.py`, by name."""

    def __init__(
        self,
        run: Run,
        weights: Weights,
        scenario: Scenario | None = None,
        seed: int | None = None,
        env: EnvKind | None = None,
    ) -> None:
        self.run, self.weights = run, weights
        self.parameters = {name: float(weights[name][0]) for name in PARAMETERS if name in weights}
        if "target" not in self.parameters:
            raise InputError("its weights are not those of a searched router")
        super().__init__(
            Task(scenario or run.scenario, env or run.env, run.allocation), self.parameters, seed
        )

    def _made_for(self, task: Task) -> Self:
        return type(self)(self.run, self.weights, task.scenario, env=task.env)
