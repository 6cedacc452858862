"""The market as a PettingZoo environment."""

from collections.abc import Mapping
from typing import Any, ClassVar, Unpack

import numpy as np
from gymnasium import Space
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Tuple, flatten_space
from pettingzoo import ParallelEnv

from alloc_env.envs.render import METADATA, Frame, checked_mode, render_copy
from alloc_env.envs.single import AMOUNTS
from alloc_env.multi_agent import seller_spaces
from alloc_env.multi_agent.markets import SellerMarkets, without_sellers
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.simulation.batch import History
from alloc_env.support.arrays import Observations
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind
from alloc_env.wrappers.relay import Wrap

PLATFORM = "platform_0"
Infos = dict[str, dict[str, Any]]
Step = tuple[dict[str, Observations], dict[str, float], dict[str, bool], dict[str, bool], Infos]


class MarketEnv(ParallelEnv):  # type: ignore[misc]
    """In each period, at the same time, sellers set their stock and the platform its offsets.

    `platform_0` has the spaces and the reward of `PeriodRouting-v0`. A `router` takes its place.
    `seller_n` observes its own history and costs, sets its safety stock and, at reviews, its mode, and is
    rewarded with its profit. The episode ends for all at once. See docs/multi-agent.md.
    """

    metadata: ClassVar[dict[str, Any]] = METADATA | {"name": "alloc_env_market_v0", "is_parallelizable": True}

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        *,
        router: Router | None = None,
        env: EnvKind | None = None,
        allocation: Allocation | None = None,
        render_mode: str | None = None,
        wrap: Wrap | None = None,
        **parts: Unpack[Parts],
    ) -> None:
        self._scenario = without_sellers(scenario, parts)
        self.render_mode = checked_mode(render_mode)
        self._markets = SellerMarkets(self.scenario, 1, router, env, allocation, wrap, record=True)
        self._sellers = [f"seller_{n}" for n in range(self.scenario.n_sellers)]
        self.observation_spaces: dict[str, Space[Any]] = {}
        self.action_spaces: dict[str, Space[Any]] = {}
        task = self._markets.task
        task.warn_of_demand()
        if router is None:
            self.observation_spaces[PLATFORM] = task.observation_space
            self.action_spaces[PLATFORM] = task.action_space
        for seller in self._sellers:
            self.observation_spaces[seller] = seller_spaces.observation_space()
            self.action_spaces[seller] = seller_spaces.action_space()
        self.possible_agents = list(self.action_spaces)
        self.agents: list[str] = []
        parts_of_state = [task.observation_space, *[seller_spaces.observation_space()] * len(self._sellers)]
        self.state_space = flatten_space(Tuple(parts_of_state))
        self._begun = False

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @property
    def max_offset(self) -> float:
        return self._markets.task.max_offset

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observations], Infos]:
        """Options are ignored, as PettingZoo's test passes unknown ones."""
        self._markets.seed([seed])
        self._markets.start(self._markets.everyone)
        self._begun = True
        self.agents = self.possible_agents.copy()
        return self._observe(np.zeros(len(self._sellers)), dict.fromkeys(AMOUNTS, 0.0), False)

    def step(self, actions: Mapping[str, Any]) -> Step:
        if not self.agents:
            raise ResetNeeded("cannot step, because no episode is running: call reset() first")
        self._check(actions)
        offsets = [actions[PLATFORM]] if PLATFORM in actions else None
        closed = self._markets.close_period([[actions[seller] for seller in self._sellers]], offsets)
        payoff = closed.payoff.item()
        fine = closed.fine.item()
        profit = closed.seller_profit.item()
        terminated = closed.terminated.item()
        amounts = {"payoff": payoff, "fine": fine, "seller_profit": profit}
        observations, infos = self._observe(closed.stock_cost[0], amounts, terminated)
        rewards = {
            PLATFORM: payoff - fine + self._markets.task.scenario.platform.seller_weight * profit,
            **dict(zip(self._sellers, closed.profit[0].tolist(), strict=True)),
        }
        agents = self.agents
        truncated = closed.truncated.item()
        if terminated or truncated:
            self.agents = []
        ends = dict.fromkeys(agents, terminated), dict.fromkeys(agents, truncated)
        return observations, {agent: rewards[agent] for agent in agents}, *ends, infos

    def _check(self, actions: Mapping[str, Any]) -> None:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions should be a dict by agent, got {actions!r:.60}")
        if unknown := [agent for agent in actions if agent not in self.action_spaces]:
            raise InputError(
                f"{unknown[0]!r} is not an agent: they are {self.agents[0]} to {self.agents[-1]}"
            )
        for agent, space in self.action_spaces.items():
            if agent not in actions:
                raise InputError(f"every agent acts in every period, and {agent} has no action")
            if (shape := np.asarray(actions[agent], object).shape) != space.shape:
                raise InputError(f"{agent}'s action should have shape {space.shape}, got {shape}")

    def _observe(
        self, stock_costs: Any, amounts: dict[str, float], seller_left: bool
    ) -> tuple[dict[str, Observations], Infos]:
        observations: dict[str, Observations] = {}
        infos: Infos = {}
        if PLATFORM in self.action_spaces:
            (observations[PLATFORM],), (cost,) = self._markets.before_sellers()
            infos[PLATFORM] = {"cost": float(cost), **amounts, "seller_left": seller_left}
        own = seller_spaces.observe(self._markets.view())[0]
        for seller, observation, stock_cost in zip(self._sellers, own, stock_costs.tolist(), strict=True):
            observations[seller] = observation.copy()
            infos[seller] = {"stock_cost": stock_cost}
        return observations, infos

    def state(self) -> Observations:
        """For a central critic: the platform's observation, and then each seller's."""
        if not self._begun:
            raise ResetNeeded("there is no state, because no episode has begun: call reset() first")
        platform, _ = self._markets.before_sellers()
        return np.append(platform, seller_spaces.observe(self._markets.view()))

    def history(self) -> History:
        """Arrays with a row for each closed period of this episode. See docs/environments.md."""
        return self._markets.history(0)

    def render(self) -> Frame | None:
        if self.render_mode is None:
            return None
        return render_copy(self._markets, 0, self.render_mode, self._markets.before_sellers()[0][0])


parallel_env = MarketEnv
