"""Gymnasium's vector environments behind Stable-Baselines3's VecEnv."""

from functools import partial
from types import SimpleNamespace
from typing import Any, Unpack, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from alloc_env import wrappers
from alloc_env.envs.render import METADATA, render_copy
from alloc_env.envs.vector import OrderRoutingVectorEnv, PeriodRoutingVectorEnv, set_attribute
from alloc_env.multi_agent import seller_spaces
from alloc_env.multi_agent.markets import SellerMarkets, without_sellers
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.steering.envs import SteeringVectorEnv
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError, whole_number
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.relay import Wrap

SEED_STRIDE = 2**96  # between copies: far past any seed of a user's, and past those of evaluation

Info = dict[str, Any]
Step = tuple[Observations, Floats, Bools, Bools, Info]
FLAGS = ("TimeLimit.truncated", "seller_left")  # in `info`, where a single environment has Python's booleans


class VectorAdapter(VecEnv):
    """Returns what DummyVecEnv would over the copies of `envs`, which must not reset by itself.

    `envs.unwrapped.copies` has an object for each copy, whose attributes `get_attr` gives.
    """

    def __init__(self, envs: Any, seed: int | None = None) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = dict(METADATA)
        self.seed(seed)

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Seed the next reset, and return the copies' seeds. No two values of `seed` share one of those."""
        if seed is not None:
            first = whole_number("seed", seed, least=0)
            self._seeds = [first + copy * SEED_STRIDE for copy in range(self.num_envs)]
        return list(self._seeds)

    def reset(self) -> Observations:
        if any(self._options):
            raise InputError("reset takes no options: settings belong in the scenario")
        observations, info = self.envs.reset(seed=self._seeds)
        self._reset_seeds()
        self.reset_infos = self._for_each_copy(info)
        return np.asarray(observations)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, reward, terminated, truncated, info = self._step(self._actions)
        infos = self._for_each_copy(info | {"TimeLimit.truncated": truncated & ~terminated})
        ended = terminated | truncated
        if ended.any():
            last = observations
            observations, info = self.envs.reset(options={"reset_mask": ended})
            reset_infos = self._for_each_copy(info)
            for copy in np.flatnonzero(ended):
                infos[copy]["terminal_observation"] = last[copy]
                self.reset_infos[copy] = reset_infos[copy]
        return observations, reward.astype(np.float32), ended, infos

    def _step(self, actions: NDArray[Any]) -> Step:
        return cast(Step, self.envs.step(actions))

    def _for_each_copy(self, info: Info) -> list[Info]:
        infos: list[Info] = [{} for _ in range(self.num_envs)]
        for key, values in info.items():
            if not key.startswith("_"):  # Gymnasium's mask of the copies that have the key
                for copy, value in enumerate(values.tolist() if key in FLAGS else values):
                    infos[copy][key] = value
        return infos

    def get_images(self) -> list[Any]:
        simulation = self.envs.unwrapped.simulation
        return [render_copy(simulation, copy, "rgb_array") for copy in range(simulation.copies)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        chosen = self._get_indices(indices)
        if attr_name in ("observation_space", "action_space"):
            return [getattr(self, attr_name) for _ in chosen]
        if attr_name == "action_masks" and hasattr(self.envs, attr_name):
            return [partial(self._mask, copy) for copy in chosen]
        return [getattr(self.envs.unwrapped.copies[copy], attr_name) for copy in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        copies = [self.envs.unwrapped.copies[copy] for copy in self._get_indices(indices)]
        set_attribute(copies, attr_name, [value] * len(copies))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks":  # asked at every step, so all copies answer at once
            return list(self.envs.action_masks()[list(self._get_indices(indices))])
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""

    def _mask(self, copy: int) -> Any:
        return self.envs.action_masks()[copy]


def routing_markets(task: Task, num_envs: int, **options: Any) -> Any:
    kind = OrderRoutingVectorEnv if task.per_order else PeriodRoutingVectorEnv
    return kind(num_envs, task.scenario, task.allocation, autoreset_mode=AutoresetMode.DISABLED, **options)


class RoutingVecEnv(VectorAdapter):
    """`num_envs` markets in one process. It returns what DummyVecEnv would over single environments.

    Args:
        seed: Of the first reset. No two seeds give any copy the same episodes.
        num_threads: Threads that share the copies' steps.
        for_learning: Whether each copy is as `alloc_env.wrappers.for_learning` makes it.
        theory, modes: The options of `for_learning`.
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
        self.scenario = load_scenario(scenario, **parts)
        self.task = Task(self.scenario, env, allocation)
        envs = routing_markets(self.task, num_envs, render_mode=render_mode, num_threads=num_threads)
        if for_learning:
            envs = wrappers.for_learning(envs, theory=theory, modes=modes)
        super().__init__(envs, seed)


class SteeringVecEnv(VectorAdapter):
    """`num_envs` copies of Steering-v0 in one process. It returns what DummyVecEnv would, far sooner.

    Args:
        env: `"order"` adds the action `lots`, which needs single orders.
        seed: Of the first reset.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        num_envs: int = 64,
        *,
        env: EnvKind = "period",
        allocation: Allocation = "orders",
        seed: int | None = None,
        **parts: Unpack[Parts],
    ) -> None:
        envs = SteeringVectorEnv(
            num_envs, scenario, allocation, autoreset_mode=AutoresetMode.DISABLED, env=env, **parts
        )
        self.scenario = envs.scenario
        self.task = envs.task
        super().__init__(envs, seed)


class SellerVecEnv(VectorAdapter):
    """Every seller of `markets` markets, as in `alloc_env.parallel_env`, for one policy that they share.

    Environment `m * N + n` is seller n of market m, and a market has its first seller's seed.

    `info["episode"]` has the mean return of the market's sellers. Stable-Baselines3's evaluation reads it,
    and so counts all of them, however few episodes it asks for.

    Args:
        router: It plays the platform. By order, a router of your own gets a deep copy in each market, and a
            recurrent model needs `markets=1`.
        markets: The number of copies of the market.
        env, allocation: By default those that the router was made for.
        seed: Of the first reset.
        margin: If false, the reward leaves out what the period's orders would earn in FBM. That is most of
            the noise in a seller's profit, and no seller can change it under a neutral router.
        sellers: It cannot be given, as every seller is an agent.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        router: Router,
        markets: int = 64,
        *,
        env: EnvKind | None = None,
        allocation: Allocation | None = None,
        seed: int | None = None,
        margin: bool = True,
        wrap: Wrap | None = None,
        **parts: Unpack[Parts],
    ) -> None:
        if router is None:
            raise InputError("sellers need a router to learn against, such as baselines.Random(scenario)")
        self.scenario = without_sellers(scenario, parts)
        simulation = SellerMarkets(self.scenario, markets, router, env, allocation, wrap)
        super().__init__(_Sellers(simulation, self.scenario, margin), seed)

    def reset(self) -> Observations:
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, int)
        return super().reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = super().step_wait()
        n_sellers = self.scenario.n_sellers
        self._returns += rewards.reshape(-1, n_sellers).mean(axis=1).repeat(n_sellers)
        self._lengths += 1
        for seller in np.flatnonzero(ended):
            infos[seller]["episode"] = {"r": self._returns[seller], "l": self._lengths[seller]}
        self._returns[ended] = 0
        self._lengths[ended] = 0
        return observations, rewards, ended, infos

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


class _Sellers(VectorEnv[Observations, Any, Any]):
    """Each seller of each market as a copy."""

    def __init__(self, simulation: SellerMarkets, scenario: Scenario, margin: bool) -> None:
        self.simulation = simulation
        self.margin = margin
        self.n_sellers = scenario.n_sellers
        self.num_envs = simulation.copies * self.n_sellers
        self.single_observation_space = seller_spaces.observation_space()
        self.single_action_space = seller_spaces.action_space()
        self.copies = [SimpleNamespace(render_mode=None, scenario=scenario) for _ in range(self.num_envs)]
        self._begun = False

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Observations, Info]:
        chosen = options["reset_mask"][:: self.n_sellers] if options else self.simulation.everyone
        if seed:
            self.simulation.seed(seed[:: self.n_sellers])
        self.simulation.start(chosen)
        self._begun = True
        return self._observe(), {}

    def step(self, actions: Any) -> Step:
        if not self._begun:
            raise gym.error.ResetNeeded("cannot step, because no episode has begun: call reset() first")
        if np.shape(actions) != (self.num_envs, 2):
            raise InputError(f"actions should have shape {(self.num_envs, 2)}, got {np.shape(actions)}")
        closed = self.simulation.close_period(np.reshape(actions, (-1, self.n_sellers, 2)))
        rewards = closed.profit if self.margin else closed.profit - closed.margin
        info = {"stock_cost": closed.stock_cost.ravel().tolist()}
        terminated = closed.outcome.terminated.repeat(self.n_sellers)
        truncated = closed.outcome.truncated.repeat(self.n_sellers)
        return self._observe(), rewards.ravel(), terminated, truncated, info

    def _observe(self) -> Observations:
        return seller_spaces.observe(self.simulation.view()).reshape(self.num_envs, -1)
