"""Let a Stable-Baselines3 model act on the observations that it was trained on."""

from typing import Any

from alloc_env.router import Router
from alloc_env.steering.models import steers
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from alloc_env.wrappers.model_router import OTHER_WRAPPER, as_router
from alloc_env.wrappers.models.acting import AsInTraining, is_instance, is_sb3_model
from alloc_env.wrappers.models.record import Wrapping, wrapping_of
from alloc_env.wrappers.models.rescaling import statistics_for


def is_sb3(router: object) -> bool:
    """Whether it is a model, or a model's policy alone."""
    return is_sb3_model(router) or is_instance(router, "stable_baselines3.common.policies", "BasePolicy")


def on_plain_observations(router: Router, task: Task) -> Router:
    """The router itself, unless it is an SB3 model or policy. That acts as in training, or is refused."""
    model: Any = router
    if not is_sb3(model):
        return router
    if steers(model):
        return as_router(model, task.scenario, task.env, task.allocation)
    space, plain = model.observation_space, task.observation_space
    wrapping = wrapping_of(space, task)
    if wrapping and not wrapping.is_plain:
        return as_router(model, task.scenario, task.env, task.allocation)
    if wrapping is None and space.shape != plain.shape:
        raise InputError(
            f"the model takes observations of shape {space.shape}, and this scenario's have {plain.shape}: "
            f"score it on a scenario like its own, with as many sellers. {OTHER_WRAPPER}"
        )
    if wrapping is None and getattr(model, "_last_obs", None) is None:
        raise InputError(
            f"the model's observations have other bounds than this scenario's. {OTHER_WRAPPER}; if none did, "
            "load it without `env`"
        )
    wrapping = wrapping or Wrapping()
    return AsInTraining(model, statistics_for(model, wrapping, task), wrapping.frames)
