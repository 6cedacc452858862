"""The two environments, for one market at a time."""

import dataclasses
import operator
import os
import warnings
from enum import Enum
from typing import Any, Unpack, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded

from alloc_env.envs.render import METADATA, Frame, checked_mode, render_copy
from alloc_env.observation import Observation
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.simulation.batch import NO_CHOICES, NO_OFFSETS, History, Simulation, action_mask
from alloc_env.simulation.draws import market_in_play
from alloc_env.support.arrays import Bools, Floats, Observations, as_array
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task

Step = tuple[Observations, float, bool, bool, dict[str, Any]]

AMOUNTS = ("payoff", "fine", "seller_profit")  # of money, in `info`
STARVED = (
    "A seller got under half of an even share of orders, and a seller's leaving then ended the episode. "
    "Evaluate a policy with its randomness: Stable-Baselines3's EvalCallback and evaluate_policy need "
    "deterministic=False. The plain reward is also hard to learn: train under "
    "alloc_env.wrappers.for_learning, and follow the real payoff with agents.ScoreCallback."
)


class SellerLeftWarning(UserWarning):
    """An episode ended early under a very uneven split, most likely by a policy without its randomness."""


class PlainSpec:
    """An environment's `spec`, with each argument as plain data that makes the same environment."""

    def __get__(self, env: object, owner: type) -> EnvSpec | None:
        return getattr(env, "_spec", None)

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        env._spec = spec and dataclasses.replace(spec, kwargs=plain(spec.kwargs))


def plain(value: Any) -> Any:
    """The value in the types of JSON, if it is one that an environment or a wrapper takes."""
    match value:
        case Scenario():
            return value.model_dump(mode="json", exclude_none=True)
        case dict():
            return {key: plain(each) for key, each in value.items()}
        case os.PathLike():
            return os.fspath(value)
        case Enum():
            return value.value
        case np.generic() | np.ndarray():
            return value.tolist()
    return value


class _OneMarket(gym.Env[Observations, Any]):
    """What a single environment has in common with one copy of a vector environment."""

    _simulation: Simulation
    _copy = 0

    @property
    def task(self) -> Task:
        return self._simulation.task

    @property
    def scenario(self) -> Scenario:
        return self.task.scenario

    @property
    def allocation(self) -> Allocation:
        return self.task.allocation

    def history(self) -> History:
        """Arrays with a row for each closed period of this episode. They are for you, and not for a router.

        One value a period:

        - `demand`, `payoff` before fines, `fine`, `violation` and `seller_profit`.
        - With further observations, `surprise`: demand less what was expected.

        Periods × sellers, in force during the period:

        - `forecast`, `sigma`, `base_stock`, `fbp` and `in_transit`. With a lead time L, the first two are for
          the L + 1 periods that the base stock covers.
        - `cost_fbm`, `cost_fbp`: a period's fulfillment and stock, as the seller reckoned them at its last
          review.
        - `regret`: an adaptive seller's at that review. It changes mode past 1.
        - Under own records, the platform's `estimated_forecast` and `estimated_sigma`.

        Periods × sellers, the period's outcome:

        - `allocation`, the `error` of the one-step forecast, units `received`, orders `lost`, and `profit`.
        - `inventory` at its end, negative for backorders.
        """
        if not self._simulation.world.period_log.shape[1]:
            raise InputError("copies keep their history only if the environment is made with record=True")
        return self._simulation.history(self._copy)

    def drawn_market(self) -> Scenario:
        """This episode's market, with the costs that it drew if they are hidden. It is not for routers."""
        return market_in_play(self.scenario, self._simulation.world, self._copy)

    def render(self) -> Frame | None:
        """The sellers now, and the latest periods' orders, stock, σ, payoff and fines."""
        return render_copy(self._simulation, self._copy, self.render_mode) if self.render_mode else None

    def _with_room(self) -> Bools:
        """Which sellers have room for this order; all of them, if none has."""
        return Observation(self._simulation.world.observations[self._copy]).available > 0


class _RoutingEnv(_OneMarket):
    metadata = METADATA
    spec: Any = PlainSpec()
    _kind: EnvKind
    _simulation_type: type[Simulation] = Simulation

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        allocation: Allocation = "orders",
        render_mode: str | None = None,
        **parts: Unpack[Parts],
    ) -> None:
        task = Task(load_scenario(scenario, **parts), self._kind, allocation)
        task.warn_of_demand()
        self.metadata = dict(METADATA)  # Gymnasium's vector environments write to it
        self.render_mode = checked_mode(render_mode)
        self._simulation = self._simulation_type(task, 1, record=True)
        self.observation_space = cast("gym.Space[Any]", self._simulation.observation_space)
        self.action_space = self._simulation.action_space
        self._outcome = self._simulation.new_outcome()
        self._choice = np.zeros(1, np.int64)
        self._running = self._begun = False
        self._masked = self._simulation.task.per_order and task.scenario.has_capacities

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        if options:
            raise InputError(f"reset takes no options, got {list(options)}: settings belong in the scenario")
        first = seed if seed is not None or self._begun else int(self.np_random.integers(2**63))
        self._simulation.seed([first])
        super().reset(seed=None if seed is None else int(seed))
        observation = self._simulation.reset()[0]
        self._running = self._begun = True
        info: dict[str, Any] = {"cost": self._simulation.cost[0]}
        info |= dict.fromkeys(AMOUNTS, np.float64(0.0)) | {"seller_left": False}
        if self._masked:
            info["action_mask"] = action_mask(observation)
        return observation, info

    def _reset_needed(self) -> ResetNeeded:
        cause = "the episode has ended" if self._begun else "no episode has begun"
        return ResetNeeded(f"cannot step, because {cause}: call reset() first")

    def _warn_if_starved(self) -> None:
        orders = self.history()["allocation"].sum(axis=0)
        if orders.min() < orders.mean() / 2:
            warnings.warn(STARVED, SellerLeftWarning, stacklevel=1)

    def _step(self, action: object, choices: object, offsets: Floats) -> Step:
        if not self._running:
            raise self._reset_needed()
        simulation = self._simulation
        outcome = self._outcome
        if not simulation.kernel(simulation.reference, choices, offsets, simulation.nobody, outcome, 0, 1):
            raise simulation.outside_space(action)
        observations, reward, payoff, fine, profit, cost, ended, timed_out = outcome
        terminated = ended.item()
        truncated = timed_out.item()
        self._running = not (terminated or truncated)
        if terminated:
            self._warn_if_starved()
        info = {
            "cost": cost[0],
            "payoff": payoff[0],
            "fine": fine[0],
            "seller_profit": profit[0],
            "seller_left": terminated,
        }
        if self._masked:
            info["action_mask"] = action_mask(observations[0])
        return observations[0].copy(), reward.item(), terminated, truncated, info


