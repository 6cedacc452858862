"""The environments as this package's learner meets them. Evaluation never uses these."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.network import REACH, SellerInputs, stretched
from agents.runs import Run, Weights
from agents.vec_env import Step, VectorAdapter, routing_markets
from alloc_env.observation import Observation
from alloc_env.support.arrays import Floats, Observations
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.wrappers import vector
from alloc_env.wrappers.actions import Offsets
from alloc_env.wrappers.influence import ResponseShaping
from alloc_env.wrappers.lookahead import Scales
from alloc_env.wrappers.units import units_of

SCALE_ROLLOUTS = 2


class Metrics:
    """Sums the real results, whatever the reward has become."""

    def __init__(self) -> None:
        self.totals = np.zeros(4)

    def add(self, periods: NDArray[Any], net_payoff: float, cost: Floats, sigma: Observations) -> None:
        """Of a step that closed so many `periods` in each copy."""
        self.totals += np.array([periods.sum(), net_payoff, periods @ cost, (periods @ sigma).mean()])

    def pop(self) -> dict[str, float]:
        """Means per period since the last call, or nothing if no period has closed."""
        periods, payoff, cost, sigma = self.totals.tolist()
        if not periods:
            return {}
        self.totals[:] = 0.0
        return {"payoff": payoff / periods, "cost": cost / periods, "sigma": sigma / periods}


class TrainingEnv(VectorAdapter):
    """A run's environment, with all that depends on what is learnt there. A resumed run gets new episodes."""

    snapshot: Callable[[], tuple[Run, Weights]]  # its learner's, for callbacks

    def __init__(self, envs: Any, run: Run, metrics: Metrics) -> None:
        self.first_seed = first_seed(Purpose.TRAINING, run.seed) + run.steps % 2**31
        self.metrics = metrics
        self.scans = False  # whether a scan sets the policy before its first step
        self.scales: Scales | None = None  # of the features and offsets
        super().__init__(envs)

    def seed(self, seed: int | None = None) -> list[int | None]:
        """The run's seed alone decides the episodes."""
        self._seeds = list(range(self.first_seed, self.first_seed + self.num_envs))
        return list(self._seeds)

    def before_rollout(self, model: Any, done: float) -> None:
        """Called with the fraction of the run's steps that it has taken."""

    def state(self) -> dict[str, Any]:
        """The fields of the run's record that are this environment's."""
        return {}


class RoutingTrainingEnv(TrainingEnv):
    """The shaping and Lagrange penalty of `for_learning`, and inputs for a network that needs no shuffling.

    The copies' first episodes are cut at different periods, so that every batch holds every stage of one.
    With many orders a period, a whole run is only part of an episode for each copy, and the cuts fall within
    that part. Otherwise nearly all copies would share one σ, and no batch would show when to stop raising it.
    """

    def __init__(self, run: Run) -> None:
        task = run.task
        settings = run.settings
        theory = bool(settings.theory) and not task.scenario.beyond_theory
        scales = Scales(**run.normalisation.scales) if run.normalisation else units_of(task, theory).scales
        envs = routing_markets(task, settings.num_envs)
        if settings.shaping:
            envs = vector.ShapeReward(envs, theory)
            if isinstance(envs.transform, ResponseShaping):
                envs.transform.first_steps = run.steps
        envs = vector.PriceNeutrality(envs, theory, pooled=True)
        self.penalty = envs.transform
        if run.normalisation:
            self.penalty.first = run.multiplier
            self.penalty.multipliers[0] = run.multiplier
        if settings.policy == "shared":
            envs = vector.TransformWrapper(
                envs, SellerInputs, scales=scales, modes=bool(settings.modes), ranks=bool(settings.ranks)
            )
        if not task.per_order:
            offsets = _StretchedOffsets if settings.ranks else Offsets
            envs = vector.TransformWrapper(envs, offsets, unit=scales.sigma, limit=REACH)
        super().__init__(envs, run, Metrics())
        self.scales = scales
        self._seller_weight = task.scenario.platform.seller_weight
        self._part = min(run.planned_episodes / self.num_envs, 1.0)
        periods = self._part * task.scenario.episode.periods
        self._cuts = periods * np.arange(1, self.num_envs + 1) / self.num_envs
        self._rollout = settings.num_envs * settings.rollout_steps

    def before_rollout(self, model: Any, done: float) -> None:
        """In such a run the leads of the first, unskilled periods would set the rewards' scale for good.

        Later rewards would then be smaller than the critic's errors. So the scale follows the last rollouts.
        """
        if self._part < 1:
            returns = model.get_vec_normalize_env().ret_rms
            returns.count = min(returns.count, SCALE_ROLLOUTS * self._rollout)

    def _step(self, actions: Any) -> Step:
        view = Observation(self.envs.unwrapped.simulation.world.observations)  # which a step changes in place
        before = view.period.astype(float)
        observations, reward, terminated, truncated, info = self.envs.step(actions)
        net_payoff = info["payoff"].sum() - info["fine"].sum()
        net_payoff += self._seller_weight * info["seller_profit"].sum()
        self.metrics.add(view.period - before, net_payoff, info["cost"], view.sigma)
        truncated = truncated | (view.period >= self._cuts)
        self._cuts[terminated | truncated] = np.inf
        return observations, reward, terminated, truncated, info

    def state(self) -> dict[str, Any]:
        return {"multiplier": self.penalty.multipliers.item()}


class _StretchedOffsets(Offsets):
    def actions(self, actions: Any) -> Any:
        return super().actions(stretched(actions, 1 / self._factor))
