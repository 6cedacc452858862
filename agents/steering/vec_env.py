"""Steering-v0 behind Stable-Baselines3's VecEnv."""

from typing import Any, Unpack

from gymnasium.vector import AutoresetMode

from agents.vec_env import RoutingVecEnv
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.steering.envs import SteeringVectorEnv
from alloc_env.task import EnvKind


class SteeringVecEnv(RoutingVecEnv):
    """`num_envs` copies of Steering-v0 in one process. It returns what DummyVecEnv would, far sooner."""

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
        super().__init__(
            load_scenario(scenario, **parts), num_envs, env=env, allocation=allocation, seed=seed
        )

    def _wrap(self) -> Any:
        task, copies = self.task, self.native.num_envs
        steering: Any = SteeringVectorEnv(
            copies, task.scenario, task.allocation, autoreset_mode=AutoresetMode.DISABLED, env=task.env
        )
        self.native, self.simulation = steering, steering.simulation
        return steering
