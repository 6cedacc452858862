"""Tell whether a Stable-Baselines3 model learned on rescaled inputs, of which it saves no record.

It does save its last inputs, but forgets them when it is loaded with an environment. Its optimiser then still
knows how large they were.
"""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np

from alloc_env.observation import Observation
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from alloc_env.wrappers.lookahead import BOUND
from alloc_env.wrappers.models.record import Wrapping

CLIP = 10.0  # of VecNormalize
NONE_ROUTED = 1 / (1 + 1 / BOUND)  # the size of the feature for the orders so far, when there are none
STATISTICS = "load it with env=VecNormalize.load(file, venv), or pass --vec-normalize FILE"
WITHOUT_ENV = "If its observations were not normalised, load it without `env`, which keeps the proof"


def statistics_for(model: Any, wrapping: Wrapping, task: Task) -> Any:
    """The VecNormalize that the model's inputs go through, or None. One that has lost its own is refused."""
    statistics = getattr(model, "get_vec_normalize_env", lambda: None)()
    trained = getattr(model, "num_timesteps", 0) > 0
    if statistics is not None and statistics.norm_obs and (statistics.obs_rms.count >= 1 or not trained):
        return statistics
    if not trained or not hasattr(model, "_last_obs"):
        return None
    if model._last_obs is not None:
        if not _are_raw(model._last_obs, model.observation_space, wrapping, task):
            raise InputError(
                "the model was trained on rescaled observations, and has no statistics with it. For "
                f"VecNormalize, {STATISTICS}; for another wrapper, score a router whose `predict` applies it"
            )
    elif model._last_original_obs is not None:
        # On-policy algorithms keep that only under VecNormalize, and the others always.
        raw, on_policy = _learned_on_raw(model, wrapping, task), not hasattr(model, "replay_buffer")
        if raw is False or (raw is None and on_policy):
            raise InputError(
                f"the model was trained under VecNormalize, and has no statistics with it: {STATISTICS}. "
                f"{WITHOUT_ENV}"
            )
        if raw is None:
            message = f"If the model was trained under VecNormalize, its score is wrong: {STATISTICS}."
            warnings.warn(f"{message} {WITHOUT_ENV}", stacklevel=2)
    return None


def _are_raw(inputs: Any, space: Any, wrapping: Wrapping, task: Task) -> bool:
    """Whether the newest frame is what the environment, or the wrappers' features, could have given."""
    newest = np.asarray(inputs)[:, -space.shape[0] // wrapping.frames :]
    if wrapping.features is None:
        view = Observation(newest)
        flags = np.isin(view.fbp, (0, 1)).all() and np.isin(view.available, (0, 1)).all()
        return bool(flags and (view.until_audit % 1 == 0).all() and (view.count >= 0).all())
    low, high = space.low[:: wrapping.frames], space.high[:: wrapping.frames]
    within = ((newest >= low - 1e-4) & (newest <= high + 1e-4)).all()
    return bool(within and (task.per_order or np.isclose(newest, -NONE_ROUTED).any(axis=1).all()))


def _learned_on_raw(model: Any, wrapping: Wrapping, task: Task) -> bool | None:
    """Normalising clips large inputs, and turns a constant one into 0. None if nothing tells."""
    if (sizes := _input_sizes(model)) is None:
        return None
    constant = 1.0 if wrapping.features is None else NONE_ROUTED
    if (np.median(sizes, axis=0) > CLIP).any() or np.isclose(sizes, constant, rtol=1e-3).all(axis=0).any():
        return True
    has_one = not task.per_order or (wrapping.features is None and not task.scenario.has_capacities)
    return False if has_one else None


def _input_sizes(model: Any) -> Floats | None:
    """[units, inputs] the usual size of each input in training, as each unit of the first layer felt it.

    A weight's gradient is its bias's times its input, and Adam and RMSprop keep the mean squares of both.
    """
    optimiser: Any = getattr(getattr(model.policy, "actor", model.policy), "optimizer", None)
    if not type(optimiser).__module__.startswith("torch."):
        return None
    group, (inputs,) = optimiser.param_groups[0], model.observation_space.shape
    for layer in pairwise(group["params"]):
        if layer[0].shape[-1:] == (inputs,):
            states = [optimiser.state.get(part, {}) for part in layer]
            weight, bias = (state.get("exp_avg_sq", state.get("square_avg")) for state in states)
            if weight is None or bias is None or group.get("weight_decay") or bias.shape != weight.shape[:-1]:
                return None
            weight, bias = weight.cpu().numpy(), bias.cpu().numpy()
            felt = bias > 1e-25
            return np.sqrt(weight[felt] / bias[felt, None], dtype=float) if felt.any() else None
    return None
