"""The environment as a learner meets it. Evaluation never uses this."""

from typing import Any

import numpy as np
from gymnasium import spaces

from agents.settings import TrainingSettings
from agents.vec_env import RoutingVecEnv
from alloc_env.arrays import Bools, Floats, Observations
from alloc_env.core.state import Outcome
from alloc_env.observation import Observation
from alloc_env.task import Task
from alloc_env.wrappers.goal import Goal
from alloc_env.wrappers.lookahead import BOUND, FEATURES, Scales, outlook, seller_features

REACH = 100.0  # a learner's offsets are in units of σ_ref; the environment's range binds before this one

# In gains lost by a cost at its limit. With a much lower floor, some runs drift into keeping favourites.
MULTIPLIER_RANGE = (0.03, 3.0)
MULTIPLIER_RATE = 0.05
MOST_EXCESS = 2.0  # of the cost over its limit, in limits; a fine counts as that much


def learner_spaces(task: Task, settings: TrainingSettings) -> tuple[spaces.Box, spaces.Space[Any]]:
    n_sellers, shared = task.scenario.n_sellers, settings.policy == "shared"
    inputs = (
        spaces.Box(-BOUND, BOUND, (n_sellers, FEATURES), np.float32) if shared else task.observation_space
    )
    return inputs, task.action_space if task.per_order else spaces.Box(
        -REACH, REACH, (n_sellers,), np.float32
    )


class TrainingEnv(RoutingVecEnv):
    """Adds features, the shaped reward and a Lagrange multiplier on the neutrality cost.

    An action moves a seller's σ for a whole memory, far past any discount that PPO can learn with. So the
    reward is the FBP income less the priced cost, plus Φ(s′) − Φ(s), where Φ is one memory of the same at
    the sellers' present beliefs, all in gains. Without shaping it is the real reward less the priced cost.
    """

    def __init__(self, task: Task, settings: TrainingSettings, goal: Goal, scales: Scales) -> None:
        super().__init__(task.scenario, settings.num_envs, env=task.env, allocation=task.allocation)
        self.observation_space, self.action_space = learner_spaces(task, settings)
        self.settings, self.goal, self.scales = settings, goal, scales
        self.multiplier = MULTIPLIER_RANGE[0] if task.scenario.audit.enabled else 0.0
        self._latest = self.simulation.world.observations.copy()
        self._outlook = self._outlook_of(self._latest)
        self._totals = np.zeros(5)  # periods, and sums over them of reward, cost, σ and fines
        # Copies cut their first episodes at different periods, so that every batch holds every stage of one.
        self._cuts = task.scenario.episode.periods * (1 + np.arange(self.num_envs)) / self.num_envs

    def reset(self) -> Observations:
        return self._start_from(super().reset())

    def take_stock(self) -> dict[str, float] | None:
        """Means per period since the last call, if one has closed. Moves the multiplier by dual ascent."""
        periods, *sums = self._totals.tolist()
        if not periods:
            return None
        self._totals[:] = 0.0
        payoff, cost, sigma, fines = (total / periods for total in sums)
        excess = MOST_EXCESS if fines else min(cost / self.goal.cost_limit - 1, MOST_EXCESS)
        if self.multiplier:
            self.multiplier = float(
                np.clip(self.multiplier * np.exp(MULTIPLIER_RATE * excess), *MULTIPLIER_RANGE)
            )
        return {"payoff": payoff, "cost": cost, "sigma": sigma, "multiplier": self.multiplier}

    def _advance(self, actions: Any) -> Outcome:
        if not self.task.per_order:
            actions = np.clip(actions * (self.scales.sigma / self.task.max_offset), -1, 1)
        outcome = super()._advance(actions)
        view = Observation(outcome.observations)
        closed = view.period - Observation(self._latest).period
        self._totals += (
            closed.sum(),
            outcome.reward.sum(),
            closed @ outcome.cost,
            (closed @ view.sigma).mean(),
            outcome.fine.sum(),
        )
        price = self.multiplier / self.goal.cost_limit
        if self.settings.shaping:
            reward = self._shaped(outcome, view, closed > 0, price)
        else:
            reward = outcome.reward / self.goal.gain
        self._latest = outcome.observations
        return outcome._replace(
            observations=self._inputs(outcome.observations),
            reward=reward - price * closed * outcome.cost,
            truncated=outcome.truncated | (view.period >= self._cuts),
        )

    def _shaped(self, outcome: Outcome, view: Observation, closed: Bools, price: float) -> Floats:
        platform, memory = self.scenario.platform, self.scales.memory
        (value, cost), (value_before, cost_before) = self._outlook_of(outcome.observations), self._outlook
        self._outlook = value, cost
        # Leave out what no router can change: the payoff that follows demand, and the usual level.
        adoption = Observation(self._latest).fbp.mean(axis=1)
        per_order = platform.commission + platform.fulfillment_payoff * adoption
        income = outcome.payoff - per_order * (view.last_demand - self.scales.mean) - self.goal.payoff
        change = value - value_before - price * (cost - cost_before) - outcome.terminated
        return np.asarray(closed * income / self.goal.gain + memory * change)

    def _restart(self, ended: Bools) -> Observations:
        self._cuts[ended] = np.inf
        return self._start_from(super()._restart(ended))

    def _start_from(self, observations: Observations) -> Observations:
        self._latest, self._outlook = observations, self._outlook_of(observations)
        return self._inputs(observations)

    def _inputs(self, observations: Observations) -> Observations:
        return (
            seller_features(observations, self.scales) if self.settings.policy == "shared" else observations
        )

    def _outlook_of(self, observations: Observations) -> tuple[Floats, Floats]:
        return outlook(observations, self.scales, self.goal.curves, self.goal.first, self.goal.spacing)
