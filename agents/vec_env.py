"""The vector environments behind Stable-Baselines3's VecEnv."""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from alloc_env import wrappers
from alloc_env.envs.copies import set_attribute
from alloc_env.envs.render import METADATA, render, render_copy
from alloc_env.envs.vector import OrderRoutingVectorEnv, PeriodRoutingVectorEnv
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task

Info = dict[str, Any]


class RoutingVecEnv(VecEnv):
    """`num_envs` markets in one process. It returns what DummyVecEnv would over single environments.

    With `for_learning`, each is as `alloc_env.wrappers.for_learning` makes it with that `theory` and `modes`.
    """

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
        for_learning: bool = False,
        theory: bool | None = None,
        modes: bool | None = None,
        **parts: Unpack[Parts],
    ) -> None:
        if not for_learning and (theory, modes) != (None, None):
            raise InputError("`theory` and `modes` are options of the wrappers: pass for_learning=True too")
        self.task = Task(load_scenario(scenario, **parts), env, allocation)
        self.scenario, self.allocation = self.task.scenario, allocation
        native = OrderRoutingVectorEnv if self.task.per_order else PeriodRoutingVectorEnv
        self.native = native(
            num_envs, self.scenario, allocation, render_mode, AutoresetMode.DISABLED, num_threads
        )
        self.simulation = self.native.simulation
        self.wrapped: Any = (
            wrappers.for_learning(self.native, theory=theory, modes=modes) if for_learning else self._wrap()
        )
        spaces = self.wrapped.single_observation_space, self.wrapped.single_action_space
        self.observation_space, self.action_space = spaces
        super().__init__(self.native.num_envs, *spaces)
        self.metadata = dict(METADATA)
        self._actions: NDArray[Any] | None = None
        self.seed(seed)

    def _wrap(self) -> Any:
        """What the learner meets. A subclass puts its own wrappers around `native`."""
        return self.native

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Seed the next reset, copy i with `seed + i`. NumPy's global generator is left alone."""
        return list(self._seeds if seed is None else super().seed(int(seed)))

    def reset(self) -> Observations:
        if any(self._options):
            raise InputError("reset takes no options: settings belong in the scenario")
        observations, info = self.wrapped.reset(seed=self._seeds)
        self._reset_seeds()
        self.reset_infos = _for_each_copy(info)
        return np.asarray(observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, reward, terminated, truncated, info = self.wrapped.step(self._actions)
        infos, ended = _for_each_copy(info), terminated | truncated
        for each in infos:
            each["TimeLimit.truncated"] = False
        if ended.any():
            last, (observations, info) = observations, self.wrapped.reset(options={"reset_mask": ended})
            fresh = _for_each_copy(info)
            for copy in np.flatnonzero(ended):
                infos[copy]["terminal_observation"] = last[copy]
                infos[copy]["TimeLimit.truncated"] = not terminated[copy]
                self.reset_infos[copy] = fresh[copy]
        return observations, reward.astype(np.float32), ended, infos

    def get_images(self) -> list[Any]:
        if self.render_mode:
            return [render_copy(self.simulation, copy, "rgb_array") for copy in range(self.num_envs)]
        return [render(row, self.scenario, "rgb_array") for row in self.simulation.world.observations]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        chosen = list(self._get_indices(indices))
        if attr_name in ("observation_space", "action_space"):
            return [getattr(self, attr_name) for _ in chosen]
        if attr_name == "action_masks" and self.task.per_order:
            masks: list[Callable[[], Bools]] = [partial(self._mask, copy) for copy in chosen]
            return masks
        return [getattr(self.native.copies[copy], attr_name) for copy in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        copies = [self.native.copies[copy] for copy in self._get_indices(indices)]
        set_attribute(copies, attr_name, [value] * len(copies))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks" and self.task.per_order:
            return list(self.wrapped.action_masks()[list(self._get_indices(indices))])
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""

    def _mask(self, copy: int) -> Bools:
        return np.asarray(self.wrapped.action_masks()[copy])


def _for_each_copy(info: Info) -> list[Info]:
    parts = zip(info["cost"], info["payoff"], info["fine"], strict=True)
    infos = [{"cost": cost, "payoff": payoff, "fine": fine} for cost, payoff, fine in parts]
    for each, mask in zip(infos, info.get("action_mask", ()), strict=False):
        each["action_mask"] = mask
    return infos
