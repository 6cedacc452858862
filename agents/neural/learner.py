"""One run of PPO or DQN in memory: the Stable-Baselines3 model, its environment, and its record so far."""

import importlib.util
import inspect
import os
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from agents.memory import replay_steps
from agents.network import CLIP, EXPLORATION
from agents.neural.policies import algorithm_for, policy_for
from agents.neural.steering import SteeringTrainingEnv
from agents.neural.training_env import RoutingTrainingEnv
from agents.runs import CurvePoint, Moments, Normalisation, Run, Weights
from agents.settings import STEERING, Hooks, Markets
from alloc_env.support.errors import InputError
from alloc_env.support.seeds import short_seed

CURVE_POINTS = 60
PPO_SETTINGS = {  # by Stable-Baselines3's names for them
    "n_steps": "rollout_steps",
    "n_epochs": "epochs",
    "ent_coef": "entropy",
    "gae_lambda": "gae_lambda",
}
RESERVED = {  # arguments of the algorithm, and what decides them
    **{name: f"the setting `{setting}`" for name, setting in PPO_SETTINGS.items()},
    **{name: f"the setting `{name}`" for name in ("batch_size", "gamma", "policy")},
    **{name: f"train's own `{name}`" for name in ("env", "seed", "device", "tensorboard_log")},
}
NO_HOOKS = Hooks()
KEEP_THE_NETWORK = {"optimizer_class", "optimizer_kwargs", "ortho_init"}


class Learner:
    """Trains a run, from a checkpoint's `weights` if any."""

    def __init__(
        self,
        run: Run,
        weights: Weights | None = None,
        hooks: Hooks = NO_HOOKS,
        markets: Markets | None = None,
    ) -> None:
        settings = run.settings
        steers = settings.algorithm in STEERING
        env = SteeringTrainingEnv(run, markets) if steers else RoutingTrainingEnv(run)
        env.snapshot = self.snapshot
        self.env = env
        self.run = run
        self.callbacks = _callbacks(hooks.callback)
        self.curve = list(run.curve)
        self._pending: list[dict[str, float]] = []  # metrics since the curve's last point
        is_plain = settings.policy == "mlp" and not steers
        self.normaliser = VecNormalize(env, norm_obs=is_plain, clip_obs=CLIP, gamma=settings.gamma or 0.0)
        algorithm = algorithm_for(run.task, settings)
        policy, network = policy_for(run.task, settings)
        arguments = _arguments(algorithm, run) | dict(hooks.algorithm_kwargs)
        arguments["policy_kwargs"] = network | (arguments.get("policy_kwargs") or {})
        self.model = algorithm(
            policy,
            self.normaliser,
            seed=short_seed(env.first_seed),
            device=hooks.device,
            tensorboard_log=hooks.tensorboard_log and os.fspath(hooks.tensorboard_log),
            **arguments,
        )
        if not (hooks.tensorboard_log or self.model.verbose):
            self.model.set_logger(Logger(None, []))  # the default one makes a folder
        if weights:
            self._restore(weights)

    @property
    def done(self) -> float:
        return float(self.model.num_timesteps / self.run.planned_steps)

    def learn(self, after_update: Callable[[], None]) -> None:
        """Train to the end, calling `after_update` between rollouts, and after a scan."""

        def between_rollouts() -> None:
            self._log(last=False)
            self.env.before_rollout(self.model, self.done)
            after_update()

        run = self.run
        # A resumed run adds to its own TensorBoard folder, and no other run does.
        command = run.model_dump_json(
            include={"scenario", "env", "allocation", "settings", "algorithm_kwargs"}
        )
        self.env.before_rollout(self.model, self.done)
        if self.env.scans and not run.steps:
            after_update()
        self.model.learn(
            run.planned_steps - run.steps,
            [_BetweenRollouts(run.settings.rollout_steps, between_rollouts), *self.callbacks],
            log_interval=None,
            tb_log_name=f"{run.settings.algorithm}-seed-{run.seed}-{zlib.crc32(command.encode()):08x}",
            reset_num_timesteps=False,
        )
        self._log(last=True)

    def snapshot(self) -> tuple[Run, Weights]:
        """The record and weights as they stand. An unfinished run keeps its optimiser too."""
        normalisation = Normalisation(
            scales=self.env.scales._asdict() if self.env.scales else {},
            returns=_moments_of(self.normaliser.ret_rms),
            observations=_moments_of(self.normaliser.obs_rms) if self.normaliser.norm_obs else None,
        )
        progress = {"steps": self.model.num_timesteps, "curve": self.curve[:], "normalisation": normalisation}
        policy = self.model.policy
        tensors = policy.state_dict(prefix="policy.")
        if self.done < 1:
            for index, state in policy.optimizer.state_dict()["state"].items():
                for key, value in state.items():
                    if value is not None:
                        tensors[f"optimiser.{index}.{key}"] = torch.as_tensor(value)
        weights = {key: tensor.cpu().numpy().copy() for key, tensor in tensors.items()}
        return self.run.model_copy(update=progress | self.env.state()), weights

    def _restore(self, weights: Weights) -> None:
        self.model.num_timesteps = self.run.steps
        load_policy(self.model, self.run, weights)
        policy = self.model.policy
        optimiser = policy.optimizer.state_dict()
        for index in optimiser["param_groups"][0]["params"]:
            state = _tensors_named(f"optimiser.{index}.", weights)
            if state:
                optimiser["state"][index] = state
        policy.optimizer.load_state_dict(optimiser)

    def _log(self, last: bool) -> None:
        """Write the latest metrics to the log, and extend the learning curve if a point is due."""
        steps = self.model.num_timesteps
        metrics = self.env.metrics.pop()
        if metrics:
            metrics |= self.env.state()
            self._pending.append(metrics)
        for name, value in metrics.items():
            self.model.logger.record(f"market/{name}", value)
        self.model.logger.dump(steps)
        if self._pending and (last or steps * CURVE_POINTS >= (len(self.curve) + 1) * self.run.planned_steps):
            means = {key: np.mean([each[key] for each in self._pending]) for key in self._pending[0]}
            self.curve.append(CurvePoint(steps=steps, **{key: float(f"{means[key]:.6g}") for key in means}))
            self._pending = []


