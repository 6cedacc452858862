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
    """A PettingZoo `ParallelEnv`. Each period, sellers set their stock and the platform its offsets at once.

    `platform_0` has the spaces, reward and `info` of `PeriodRouting-v0`. As it moves when sellers do, it
    learns of a change of mode, and of what is in the warehouse, a period later than there.

    Actions: `seller_0`, `seller_1` and so on give two numbers from −1 to 1. The first, a, sets the base stock
    to forecast + 5·a·σ, where both are an adaptive seller's, over the lead time and one period. The second
    chooses FBP if it is positive, and counts only at reviews. A bad action raises `InputError`, and changes
    nothing.

    Observations: a seller's are 30 numbers, clipped to ±10. None depends on the size of the market, so
    sellers can share a policy.

    - 0, 1: whether it was in FBP, and whether this is a review.
    - 2, 3: 100 / (100 + period), and σ / (σ + mean orders).
    - 4, 5: its stock and what is on order, less the forecast, over σ; what is on order, over 10σ.
    - 6, 7: log(shortage cost / holding cost) in FBM and in FBP.
    - 8: asinh of what FBP saves on a period's mean orders, over the fee for storing σ units.
    - 9, 10: log(1 + lead time) in FBM and in FBP.
    - 11, 12, 13: an adaptive seller's safety stock in FBM and in FBP, over σ, and whether it would be in FBP.
    - 14 to 29: its last 16 orders less their mean, over σ, newest first.

    Reward: a seller's is its profit. Its `info` has `stock_cost`, for what was left or short.

    Ending: for all at once, at the time limit or when a seller leaves. One that hoards stock can end it so.

    It can be copied or pickled at any step. Copies that are made before the first reset, as SuperSuit's are,
    draw different demand unless they are seeded. TorchRL takes it as `PettingZooWrapper(env,
    categorical_actions=False)`.

    Args:
        router: Plays the platform, so that the sellers alone are agents. It may route single orders. A seeded
            reset seeds a shallow copy of it.
        env: What a step of the router routes. By default what it was made for, or "order" if it does not say.
        allocation: By default the router's, or "orders".
        sellers: It cannot be given, as all sellers are agents.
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
        amounts = {key: getattr(closed.outcome, key).item() for key in AMOUNTS}
        terminated = closed.outcome.terminated.item()
        truncated = closed.outcome.truncated.item()
        observations, infos = self._observe(closed.stock_cost[0], amounts, terminated)
        weighted_profit = self.scenario.platform.seller_weight * amounts["seller_profit"]
        rewards = {PLATFORM: amounts["payoff"] - amounts["fine"] + weighted_profit}
        rewards |= zip(self._sellers, closed.profit[0].tolist(), strict=True)
        agents = self.agents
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
        """Arrays with a row for each closed period of this episode. See `OrderRoutingEnv.history`."""
        return self._markets.history(0)

    def render(self) -> Frame | None:
        if self.render_mode is None:
            return None
        return render_copy(self._markets, 0, self.render_mode, self._markets.before_sellers()[0][0])


parallel_env = MarketEnv
