"""A Stable-Baselines3 model on live orders: it acts as in training, and what that keeps is saved too."""

from collections.abc import Mapping
from typing import Any

from alloc_env.live.plain_data import fingerprint
from alloc_env.scenarios.scenario import Scenario
from alloc_env.steering.helm import action_space
from alloc_env.steering.models import steers
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.model_router import is_sb3, on_plain_observations
from alloc_env.wrappers.models.acting import AsInTraining


def with_its_env(router: Any, scenario: Scenario) -> tuple[Any, EnvKind | None]:
    """A model behind its wrappers, with the environment that it is for. Any other router stays itself."""
    if not is_sb3(router):
        return router, None
    deals_lots = steers(router) and router.action_space == action_space(lots=True)
    task = Task(scenario, "order" if router.action_space.shape == () or deals_lots else "period")
    return on_plain_observations(router, task), task.env


def plain_memory(acting: AsInTraining) -> dict[str, Any]:
    """The part of its memory that a file can hold."""
    memory = acting.memory()
    return {
        "own": _plain(memory["own"]),
        "sde": _plain(memory["sde"]),
        "noises": [*map(_plain, memory["noises"])],
    }


def _plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if fingerprint(value)}
