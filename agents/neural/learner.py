"""One training run in memory: the SB3 model, its environment, and its record so far."""

import os
import time
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecNormalize

from agents.neural.heads import CLIP, EXPLORATION
from agents.neural.hooks import Hooks
from agents.neural.policies import is_masked, policy_for
from agents.neural.training_env import TrainingEnv
from agents.runs import CurvePoint, Moments, Normalisation, Run, Weights, library_versions
from agents.settings import TrainingSettings, replay_steps
from alloc_env.support.seeds import Purpose, first_seed, short_seed
from alloc_env.task import Task
from alloc_env.wrappers.lookahead import Scales

CURVE_POINTS = 60


def algorithm_for(task: Task, settings: TrainingSettings) -> Any:
    return DQN if settings.algorithm == "dqn" else MaskablePPO if is_masked(task, settings) else PPO


class Learner:
    """`settings` must be filled in for the task. `earlier` is a checkpoint to go on from, in new episodes."""

    def __init__(
        self,
        task: Task,
        settings: TrainingSettings,
        seed: int,
        earlier: tuple[Run, Weights] | None = None,
        hooks: Hooks | None = None,
    ) -> None:
        self.task, self.settings, self.seed, self.hooks = task, settings, seed, hooks or Hooks()
        self.steps = settings.steps or 0
        self.curve: list[CurvePoint] = []
        self.seconds = 0.0
        stored = earlier[0].normalisation if earlier else None
        self.env = TrainingEnv(task, settings, Scales(**stored.scales) if stored else None)
        self.normaliser = VecNormalize(
            self.env, norm_obs=settings.policy == "mlp", clip_obs=CLIP, gamma=settings.gamma or 0.0
        )
        first = first_seed(Purpose.TRAINING, seed) + (earlier[0].steps if earlier else 0) % 2**31
        self.model = self._model(short_seed(first))
        self._logs = self.hooks.tensorboard_log is not None or self.model.verbose > 0
        if not self._logs:
            self.model.set_logger(Logger(None, []))
        self.env.seed(first)
        if earlier:
            self._restore(*earlier)

    @property
    def done(self) -> float:
        return float(self.model.num_timesteps / self.steps)

    def learn(self, after_update: Callable[[], None]) -> None:
        """Train to the end, calling `after_update` between rollouts."""
        ours = _BetweenRollouts(self, after_update)
        remaining = self.steps - self.model.num_timesteps
        # A resumed run adds to its own TensorBoard folder, and no other run does.
        command = (self.task.scenario.model_dump_json(), self.task.kind, self.settings, self.hooks.recorded)
        name = f"{self.settings.algorithm}-seed-{self.seed}-{zlib.crc32(repr(command).encode()):08x}"
        try:
            self.model.learn(remaining, [ours, *self.hooks.callbacks], None, name, reset_num_timesteps=False)
            ours.take_stock(last=True)
        finally:
            for writer in self.model.logger.output_formats if self._logs else ():
                getattr(getattr(writer, "writer", None), "flush", lambda: None)()

    def snapshot(self) -> tuple[Run, Weights]:
        """The record and weights as they stand. An unfinished run keeps its optimiser too."""
        normalisation = Normalisation(
            scales=self.env.scales._asdict(),
            returns=moments_of(self.normaliser.ret_rms),
            observations=moments_of(self.normaliser.obs_rms) if self.normaliser.norm_obs else None,
        )
        return self._snapshot(normalisation=normalisation, multiplier=self.env.price.multipliers.item())

    def _snapshot(self, **own: Any) -> tuple[Run, Weights]:
        """`own` are the fields of the record that depend on the kind of learner."""
        run = Run(
            env=self.task.env,
            allocation=self.task.allocation,
            seed=self.seed,
            settings=self.settings,
            algorithm_kwargs=self.hooks.recorded,
            versions=library_versions(),
            steps=self.model.num_timesteps,
            seconds=round(self.seconds, 1),
            scenario=self.task.scenario,
            curve=self.curve,
            **own,
        )
        tensors = {f"policy.{key}": value for key, value in self.model.policy.state_dict().items()}
        if not run.complete:
            for index, state in self.model.policy.optimizer.state_dict()["state"].items():
                tensors |= {
                    f"optimiser.{index}.{key}": torch.as_tensor(value)
                    for key, value in state.items()
                    if value is not None
                }
        return run, {key: tensor.cpu().numpy().copy() for key, tensor in tensors.items()}

    def _model(self, seed: int) -> Any:
        settings, hooks, algorithm = self.settings, self.hooks, algorithm_for(self.task, self.settings)
        policy, options = policy_for(self.task, settings)
        rollout = settings.num_envs * settings.rollout_steps
        arguments: dict[str, Any] = {
            "learning_rate": lambda remaining: settings.learning_rate * max(remaining, 0.0),
            "gamma": settings.gamma,
            "seed": seed,
            "device": hooks.device,
            "tensorboard_log": None if hooks.tensorboard_log is None else os.fspath(hooks.tensorboard_log),
        }
        if algorithm is DQN:
            arguments |= {
                "batch_size": max(settings.batch_size // 4, 1),
                "buffer_size": replay_steps(self.task),
                "train_freq": 2,
                "target_update_interval": rollout,
                "exploration_final_eps": EXPLORATION,
            }
        else:
            batch_size = min(settings.batch_size, rollout)
            while algorithm is MaskablePPO and rollout % batch_size == 1:  # one advantage has no deviation
                batch_size += 1
            arguments |= {
                "n_steps": settings.rollout_steps,
                "batch_size": batch_size,
                "n_epochs": settings.epochs,
                "gae_lambda": settings.gae_lambda,
                "ent_coef": settings.entropy,
            }
        arguments |= hooks.algorithm_kwargs
        arguments["policy_kwargs"] = options | (arguments.get("policy_kwargs") or {})
        return algorithm(policy, self.normaliser, **arguments)

    def _restore(self, run: Run, weights: Weights) -> None:
        self.env.price.first = self.env.price.multipliers[0] = run.multiplier
        self._restore_model(run, weights)

    def _restore_model(self, run: Run, weights: Weights) -> None:
        self.curve, self.seconds = list(run.curve), run.seconds
        self.model.num_timesteps, policy = run.steps, self.model.policy
        policy.load_state_dict(tensors_named("policy.", weights))
        optimiser = policy.optimizer.state_dict()
        states = {
            index: tensors_named(f"optimiser.{index}.", weights)
            for index in optimiser["param_groups"][0]["params"]
        }
        policy.optimizer.load_state_dict(
            optimiser | {"state": {key: state for key, state in states.items() if state}}
        )
        if run.normalisation:
            _set_moments(self.normaliser.ret_rms, run.normalisation.returns)
        if run.normalisation and run.normalisation.observations:
            _set_moments(self.normaliser.obs_rms, run.normalisation.observations)


class _BetweenRollouts(BaseCallback):
    """Extends the learning curve, writes the log and keeps the time."""

    def __init__(self, learner: Learner, after_update: Callable[[], None]) -> None:
        super().__init__()
        self.learner, self.after_update = learner, after_update
        self.pending: list[dict[str, float]] = []
        self.clock, self.calls_seen = time.perf_counter(), 0

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.n_calls - self.calls_seen >= self.learner.settings.rollout_steps:
            self.calls_seen = self.n_calls
            self.take_stock(last=False)
            self.after_update()

    def take_stock(self, last: bool) -> None:
        learner, steps, now = self.learner, self.model.num_timesteps, time.perf_counter()
        learner.seconds, self.clock = learner.seconds + now - self.clock, now
        if (means := learner.env.take_stock()) is not None:
            self.pending.append(means)
            for name, value in means.items():
                self.logger.record(f"market/{name}", value)
        self.logger.dump(steps)
        if self.pending and (last or steps * CURVE_POINTS >= (len(learner.curve) + 1) * learner.steps):
            point = {
                key: float(f"{np.mean([each[key] for each in self.pending]):.6g}") for key in self.pending[0]
            }
            learner.curve.append(CurvePoint(steps=steps, **point))
            self.pending = []


def tensors_named(prefix: str, weights: Weights) -> dict[str, torch.Tensor]:
    return {
        key.removeprefix(prefix): torch.tensor(value)
        for key, value in weights.items()
        if key.startswith(prefix)
    }


def moments_of(statistics: Any) -> Moments:
    mean, variance = np.ravel(statistics.mean).tolist(), np.ravel(statistics.var).tolist()
    return Moments(mean=mean, variance=variance, count=statistics.count)


def _set_moments(statistics: RunningMeanStd | Any, moments: Moments) -> None:
    statistics.mean = np.reshape(moments.mean, statistics.mean.shape)
    statistics.var, statistics.count = np.reshape(moments.variance, statistics.mean.shape), moments.count
