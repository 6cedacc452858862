"""One training run in memory: the SB3 model, its environment, and its record so far."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecNormalize

from agents.learned_router import CLIP, EXPLORATION, tensors_named
from agents.policies import is_masked, policy_for
from agents.runs import CurvePoint, Moments, Normalisation, Run, Weights, library_versions
from agents.settings import TrainingSettings
from agents.training_env import TrainingEnv
from alloc_env.seeds import Purpose, first_seed, short_seed
from alloc_env.task import Task
from alloc_env.wrappers.goal import goal_of
from alloc_env.wrappers.lookahead import Scales

CURVE_POINTS = 60


class Learner:
    """`settings` must be filled in for the task. `earlier` is a checkpoint to go on from, in new episodes."""

    def __init__(
        self, task: Task, settings: TrainingSettings, seed: int, earlier: tuple[Run, Weights] | None = None
    ) -> None:
        self.task, self.settings, self.seed = task, settings, seed
        self.steps = settings.steps or 0
        self.curve: list[CurvePoint] = []
        self.seconds = 0.0
        scenario, goal = task.scenario, goal_of(task)
        sigma_lb, memory = scenario.demand.sigma / scenario.n_sellers, float(scenario.behaviour.memory)
        scales = Scales(goal.sigma, sigma_lb, scenario.demand.mean, task.demand_deviation, memory)
        self.env = TrainingEnv(task, settings, goal, scales)
        self.normaliser = VecNormalize(
            self.env, norm_obs=settings.policy == "mlp", clip_obs=CLIP, gamma=settings.gamma or 0.0
        )
        first = first_seed(Purpose.TRAINING, seed) + (earlier[0].steps if earlier else 0) % 2**31
        self.model = self._model(short_seed(first))
        self.model.set_logger(Logger(None, []))
        self.env.seed(first)
        if earlier:
            self._restore(*earlier)

    @property
    def done(self) -> float:
        return float(self.model.num_timesteps / self.steps)

    def learn(self, after_update: Callable[[], None]) -> None:
        """Train to the end, calling `after_update` between rollouts."""
        callback = _BetweenRollouts(self, after_update)
        self.model.learn(self.steps - self.model.num_timesteps, callback, None, reset_num_timesteps=False)
        callback.take_stock(last=True)

    def snapshot(self) -> tuple[Run, Weights]:
        """The record and weights as they stand. An unfinished run keeps its optimiser too."""
        normalisation = Normalisation(
            scales=self.env.scales._asdict(),
            returns=_moments(self.normaliser.ret_rms),
            observations=_moments(self.normaliser.obs_rms) if self.normaliser.norm_obs else None,
        )
        run = Run(
            env=self.task.env,
            allocation=self.task.allocation,
            seed=self.seed,
            settings=self.settings,
            versions=library_versions(),
            steps=self.model.num_timesteps,
            seconds=round(self.seconds, 1),
            normalisation=normalisation,
            multiplier=self.env.multiplier,
            scenario=self.task.scenario,
            curve=self.curve,
        )
        tensors = {f"policy.{key}": value for key, value in self.model.policy.state_dict().items()}
        if not run.complete:
            for index, state in self.model.policy.optimizer.state_dict()["state"].items():
                tensors |= {f"optimiser.{index}.{key}": value for key, value in state.items()}
        return run, {key: tensor.numpy().copy() for key, tensor in tensors.items()}

    def _model(self, seed: int) -> Any:
        settings = self.settings
        policy, options = policy_for(self.task, settings)
        shared: dict[str, Any] = {
            "policy": policy,
            "policy_kwargs": options,
            "env": self.normaliser,
            "learning_rate": lambda remaining: settings.learning_rate * max(remaining, 0.0),
            "gamma": settings.gamma,
            "seed": seed,
            "device": "cpu",
        }
        if settings.algorithm == "dqn":
            return DQN(
                batch_size=settings.batch_size // 4,
                buffer_size=min(200_000, 20_000_000 // self.task.scenario.n_sellers // 10),
                train_freq=2,
                target_update_interval=settings.num_envs * settings.rollout_steps,
                exploration_final_eps=EXPLORATION,
                **shared,
            )
        return (MaskablePPO if is_masked(self.task, settings) else PPO)(
            n_steps=settings.rollout_steps,
            batch_size=min(settings.batch_size, settings.rollout_steps * settings.num_envs),
            n_epochs=settings.epochs,
            gae_lambda=settings.gae_lambda or 0.0,
            ent_coef=settings.entropy,
            **shared,
        )

    def _restore(self, run: Run, weights: Weights) -> None:
        self.curve, self.seconds, self.env.multiplier = list(run.curve), run.seconds, run.multiplier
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
    """Moves the multiplier, extends the learning curve and keeps the time."""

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
        if self.pending and (last or steps * CURVE_POINTS >= (len(learner.curve) + 1) * learner.steps):
            point = {
                key: float(f"{np.mean([each[key] for each in self.pending]):.6g}") for key in self.pending[0]
            }
            learner.curve.append(CurvePoint(steps=steps, **point))
            self.pending = []


def _moments(statistics: Any) -> Moments:
    mean, variance = np.ravel(statistics.mean).tolist(), np.ravel(statistics.var).tolist()
    return Moments(mean=mean, variance=variance, count=statistics.count)


def _set_moments(statistics: RunningMeanStd | Any, moments: Moments) -> None:
    statistics.mean = np.reshape(moments.mean, statistics.mean.shape)
    statistics.var, statistics.count = np.reshape(moments.variance, statistics.mean.shape), moments.count
