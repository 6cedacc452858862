"""Sellers as the environments of a Stable-Baselines3 VecEnv."""

from typing import Any, Unpack

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from alloc_env.multi_agent import seller_spaces
from alloc_env.multi_agent.markets import SellerMarkets, without_sellers
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.arrays import Observations
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind


class SellerVecEnv(VecEnv):
    """Every seller of `markets` markets, as in `alloc_env.parallel_env`, for one policy that they share.

    Environment `m * N + n` is seller n of market m. Without `margin`, the reward leaves out what the period's
    orders would earn in FBM: that is most of its noise, and no seller can change it under a neutral router.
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
        **parts: Unpack[Parts],
    ) -> None:
        if router is None:
            raise InputError("sellers need a router to learn against, such as baselines.Random(scenario)")
        self.scenario, self.margin, self.render_mode = without_sellers(scenario, parts), margin, None
        self.markets = SellerMarkets(self.scenario, markets, router, env, allocation)
        spaces = seller_spaces.observation_space(), seller_spaces.action_space()
        super().__init__(self.markets.copies * self.scenario.n_sellers, *spaces)
        self._actions: NDArray[Any] | None = None
        self._begun = False
        self.seed(seed)

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Seed the next reset, market m with `seed + m`. NumPy's global generator is left alone."""
        if seed is not None:
            self._seeds = [int(seed) + k // self.scenario.n_sellers for k in range(self.num_envs)]
        return list(self._seeds)

    def reset(self) -> Observations:
        if any(self._options):
            raise InputError("reset takes no options: settings belong in the scenario")
        self.markets.seed(self._seeds[:: self.scenario.n_sellers])
        self._reset_seeds()
        self.markets.start(self.markets.everyone)
        self._begun = True
        return self._observe()

    def _observe(self) -> Observations:
        return seller_spaces.observe(self.markets.view()).reshape(self.num_envs, -1)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        if not self._begun:
            raise gym.error.ResetNeeded("cannot step, because no episode has begun: call reset() first")
        actions, n_sellers = np.asarray(self._actions), self.scenario.n_sellers
        if actions.shape != (self.num_envs, 2):
            raise InputError(f"actions should have shape {(self.num_envs, 2)}, got {actions.shape}")
        closed = self.markets.close_period(actions.reshape(-1, n_sellers, 2))
        observations, ended = self._observe(), closed.terminated | closed.truncated
        costs, dones = closed.stock_cost.ravel().tolist(), ended.repeat(n_sellers)
        infos: list[dict[str, Any]] = [{"stock_cost": cost, "TimeLimit.truncated": False} for cost in costs]
        if ended.any():
            for k in np.flatnonzero(dones):
                infos[k]["terminal_observation"] = observations[k]
                infos[k]["TimeLimit.truncated"] = not closed.terminated[k // n_sellers]
            self.markets.start(ended)
            observations = self._observe()
        rewards = closed.profit if self.margin else closed.profit - closed.margin
        return observations, rewards.ravel().astype(np.float32), dones, infos

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: a seller is no environment of its own")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise AttributeError(f"cannot call {method_name!r}: a seller is no environment of its own")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        """There is nothing to release."""
