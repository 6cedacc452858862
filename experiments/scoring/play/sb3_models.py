"""Score a Stable-Baselines3 model on the observations that it was trained on."""

import inspect
import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from alloc_env.observation import Observation
from alloc_env.router import Router
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from experiments.scoring.play.isolation import is_sb3_model


class Normalised:
    """A model behind the statistics of its VecNormalize, which stay as they are."""

    def __init__(self, model: Any, statistics: Any) -> None:
        self.model, self.statistics = model, statistics
        self.masked = "action_masks" in inspect.signature(model.predict).parameters

    def set_random_seed(self, seed: int) -> None:
        self.model.set_random_seed(seed)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        masks = {"action_masks": action_masks} if self.masked else {}
        inputs = self.statistics.normalize_obs(observation)
        answer: tuple[Any, Any] = self.model.predict(inputs, state, episode_start, deterministic, **masks)
        return answer


def load_model(path: Path, statistics: Path | None = None) -> Any:
    """A saved model, behind a saved VecNormalize if there is one. Both are pickles, and can run code."""
    import sb3_contrib
    import stable_baselines3 as sb3

    try:
        with zipfile.ZipFile(path) as archive:
            policy = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a Stable-Baselines3 model, as `model.save` writes one") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    # The file does not name its algorithm. Those that share a policy also act alike.
    algorithms: dict[str, Any] = {
        "stable_baselines3.common.policies": sb3.PPO,
        "stable_baselines3.dqn.policies": sb3.DQN,
        "stable_baselines3.sac.policies": sb3.SAC,
        "stable_baselines3.td3.policies": sb3.TD3,
        "sb3_contrib.common.maskable.policies": sb3_contrib.MaskablePPO,
        "sb3_contrib.common.recurrent.policies": sb3_contrib.RecurrentPPO,
        "sb3_contrib.qrdqn.policies": sb3_contrib.QRDQN,
        "sb3_contrib.tqc.policies": sb3_contrib.TQC,
    }
    try:
        # No training follows, so a buffer needs no room, and settings need only pass PPO's checks.
        unused = {"buffer_size": 1, "n_steps": 2, "clip_range": 0.2, "clip_range_vf": None, "seed": None}
        model = algorithms.get(policy, sb3.PPO).load(path, device="cpu", **unused)
    except Exception as error:
        raise InputError(
            f"cannot load {path} ({type(error).__name__}: {error}). Load it in a function of your own, and "
            "pass that as --router"
        ) from error
    if statistics:
        model._vec_normalize_env = _load_statistics(statistics, model)
    return model


def _load_statistics(path: Path, model: Any) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        statistics = pickle.loads(path.read_bytes())
    except Exception as error:
        raise InputError(f"cannot load {path}: {error}") from error
    if not isinstance(statistics, VecNormalize):
        raise InputError(f"{path} is not what `VecNormalize.save` writes")
    if statistics.observation_space.shape != model.observation_space.shape:
        raise InputError(f"{path} holds statistics for other observations than the model's")
    return statistics


def on_plain_observations(router: Router, task: Task) -> Router:
    """The router itself, unless it is an SB3 model that needs its inputs prepared or cannot play the task."""
    model: Any = router
    if not is_sb3_model(model):
        return router
    from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

    if model.observation_space.shape != task.observation_space.shape:
        raise InputError(
            f"the model takes observations of shape {model.observation_space.shape}, and this scenario's "
            f"have {task.observation_space.shape}. If it was trained under `for_learning`, score "
            "alloc_env.wrappers.as_router(model, scenario); otherwise score it on its own scenario"
        )
    statistics = model.get_vec_normalize_env()
    if statistics is not None and statistics.norm_obs:
        return Normalised(model, statistics)
    # A model that is loaded with an environment forgets its last inputs, but not that it had raw ones too.
    last, had_statistics = model._last_obs, model._last_original_obs is not None and statistics is None
    if had_statistics and isinstance(model, OnPolicyAlgorithm) if last is None else not _is_plain(last):
        raise InputError(
            "the model was trained on rescaled observations, and has no statistics with it. For "
            "VecNormalize, load it with env=VecNormalize.load(file, venv), or pass --vec-normalize FILE; for "
            "any other wrapper, score a router whose `predict` applies it"
        )
    return router


def _is_plain(observations: Any) -> bool:
    """Whether a model's last inputs in training are what the environment gives."""
    view = Observation(observations)
    flags = np.isin(view.fbp, (0, 1)).all() and np.isin(view.available, (0, 1)).all()
    return bool(flags and (view.until_audit % 1 == 0).all() and (view.count >= 0).all())
