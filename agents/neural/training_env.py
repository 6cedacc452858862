"""The environment as this package's learners meet it. Evaluation never uses this."""

from typing import Any

import numpy as np

from agents.neural.heads import REACH, stretched
from agents.neural.inputs import SellerInputs
from agents.settings import TrainingSettings
from agents.vec_env import RoutingVecEnv
from alloc_env.observation import Observation
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.task import Task
from alloc_env.wrappers import vector
from alloc_env.wrappers.base import Inner, Stage, Transition
from alloc_env.wrappers.goal import units_of
from alloc_env.wrappers.lookahead import Scales
from alloc_env.wrappers.offsets import Offsets


class TrainingEnv(RoutingVecEnv):
    """The shaping and the price of `for_learning`, and inputs for a network that needs no shuffling."""

    def __init__(self, task: Task, settings: TrainingSettings, scales: Scales | None = None) -> None:
        """`scales` are those of the weights that training goes on from."""
        self.settings, self.theory = settings, bool(settings.theory) and not task.scenario.beyond_theory
        self.scales = scales or units_of(task, self.theory)[0]
        super().__init__(task.scenario, settings.num_envs, env=task.env, allocation=task.allocation)

    def _wrap(self) -> Any:
        settings = self.settings
        env: Any = vector.ShapeReward(self.native, self.theory) if settings.shaping else self.native
        env = vector.PriceNeutrality(env, self.theory, pooled=True)
        self.price, self.ledger = env.stage, Ledger(Inner.of(env))
        env = _Staggered(env, self.ledger)
        if settings.policy == "shared":
            inputs = SellerInputs(Inner.of(env), self.scales, bool(settings.modes), bool(settings.ranks))
            env = vector.Staged(env, inputs)
        if self.task.per_order:
            return env
        offsets = _Stretched if settings.ranks else Offsets
        return vector.Staged(env, offsets(Inner.of(env), self.scales.sigma, REACH))

    def take_stock(self) -> dict[str, float] | None:
        """Means per period since the last call, if one has closed."""
        periods, *sums = self.ledger.totals.tolist()
        if not periods:
            return None
        self.ledger.totals[:] = 0.0
        payoff, cost, sigma = (total / periods for total in sums)
        return {"payoff": payoff, "cost": cost, "sigma": sigma, "multiplier": self.price.multipliers.item()}


class Ledger(Stage):
    """Sums the real results, whatever the reward has become."""

    def __init__(self, inner: Inner) -> None:
        super().__init__(inner)
        self.totals = np.zeros(4)  # periods, and sums over them of payoff net of fines, cost and σ
        self.periods = np.zeros(inner.copies)

    def start(self, observations: Observations, chosen: Bools) -> None:
        self.periods[chosen] = Observation(observations).period[chosen]

    def step(self, transition: Transition) -> Floats:
        view, info = Observation(transition.observations), transition.info
        closed, self.periods = view.period - self.periods, view.period.astype(float)
        net = info["payoff"].sum() - info["fine"].sum()
        self.totals += closed.sum(), net, closed @ info["cost"], (closed @ view.sigma).mean()
        return transition.reward


class _Stretched(Offsets):
    def actions(self, actions: Any) -> Any:
        return super().actions(stretched(actions, 1 / self._factor))


class _Staggered(vector.Staged):
    """Cuts the copies' first episodes at different periods, so that every batch holds every stage of one."""

    def __init__(self, env: Any, ledger: Ledger) -> None:
        super().__init__(env, ledger)
        self._ledger, copies = ledger, env.num_envs
        self._cuts = ledger.task.scenario.episode.periods * (1 + np.arange(copies)) / copies

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        observations, reward, terminated, truncated, info = super().step(actions)
        truncated = truncated | (self._ledger.periods >= self._cuts)
        self._cuts[terminated | truncated] = np.inf
        return observations, reward, terminated, truncated, info
