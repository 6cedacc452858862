"""Stock PPO on Steering-v0."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from agents.neural.hooks import Hooks
from agents.neural.learner import Learner, moments_of
from agents.neural.steering import Steady, begin_at, falls_short, scan
from agents.runs import Normalisation, Run, Weights
from agents.settings import TrainingSettings, has_adaptive_sellers
from agents.steering.training_env import Markets, TrainingEnv
from alloc_env.support.arrays import Observations
from alloc_env.support.seeds import Purpose, first_seed, short_seed
from alloc_env.task import Task

# The most log deviation that the policy may have, at the start and at the end: after a scan, and without one.
NARROW, WIDE = (-1.3, -2.3), (-0.5, -2.0)
SCAN = 0.4  # steps for the scan, for each of PPO's
LEAST_SCAN = 50  # episodes
SCATTERED_UNTIL = 0.6  # without a scan, fewer and fewer episodes begin at a random target, up to this part


class Steering(Learner):
    """It keeps its curve and its log as the other neural learners do. With `markets`, it learns on those."""

    def __init__(
        self,
        task: Task,
        settings: TrainingSettings,
        seed: int,
        earlier: tuple[Run, Weights] | None = None,
        hooks: Hooks | None = None,
        markets: Markets | None = None,
    ) -> None:
        self.task, self.settings, self.seed, self.hooks = task, settings, seed, hooks or Hooks()
        self.steps, self.curve, self.seconds = settings.steps or 0, [], 0.0
        first = first_seed(Purpose.TRAINING, seed) + (earlier[0].steps if earlier else 0) % 2**31
        env: Any = TrainingEnv(markets or task, settings.num_envs, first)
        self.env, self.normaliser = env, VecNormalize(env, norm_obs=False, gamma=settings.gamma or 0.0)
        scenario = task.scenario
        self.episodes = (
            SCAN * self.steps / math.ceil(scenario.episode.periods / scenario.behaviour.review_interval)
        )
        self.scans = not (markets or scenario.hidden_costs) and self.episodes >= LEAST_SCAN
        self.deviations = NARROW if self.scans else WIDE
        self.scan_seed = first_seed(Purpose.TRAINING, seed) + 3 * 2**30  # past those of PPO's episodes
        self.answered = has_adaptive_sellers(task) if settings.answered is None else settings.answered
        self.kept_scan: bool | None = None
        self.model = self._model(short_seed(first))
        self._logs = self.hooks.tensorboard_log is not None or self.model.verbose > 0
        if not self._logs:
            self.model.set_logger(Logger(None, []))
        if earlier:
            self._restore(*earlier)

    def learn(self, after_update: Callable[[], None]) -> None:
        def between_rollouts() -> None:
            self._calm_down()
            after_update()

        if self.scans and not self.model.num_timesteps:
            with self._timed():
                begin_at(self.model.policy, self.steady, self.task)
        self._calm_down()
        super().learn(between_rollouts)
        if self.scans and self.done >= 1:
            with self._timed():
                self.kept_scan = falls_short(
                    self.task, self._mean, self.steady, self.scan_seed, self.answered
                )
            if self.kept_scan:
                begin_at(self.model.policy, self.steady, self.task)

    @cached_property
    def steady(self) -> Steady:
        """A resumed run finds it again."""
        return scan(self.task, self.episodes, self.scan_seed, self.answered)

    def _mean(self, features: Observations) -> Any:
        return self.model.predict(features, deterministic=True)[0]

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - began

    def _calm_down(self) -> None:
        """Explore less and less. Noise makes a policy keep a margin that its mean does not need."""
        vars(self.env)["scattered"] = 0.0 if self.scans else 1 - self.done / SCATTERED_UNTIL
        first, last = self.deviations
        self.model.policy.log_std.data.clamp_(max=first + self.done * (last - first))

    def snapshot(self) -> tuple[Run, Weights]:
        normalisation = Normalisation(scales={}, returns=moments_of(self.normaliser.ret_rms))
        return self._snapshot(normalisation=normalisation, kept_scan=self.kept_scan)

    def _model(self, seed: int) -> Any:
        settings, hooks = self.settings, self.hooks
        arguments: dict[str, Any] = {
            "learning_rate": lambda remaining: settings.learning_rate * max(remaining, 0.0),
            "n_steps": settings.rollout_steps,
            "batch_size": min(settings.batch_size, settings.num_envs * settings.rollout_steps),
            "n_epochs": settings.epochs,
            "gamma": settings.gamma,
            "gae_lambda": settings.gae_lambda,
            "ent_coef": settings.entropy,
            "seed": seed,
            "device": hooks.device,
            "tensorboard_log": None if hooks.tensorboard_log is None else os.fspath(hooks.tensorboard_log),
            **hooks.algorithm_kwargs,
        }
        network = {"net_arch": [settings.hidden] * 2, "log_std_init": self.deviations[0]}
        arguments["policy_kwargs"] = network | (arguments.get("policy_kwargs") or {})
        return PPO("MlpPolicy", self.normaliser, **arguments)

    def _restore(self, run: Run, weights: Weights) -> None:
        self._restore_model(run, weights)  # it has no price of neutrality