def load_policy(model: Any, run: Run, weights: Weights) -> None:
    """Give a learner's model a checkpoint's weights, and the statistics that go with them."""
    model.policy.load_state_dict(_tensors_named("policy.", weights))
    normaliser = model.get_vec_normalize_env()
    stored = run.normalisation
    if stored:
        _set_moments(normaliser.ret_rms, stored.returns)
        if stored.observations:
            _set_moments(normaliser.obs_rms, stored.observations)


class _BetweenRollouts(BaseCallback):
    """DQN's rollouts are only a few steps long, so `action` waits for `steps` of each copy."""

    def __init__(self, steps: int, action: Callable[[], None]) -> None:
        super().__init__()
        self.steps = steps
        self.action = action
        self.due = steps

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.n_calls >= self.due:
            self.due = self.n_calls + self.steps
            self.action()


def check_hooks(run: Run, hooks: Hooks) -> None:
    """Refuse what would fail later, or make a run that its folder cannot describe."""
    callback, tensorboard_log, device, algorithm_kwargs = hooks
    _callbacks(callback)
    algorithm = algorithm_for(run.task, run.settings)
    known = {name for name in inspect.signature(algorithm).parameters if name[0] != "_"} - set(RESERVED)
    for name in algorithm_kwargs:
        if name in RESERVED:
            raise InputError(f"algorithm_kwargs cannot hold {name!r}: use {RESERVED[name]}")
        if name not in known:
            others = ", ".join(sorted(known))
            raise InputError(f"{algorithm.__name__} takes no argument {name!r}; it takes {others}")
    changes = set(algorithm_kwargs.get("policy_kwargs") or ()) - KEEP_THE_NETWORK
    if algorithm_kwargs.get("use_sde"):
        changes.add("use_sde")
    if changes:
        raise InputError(
            f"{', '.join(sorted(changes))} would change the network, which a run folder could not "
            "rebuild. Train your own on agents.RoutingVecEnv(..., for_learning=True)"
        )
    if tensorboard_log and not importlib.util.find_spec("tensorboard"):
        raise InputError("logging to TensorBoard needs it installed: pip install tensorboard")
    try:
        if device != "auto":
            torch.zeros(1, device=device).item()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        cause = str(error).splitlines()[0][:120]
        raise InputError(f"cannot train on the device {device!r}: {cause}") from None


def _callbacks(callback: Any) -> list[BaseCallback]:
    given = callback if isinstance(callback, list | tuple) else [callback]
    if not all(each is None or isinstance(each, BaseCallback) or callable(each) for each in given):
        raise InputError(f"callback should be what Stable-Baselines3's `learn` takes, got {callback!r:.60}")
    return [each if isinstance(each, BaseCallback) else ConvertCallback(each) for each in given]


def _arguments(algorithm: type, run: Run) -> dict[str, Any]:
    """The run's settings in the algorithm's terms."""
    settings = run.settings
    rollout = settings.num_envs * settings.rollout_steps
    rate = settings.learning_rate
    common = {"learning_rate": lambda remaining: rate * max(remaining, 0.0), "gamma": settings.gamma}
    if algorithm is DQN:
        return common | {
            "batch_size": max(settings.batch_size // 4, 1),
            "buffer_size": replay_steps(run.task),
            "train_freq": 2,
            "target_update_interval": rollout,
            "exploration_final_eps": EXPLORATION,
        }
    batch_size = min(settings.batch_size, rollout)
    while algorithm is MaskablePPO and rollout % batch_size == 1:  # one advantage has no deviation
        batch_size += 1
    own = {name: getattr(settings, setting) for name, setting in PPO_SETTINGS.items()}
    return common | own | {"batch_size": batch_size}


def _tensors_named(prefix: str, weights: Weights) -> dict[str, torch.Tensor]:
    return {
        key.removeprefix(prefix): torch.tensor(value)
        for key, value in weights.items()
        if key.startswith(prefix)
    }


def _moments_of(statistics: Any) -> Moments:
    return Moments(
        mean=np.ravel(statistics.mean).tolist(),
        variance=np.ravel(statistics.var).tolist(),
        count=statistics.count,
    )


def _set_moments(statistics: Any, moments: Moments) -> None:
    statistics.mean = np.reshape(moments.mean, statistics.mean.shape)
    statistics.var = np.reshape(moments.variance, statistics.mean.shape)
    statistics.count = moments.count
