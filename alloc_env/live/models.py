"""A Stable-Baselines3 model on live orders: it acts as in training, and what that keeps is saved too."""

import copy
from collections.abc import Mapping
from typing import Any

from alloc_env.live.plain_data import fingerprint
from alloc_env.playing.models import on_plain_observations
from alloc_env.scenarios.scenario import Scenario
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.models.acting import AsInTraining, is_instance, is_sb3_model


def prepared(router: Any, scenario: Scenario) -> tuple[Any, EnvKind | None]:
    """A model behind its wrappers, with the environment that it is for. Any other router stays itself."""
    if not (is_sb3_model(router) or is_instance(router, "stable_baselines3.common.policies", "BasePolicy")):
        return router, None
    task = Task(scenario, "order" if router.action_space.shape == () else "period")
    return on_plain_observations(router, task), task.env


def acting_state(acting: AsInTraining) -> dict[str, Any]:
    """Its stack of frames, its gSDE matrices and its action noise."""
    own = vars(acting)
    return {
        "own": _plain(
            {name: value for name, value in own.items() if name.startswith("_") and value is not None}
        ),
        "sde": _plain(own.get("_sde", {})),
        "noises": [_plain(vars(noise)) for noise in own.get("_noises", ())],
    }


def restore_acting(acting: AsInTraining, state: Mapping[str, Any]) -> None:
    noise = getattr(acting.model, "action_noise", None)
    noises = [
        copy.deepcopy(getattr(noise, "base_noise", noise)) for _ in state["noises"] if noise is not None
    ]
    for each, attributes in zip(noises, state["noises"], strict=False):
        vars(each).update(attributes)
    vars(acting).update({"_stack": None} | state["own"] | {"_sde": state["sde"], "_noises": noises})


def _plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if fingerprint(value)}
