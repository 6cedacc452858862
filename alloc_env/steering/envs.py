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
        chosen = self.nobody | (True if chosen is None else chosen)
        self.view = view = Observation(super().reset(chosen))
        fresh = self.controller.review(self.controller.start(view), view)
        self.state = self.state.where(chosen, fresh if targets is None else fresh._replace(target=targets))
        self.keys[chosen] = mix(self.world.markets["episodes"]["state"] ^ OWN_STREAM)[chosen]
        self.first_fbp[chosen] = view.fbp.mean(axis=1)[chosen]
        return self.controller.features(self.state, view)

    def step(self, actions: ArrayLike, *, restart: bool = False) -> Outcome:
        """If a user's code fails in any of its periods, the whole step is taken back."""
        checked = self._checked(actions)
        before = (self.state, self.view)
        if not self.task.scenario.user_code:
            return self._step(checked, restart)
        try:
            with undone_on_error(self.world, ~self.nobody, self.finished & restart):
                return self._step(checked, restart)
        except BaseException:
            self.state, self.view = before
            raise

    def _step(self, actions: Floats, restart: bool) -> Outcome:
        over = self.finished
        markets = self.world.markets
        demand = markets["total_demand"].copy()
        periods = markets["period"].copy()
        self.state = self.state.where(~over, self.controller.steer(self.state, actions))
        outcome = self._play()
        self.state = self.state.where(~over, self.controller.review(self.state, self.view))
        demand = markets["total_demand"] - demand
        periods = markets["period"] - periods
        lost = (outcome.terminated & ~over) * (self.task.scenario.episode.periods - markets["period"])
        baseline = self._baseline(demand + lost * self.task.scenario.demand.mean, periods + lost)
        weighted = self.task.scenario.platform.seller_weight * outcome.seller_profit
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
        view = self.view
        fresh = Observation(outcome.observations)
        lots[:] = 1.0
        for targets, draws in self._periods():
            if controller.drifts:
                targets = targets * controller.level(view)[:, None]
            if dealing:
                lots[:] = controller.rule.lot_sizes(state.parameters, targets)[:, 0]
            offsets = controller.rule.offsets(view.values, draws, state.parameters, state.shapes, targets)
            self.kernel(self.reference, NO_CHOICES, offsets / MAX_UNITS, self.nobody, outcome, 0, self.copies)
            self.view = view = fresh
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
        return np.asarray((platform.commission + margin) * demand + self.first_fbp * income)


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

    _simulation_type = SteeredSimulation
    _simulation: SteeredSimulation

    def __init__(self, *arguments: Any, env: EnvKind = "period", **options: Any) -> None:
        """It takes `env`, and the arguments of `PeriodRoutingEnv`."""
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
    """Many copies of `SteeringEnv`, whose docstring gives the actions, observations, reward and ending."""

    _simulation_type = SteeredSimulation
    simulation: SteeredSimulation

    def __init__(self, *arguments: Any, env: EnvKind = "period", **options: Any) -> None:
        """It takes `env`, and the arguments of `PeriodRoutingVectorEnv`."""
        self._kind = env
        super().__init__(*arguments, **options)

    @property
    def task(self) -> Task:
        return self.simulation.steered
