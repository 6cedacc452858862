"""Steering-v0, for one market at a time and for many."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from alloc_env.core.state import Outcome
from alloc_env.core.streams import mix, unit_interval
from alloc_env.envs.single import AMOUNTS, Step, _RoutingEnv
from alloc_env.envs.vector import Vector, _RoutingVectorEnv
from alloc_env.observation import Observation
from alloc_env.scenarios.limits import MAX_UNITS
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import CLIPPING, NO_CHOICES, Simulation
from alloc_env.simulation.whole_step import undone_on_error
from alloc_env.steering.helm import SteeringController, action_space, observation_space
from alloc_env.steering.rule import RuleParameter
from alloc_env.support.arrays import Bools, Floats, Observations, as_array
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task

OWN_STREAM = np.uint64(0x57EE857EE857EE85)
DRAWS = 2**13  # at a time


def income_of(scenario: Scenario) -> float:
    """(Δf + Δh)·μ, the unit of a period's reward."""
    platform = scenario.platform
    return (platform.fulfillment_payoff + platform.storage_payoff) * scenario.demand.mean or 1.0


class SteeredSimulation(Simulation):
    """A `Simulation` whose actions, observations and rewards are those of Steering-v0.

    It always plays by period, which with lots gives what order by order would.
    """

    def __init__(self, task: Task, copies: int, *, record: bool = False, threads: int = 1) -> None:
        super().__init__(task.unbounded(), copies, record=record, threads=threads)
        self.steered = task
        self.controller = SteeringController(task, task.per_order)
        self.shape = (self.copies, *self.action_space.shape)
        self.view = Observation(self.world.observations)
        self.state = self.controller.start(self.view)
        self.keys = np.zeros(self.copies, np.uint64)  # of the rule's draws in each copy's episode
        self.first_fbp = np.zeros(self.copies)  # the share of sellers who began it in FBP
        self.own_fulfillment = np.mean([seller.fulfillment for seller in task.scenario.sellers])
        self.length = min(self.controller.interval, task.scenario.episode.periods)  # of a step, in periods
        self.unit = income_of(task.scenario) * self.length

    @property
    def observation_space(self) -> Box:
        return observation_space()

    @property
    def action_space(self) -> Box:
        return action_space(self.steered.per_order)

    def reset(self, chosen: Bools | None = None, targets: Floats | None = None) -> Observations:
        """A trainer may give each copy the log(σ/σ_LB) with which its target begins."""
        if chosen is None:
            chosen = ~self.nobody
        view = Observation(super().reset(chosen))
        self.view = view
        fresh = self.controller.review(self.controller.start(view), view)
        self.state = self.state.where(chosen, fresh if targets is None else fresh._replace(target=targets))
        self.keys[chosen] = mix(self.world.markets["episodes"]["state"] ^ OWN_STREAM)[chosen]
        self.first_fbp[chosen] = view.fbp.mean(axis=1)[chosen]
        return self.controller.features(self.state, view)

    def step(self, actions: ArrayLike, *, restart: bool = False) -> Outcome:
        """If a user's code fails in any of its periods, the whole step is taken back."""
        checked = self._checked(actions)
        if not self.task.scenario.user_code:
            return self._step(checked, restart)
        before = (self.state, self.view)
        try:
            with undone_on_error(self.world, ~self.nobody, self.finished & restart):
                return self._step(checked, restart)
        except BaseException:
            self.state, self.view = before
            raise

    def _step(self, actions: Floats, restart: bool) -> Outcome:
        scenario = self.task.scenario
        over = self.finished
        markets = self.world.markets
        demand = markets["total_demand"].copy()
        periods = markets["period"].copy()
        self.state = self.state.where(~over, self.controller.steer(self.state, actions))
        outcome = self._play()
        self.state = self.state.where(~over, self.controller.review(self.state, self.view))
        demand = markets["total_demand"] - demand
        periods = markets["period"] - periods
        lost = (outcome.terminated & ~over) * (scenario.episode.periods - markets["period"])
        baseline = self._baseline(demand + lost * scenario.demand.mean, periods + lost)
        weighted = scenario.platform.seller_weight * outcome.seller_profit
        outcome.reward[:] = (outcome.payoff - outcome.fine + weighted - baseline) / self.unit
        if restart and over.any():
            features = self.reset(over)
            for values in outcome[1:]:
                values[over] = 0
            return outcome._replace(observations=features, cost=self.cost)
        return outcome._replace(observations=self.controller.features(self.state, self.view))

    def _checked(self, actions: ArrayLike) -> Floats:
        array = as_array(actions)
        are_numbers = array.shape == self.shape and array.dtype.kind in "iuf"
        if are_numbers and (np.abs(array) <= 1).all():
            return array.astype(float)
        remedy = CLIPPING if are_numbers and np.isfinite(array).all() else ""
        batch = f" for each of {self.copies} copies" if self.copies > 1 else ""
        raise InputError(
            f"the action is outside the action space: expected {self.shape[1]} finite numbers from -1 to 1"
            f"{batch}, got {array!r:.80}{remedy}"
        )

    def _play(self) -> Outcome:
        """Up to the next review, with the payoffs, fines and profits of all its periods."""
        controller = self.controller
        state = self.state
        outcome = self.new_outcome()
        payoff, fine, profit = np.zeros((3, self.copies))
        lots = self.world.markets["lot"]
        dealing = (state.parameters[:, RuleParameter.LOTS] > 0).any()
        after = Observation(outcome.observations)
        lots[:] = 1.0
        for targets, draws in self._periods():
            if controller.drifts:
                targets = targets * controller.level(self.view)[:, None]
            if dealing:
                lots[:] = controller.rule.lot_sizes(state.parameters, targets)[:, 0]
            offsets = controller.rule.offsets(
                self.view.values, draws, state.parameters, state.shapes, targets
            )
            self.kernel(self.reference, NO_CHOICES, offsets / MAX_UNITS, self.nobody, outcome, 0, self.copies)
            self.view = after
            payoff += outcome.payoff
            fine += outcome.fine
            profit += outcome.seller_profit
        return outcome._replace(payoff=payoff, fine=fine, seller_profit=profit)

    def _periods(self) -> Iterator[tuple[Floats, Floats]]:
        """The targets and the rule's draws for each period of the step, worked out many periods at a time."""
        first = self.world.markets["period"].astype(np.uint64)
        columns = self.controller.rule.n_sellers + 1
        together = max(DRAWS // (columns * self.copies), 1)
        for start in range(0, self.length, together):
            periods = first + np.arange(start, min(start + together, self.length), dtype=np.uint64)[:, None]
            words = mix(self.keys + periods)[..., None] + np.arange(columns, dtype=np.uint64)
            targets = self.controller.path(self.state, periods)[..., None]
            yield from zip(targets, unit_interval(mix(words)), strict=True)

    def _baseline(self, demand: Floats, periods: Floats) -> Floats:
        """What demand alone earns: commission, and the FBP income of the first users without safety stock.

        No action changes its sum over an episode. Stock follows demand only where demand can be foreseen.
        Under a `seller_weight` it includes that part of sellers' margins, at their nominal costs.
        """
        platform = self.task.scenario.platform
        settings = self.task.scenario.demand
        stored = demand if settings.season or settings.drifts else settings.mean * periods
        income = platform.fulfillment_payoff * demand + platform.storage_payoff * stored
        fulfillment = self.first_fbp * platform.fulfillment_fee + (1 - self.first_fbp) * self.own_fulfillment
        margin = platform.seller_weight * (platform.margin - platform.commission - fulfillment)
        return (platform.commission + margin) * demand + self.first_fbp * income


class SteeringEnv(_RoutingEnv, gym.Env[Observations, Any]):
    """Steer a rule that treats sellers alike. A step lasts from one of the sellers' reviews to the next.

    The rule: each period sellers draw ranks. The high ranks get a swing above an even split, and the rest
    one below it. A seller's swing grows while its σ is under a target and shrinks while it is over. Where
    sellers forecast differently, the rule holds their mean σ. The spaces are the same for every market.

    Actions: six numbers a from −1 to 1, or seven with `env="order"`. Zeros suit most markets.

    - `target`: the change in the log of the target σ, 0.06·a + 0.34·a³, spread evenly over the step. The
      target stays near the σ that sellers have.
    - `winners`: the odds of a high rank, e^(1.6·a) to 1. They shorten by themselves where whole orders need
      fewer winners to reach the target. With one winner the rule is a lottery.
    - `grip`: a swing grows by 7 to 81 % for each percent that σ is short.
    - `pull`: how much a lead in orders lowers a seller's rank. Above 0, part of the lead is also taken back
      in each period. With lots it is weaker.
    - `echo`: the part of a seller's last allocation that is repeated, from −0.4 to 0.4.
    - `balance`: with a warehouse and above 0, swings cancel among its users.
    - `lots`: above 0, sellers take lots of consecutive orders, of the size that gives the target, in the
      order of their ranks, and nothing swings.

    Observations: 31 features within ±4, which `alloc_env.steering.helm.FEATURES` names in this order. None
    holds the theory's results or a seller's costs.

    - `target`, `over_sigma`: the target against σ_LB, and against sellers' σ.
    - `over_recent`: whether σ has been rising.
    - `over_orders`, `over_cap`: the target against a seller's mean orders, and against the largest σ that
      whole orders allow.
    - `worth`: the part of a seller's payments that safety stock makes at the target.
    - `fbp`, `fbp_change`, `quiet`: the share of sellers in FBP, its last change, and how long ago any seller
      changed its mode.
    - `early`: the time, for the first five of sellers' memories only, so that no clock shows the end.
    - `never_left`, `staying_0` to `staying_6`: the share of sellers who never left FBP, and the share that is
      thought to stay at seven multiples of the target.
    - `to_best`, `near_best`, `best_gain`, `best_room`: of the σ at which sellers have stayed, the one that
      pays most: how far it is, on two scales, what it would add, and how far above it a seller has left.
    - `level`, `over_room`, `over_throughput`: the level of a drifting demand, and the warehouse's two loads.
    - `sellers`, `billed_on_stock`, `lead_time`, `lost_sales`, `signed`, `lots`: the number of sellers, the
      share of adaptive ones, and how the market is played.

    Reward: the real payoff less fines, less what demand alone earns, which no action changes. Its unit is
    (Δf + Δh)·μ per period. `info` has the step's `payoff` and `fine` in money.

    Ending: truncated after `episode.periods`, which by default is 50 steps. Terminated if a seller leaves;
    the last reward then loses what the remaining periods' demand would have earned.

    Args:
        arguments, options: Those of `PeriodRoutingEnv`.
        env: `"order"` adds the action `lots`, which needs single orders.
    """

    _simulation_type = SteeredSimulation
    _simulation: SteeredSimulation

    def __init__(self, *arguments: Any, env: EnvKind = "period", **options: Any) -> None:
        self._kind = env
        super().__init__(*arguments, **options)

    @property
    def task(self) -> Task:
        return self._simulation.steered

    def step(self, action: Any) -> Step:
        if not self._running:
            raise self._reset_needed()
        outcome = self._simulation.step([action])
        terminated = outcome.terminated.item()
        truncated = outcome.truncated.item()
        self._running = not (terminated or truncated)
        info = {key: getattr(outcome, key)[0] for key in ("cost", *AMOUNTS)} | {"seller_left": terminated}
        return outcome.observations[0], outcome.reward.item(), terminated, truncated, info


class SteeringVectorEnv(_RoutingVectorEnv, Vector):
    """Many copies of `SteeringEnv`, whose docstring gives the actions, observations, reward and ending.

    Args:
        arguments, options: Those of `PeriodRoutingVectorEnv`.
        env: `"order"` adds the action `lots`, which needs single orders.
    """

    _simulation_type = SteeredSimulation
    simulation: SteeredSimulation

    def __init__(self, *arguments: Any, env: EnvKind = "period", **options: Any) -> None:
        self._kind = env
        super().__init__(*arguments, **options)

    @property
    def task(self) -> Task:
        return self.simulation.steered
