"""Steering-v0, for one market at a time and for many."""

from typing import Any, Unpack, cast

import gymnasium as gym
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from alloc_env.envs.single import Step, _RoutingEnv
from alloc_env.envs.vector import Vector, _RoutingVectorEnv
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.steering.helm import action_space, observation_space
from alloc_env.steering.simulation import SteeredSimulation
from alloc_env.support.arrays import Observations
from alloc_env.task import EnvKind, Task


class SteeringEnv(_RoutingEnv, gym.Env[Observations, Any]):
    """Steer a rule that treats sellers alike. A step lasts from one of the sellers' reviews to the next.

    Actions: six numbers from −1 to 1. They move the target σ, and set how many sellers win a swing, how
    hard σ is held, how hard leads are pulled back, how much of a swing is repeated, and whether swings cancel
    within a warehouse. With `env="order"` a seventh, if positive, deals lots in place of swings.

    Observations: `helm.FEATURES`, the same for any market. They hold no theory and no seller's costs.

    Reward: the real payoff less fines, less what demand alone earns, over (Δf + Δh)·μ a period. `info` has
    the step's `payoff` and `fine` in money.

    Ending: truncated after `episode.periods`. Terminated if a seller leaves; the last reward then loses
    what the remaining periods' demand would have earned.
    """

    _kind = "period"
    _simulation: SteeredSimulation

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        allocation: Allocation = "orders",
        render_mode: str | None = None,
        env: EnvKind = "period",
        **parts: Unpack[Parts],
    ) -> None:
        task = Task(load_scenario(scenario, **parts), env, allocation)
        super().__init__(task.scenario, allocation, render_mode)
        self._simulation = SteeredSimulation(task, 1, record=True)
        self.observation_space = cast("gym.Space[Any]", observation_space())
        self.action_space = action_space(task.per_order)

    @property
    def task(self) -> Task:
        return self._simulation.steered

    @property
    def scenario(self) -> Any:
        return self.task.scenario

    def step(self, action: Any) -> Step:
        if not self._running:
            raise self._reset_needed()
        outcome = self._simulation.step([action])
        terminated, truncated = outcome.terminated.item(), outcome.truncated.item()
        self._running = not (terminated or truncated)
        info = {"cost": outcome.cost[0], "payoff": outcome.payoff[0], "fine": outcome.fine[0]}
        return outcome.observations[0], outcome.reward.item(), terminated, truncated, info


class SteeringVectorEnv(_RoutingVectorEnv, Vector):
    """Many copies of `SteeringEnv`, whose docstring gives the actions, observations, reward and ending."""

    _kind = "period"
    simulation: SteeredSimulation

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        allocation: Allocation = "orders",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int = 1,
        max_episode_steps: int | None = None,
        record: bool = False,
        env: EnvKind = "period",
        **parts: Unpack[Parts],
    ) -> None:
        task = Task(load_scenario(scenario, **parts), env, allocation)
        super().__init__(
            num_envs, task.scenario, allocation, render_mode, autoreset_mode, num_threads, max_episode_steps
        )
        record = record or render_mode is not None
        self.simulation = SteeredSimulation(task, num_envs, record=record, threads=num_threads)
        self.single_observation_space = observation_space()
        self.single_action_space = action_space(task.per_order)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def task(self) -> Task:
        return self.simulation.steered

    @property
    def scenario(self) -> Any:
        return self.task.scenario