# skrl knows an environment by its direct bases, so Gymnasium's class is among them.
class OrderRoutingEnv(_RoutingEnv, gym.Env[Observations, Any]):
    """Choose which of N sellers gets the order that has just arrived, not knowing how many will follow.

    Sellers whose orders are hard to forecast hold more stock, which earns fees until they leave FBP; an audit
    fines unequal treatment.

    Actions: `Discrete(N)`: who gets the order. If that seller is at its capacity, the one with room and the
    fewest orders in this period gets it. When all are full, any may. With capacities, `info["action_mask"]`
    and `action_masks()` tell who has room. An action outside the space raises `InputError`, and changes
    nothing.

    Observations: a float32 vector that `Observation` reads by name. For each seller: its orders in this
    period and the last, its lead over a fair share, forecast, σ, mode, and whether it has room. For the
    market: orders so far, the last two demands, the period, and the periods to the next audit. Some markets
    add more.

    Reward: payoff − fine + `platform.seller_weight` · sellers' profit, paid on a period's last order and 0 on
    the others. The payoff is the platform's commission, and its income from shipping and storing for sellers
    in FBP. Periods without orders pass inside a step.

    Ending: truncated after `episode.periods`, by default 1,000. Terminated if a seller leaves over its
    losses, and `info["seller_left"]` is then true. A further step raises Gymnasium's `ResetNeeded`.

    Info: the reward's parts `payoff`, `fine` and `seller_profit`, and `cost`, a dense cost for constrained
    RL. That is the mean squared gap in sellers' shares plus that in their σ, or under a least share the mean
    square of what shares lack. Shares count one memory of even splits, so it starts at zero.

    Learning: this reward is hard to learn, as an order pays off through σ over the next 100 periods. Train
    under `alloc_env.wrappers.for_learning`, with the settings in docs/training.md, and follow the real payoff
    with `agents.ScoreCallback`. Evaluate a router with its randomness, `deterministic=False`: that is how it
    makes orders hard to forecast, and without it a policy may give one seller every order.

    One seed gives every router the same demand. The environment can be copied or pickled at any step; copies
    that are made before the first reset draw different demand unless they are seeded.

    Args:
        allocation: Only `"orders"`, as a single order is never negative.
    """

    _kind = "order"

    def step(self, action: Any) -> Step:
        try:
            self._choice[0] = operator.index(action)
        except (TypeError, OverflowError):
            raise self._simulation.outside_space(action) from None
        return self._step(action, self._choice, NO_OFFSETS)

    action_masks = _OneMarket._with_room


class PeriodRoutingEnv(_RoutingEnv, gym.Env[Observations, Any]):
    """Set each seller's offset from an even split of a period's demand, before that demand is known.

    With `allocation="orders"` the paper's Algorithm 1 gives each order to the seller with room whose count
    less offset is least, with random ties. With `"signed"` a seller gets exactly D/N plus its centred offset,
    even if that is negative, and may return stock. The paper's theorems hold there.

    Actions: `Box(-1, 1, (N,))`, where 1 is an offset of `max_offset` orders. Only their differences matter.

    Observations: those of `OrderRoutingEnv`, at the start of a period: each seller's last orders, lead,
    forecast, σ and mode, and the market's last two demands and clock. `Observation` reads them by name.

    Reward: the period's payoff − fine + `platform.seller_weight` · sellers' profit. `info` is that of
    `OrderRoutingEnv`.

    Ending: truncated after `episode.periods`, by default 1,000. Terminated if a seller leaves over its
    losses, and `info["seller_left"]` is then true.

    Learning: this reward is hard to learn, as an offset pays off through σ over the next 100 periods. Train
    under `alloc_env.wrappers.for_learning`, with the settings in docs/training.md, and follow the real payoff
    with `agents.ScoreCallback`. Evaluate a router with its randomness, `deterministic=False`: that is how it
    makes orders hard to forecast, and without it a policy may give the same sellers too few in every period.

    An action outside ±1, which a Gaussian policy soon draws, raises `InputError`. `for_learning` clips it,
    and so does Gymnasium's `ClipAction`.
    """

    _kind = "period"

    @property
    def max_offset(self) -> float:
        """The offset, in orders, that an action of 1 stands for."""
        return self._simulation.task.max_offset

    def step(self, action: Any) -> Step:
        offsets = as_array(action)
        if offsets.shape != self.action_space.shape or offsets.dtype.kind not in "iuf":
            raise self._simulation.outside_space(offsets)
        return self._step(offsets, NO_CHOICES, offsets[None].astype(np.float64, order="C"))
