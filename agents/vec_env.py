"""The simulation core behind Stable-Baselines3's VecEnv."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from alloc_env.arrays import Bools, Observations
from alloc_env.core.state import Outcome
from alloc_env.envs.render import METADATA, checked_mode, render
from alloc_env.errors import InputError
from alloc_env.observation import Observation
from alloc_env.scenario import Allocation
from alloc_env.scenarios import ScenarioLike, load_scenario
from alloc_env.simulation import Simulation
from alloc_env.task import EnvKind, Task


class RoutingVecEnv(VecEnv):
    """`num_envs` markets in one process. It returns what DummyVecEnv would over single environments."""

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        num_envs: int = 64,
        *,
        env: EnvKind = "order",
        allocation: Allocation = "orders",
        seed: int | None = None,
        render_mode: str | None = None,
        num_threads: int = 1,
    ) -> None:
        self.task = Task(load_scenario(scenario), env, allocation)
        self.scenario, self.allocation = self.task.scenario, allocation
        self.render_mode = checked_mode(render_mode)
        self.simulation = Simulation(self.task, num_envs, threads=num_threads)
        super().__init__(self.simulation.copies, self.task.observation_space, self.task.action_space)
        self.metadata = dict(METADATA)
        self._actions: NDArray[Any] | None = None
        self._begun = False
        self.seed(seed)

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Seed the next reset, copy i with `seed + i`. NumPy's global generator is left alone."""
        return list(self._seeds if seed is None else super().seed(int(seed)))

    def reset(self) -> Observations:
        if any(self._options):
            raise InputError("reset takes no options: settings belong in the scenario")
        self.simulation.seed(self._seeds)
        self._reset_seeds()
        self._begun = True
        return self._start(np.ones(self.num_envs, bool))

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        outcome = self._advance(self._actions)
        parts = zip(outcome.cost.tolist(), outcome.payoff.tolist(), outcome.fine.tolist(), strict=True)
        infos: list[dict[str, Any]] = [
            {"cost": cost, "payoff": payoff, "fine": fine, "TimeLimit.truncated": False}
            for cost, payoff, fine in parts
        ]
        observations, ended = outcome.observations, outcome.terminated | outcome.truncated
        if ended.any():
            for copy in np.flatnonzero(ended):
                infos[copy]["terminal_observation"] = observations[copy]
                infos[copy]["TimeLimit.truncated"] = not outcome.terminated[copy]
            observations = self._restart(ended)
        return observations, outcome.reward.astype(np.float32), ended, infos

    def _advance(self, actions: Any) -> Outcome:
        if not self._begun:
            raise gym.error.ResetNeeded("cannot step, because no episode has begun: call reset() first")
        return self.simulation.step(actions)

    def _restart(self, ended: Bools) -> Observations:
        return self._start(ended)

    def _start(self, chosen: Bools) -> Observations:
        observations, cost = self.simulation.reset(chosen), self.simulation.cost
        self.reset_infos = [
            {"cost": cost.item(copy), "payoff": 0.0, "fine": 0.0} if starts else info
            for copy, (starts, info) in enumerate(zip(chosen.tolist(), self.reset_infos, strict=True))
        ]
        return observations

    def get_images(self) -> list[Any]:
        return [render(row, self.scenario, "rgb_array") for row in self.simulation.world.observations]

    def has_attr(self, attr_name: str) -> bool:
        return self.task.per_order if attr_name == "action_masks" else hasattr(self, attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(
            f"cannot set {attr_name!r}: the copies share one scenario, fixed when they are made"
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        observations = self.simulation.world.observations[list(self._get_indices(indices))]
        if method_name == "action_masks" and self.task.per_order:
            return list(Observation(observations).available > 0)
        if method_name == "render":
            return [self.render_mode and render(row, self.scenario, self.render_mode) for row in observations]
        raise AttributeError(f"the copies have no method {method_name!r}")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""
