"""A model with Stable-Baselines3's `predict` that learned on Steering-v0, as a router."""

from typing import Any

from alloc_env.steering.helm import action_space, are_unscaled, observation_space
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.arrays import Observations
from alloc_env.support.errors import InputError
from alloc_env.task import Task


def steers(model: Any) -> bool:
    spaces = getattr(model, "observation_space", None), getattr(model, "action_space", None)
    return bool(spaces[0] == observation_space() and spaces[1] in (action_space(False), action_space(True)))


class SteeringModel(SteeringRouter):
    """It takes the model's deterministic action, since the rule has all the randomness that it needs."""

    def __init__(self, model: Any, task: Task, seed: int | None = None) -> None:
        statistics = getattr(model, "get_vec_normalize_env", lambda: None)()
        self.model, self.statistics = model, statistics if statistics and statistics.norm_obs else None
        seen = getattr(model, "_last_obs", None)
        if self.statistics is None and seen is not None and not are_unscaled(seen):
            raise InputError(
                "the model was trained on normalised observations, and has no statistics with it: load it "
                "with env=VecNormalize.load(file, venv), or pass --vec-normalize FILE"
            )
        lots = model.action_space == action_space(lots=True)
        super().__init__(
            self._ask, task.scenario, env=task.env, allocation=task.allocation, lots=lots, seed=seed
        )

    def _ask(self, features: Observations) -> Any:
        inputs = features if self.statistics is None else self.statistics.normalize_obs(features)
        actions, state = self.model.predict(inputs, deterministic=True)
        if state is not None:
            raise InputError("a recurrent model cannot steer: copies reach their reviews at different calls")
        return actions
