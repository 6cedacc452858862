"""The analytic policy for adaptive sellers: each gets the largest order that it will still stock for."""

from typing import Unpack

import numpy as np
from scipy.special import logit

from alloc_env import theory
from alloc_env.observation import Observation
from alloc_env.router import Queue, QueueRouter
from alloc_env.scenarios import ScenarioLike
from alloc_env.support.arrays import Floats
from alloc_env.theory.newsvendor import FBP, seller_costs
from baselines.base import Baseline, Options, number
from baselines.two_point import Planner

# Feedback that keeps sellers' σ equal. If a seller's variance is 1 % above the average seller's, its low
# order moves SIGMA_GAIN % of the way to its mean. An excess counts up to LARGEST_EXCESS, in either direction.
SIGMA_GAIN = 4.0
LARGEST_EXCESS = 0.2

# Feedback that keeps shares equal. A seller who is ahead gets lower odds of its high order. But at odds under
# H to b it would stop stocking for that order, so the log-odds fall no nearer to those than STOCKING_MARGIN.
# They may always fall by LEAST_FALL, or a seller who is planned at that edge could not be held back at all.
STOCKING_MARGIN = 0.2
LEAST_FALL = 0.1


class Tailored(Baseline, QueueRouter):
    """Each period a seller gets a high order or a low one, at random. All have the same mean and σ.

    This is to adaptive sellers what offset tracking is to the paper's model: the analytic baseline.
    Neutrality leaves the shape of a seller's distribution free. A seller stocks for its high order if the
    chance of that is above H / (H + b), and stays in FBP while what it has left over costs less than FBP
    saves it. From the scenario's costs, this solves each seller's newsvendor problem in both modes for many
    such distributions, and takes the one that earns the platform most.

    Each period sellers queue in a random order, and get their high order while demand lasts. One who is
    behind in orders comes earlier, and one whose σ is above the others' gets a higher low order. By period
    the queue is served for the expected demand, so the real demand blurs the orders and the gain is smaller.

    Under an audit of a least share, σ may differ too. With hidden costs it plans for their distribution, and
    learns nothing within an episode. Both orders follow a season and a drifting level. The attributes `mean`,
    `high` and `low` have each seller's planned orders per period.

    Args:
        sigma: The standard deviation of a seller's orders. By default, the one that is computed to pay most.
        caution: By how much a seller is taken to misjudge its saving from FBP, as a part of that saving.
        pull: How hard sellers' leads in orders are evened out before their next choice of mode.
        tilt: How far shares lean to the sellers who stock most, if the audit demands only a least share.
        alike: Whether all sellers get one distribution. They always do under an audit of equal distributions,
            or an audit rule of your own.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        sigma: float | None = None,
        caution: float = 0.03,
        pull: float = 1.0,
        tilt: float = 4.0,
        alike: bool = False,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(scenario, **options)
        self.pull: float = number("pull", pull, most=1)
        planner = Planner(self.task, number("caution", caution, most=1), number("tilt", tilt), alike)
        plan = planner.best() if sigma is None else planner.plan(self._checked(sigma))
        self.sigma = plan.sigma
        self.mean: Floats = plan.mean
        self.high: Floats = plan.high
        self.low: Floats = plan.low
        self._least_log_odds = STOCKING_MARGIN - logit(seller_costs(self.task.scenario).service[:, FBP])
        covariances = theory.demand_filter(self.task.scenario.demand).autocovariances(3)
        self._predictor = np.linalg.lstsq(covariances[[[0, 1], [1, 0]]], covariances[1:])[0]

    def queue(self, view: Observation) -> Queue:
        mean, high, low = self._today(view)
        draws = self.draws(view, 2 * self.n_sellers)
        lead = view.lead - view.period[:, None] * (self.mean - self.mean.mean(axis=-1, keepdims=True))
        review = self.task.scenario.behaviour.review_interval
        owed = -self.pull * lead / (review - view.period[:, None] % review)
        rise = np.maximum(high - low, 1e-9)
        chance = np.clip((mean - low) / rise, 0.01, 0.99)
        log_odds = logit(chance) + owed / (rise * chance * (1 - chance))
        if self.task.scenario.audit.horizons:  # with σ free, the choice of mode is the nearer limit
            log_odds = np.maximum(log_odds, np.minimum(logit(chance) - LEAST_FALL, self._least_log_odds))
        low = low + np.clip(owed, -abs(low), np.minimum(abs(low), rise))
        if self.task.per_order:
            low = np.floor(low + draws[:, self.n_sellers :])
        lots = np.maximum(high - low, 0)
        turns = (logit(draws[:, : self.n_sellers]) - log_odds).argsort(axis=1)
        in_turn = np.take_along_axis(lots, turns, axis=1)
        ahead = np.empty(lots.shape)
        np.put_along_axis(ahead, turns, in_turn.cumsum(axis=1) - in_turn, axis=1)
        return Queue(low, lots, ahead)

    def offsets(self, view: Observation) -> Floats:
        """The queue is served for the expected demand, in whole lots. The others even out the rest."""
        floors, lots, ahead = self.queue(view)
        demand = self._expected_demand(view)[:, None]
        served = ahead + lots / 2 <= demand - floors.sum(axis=1, keepdims=True)
        targets = floors + served * lots
        rest = demand - targets.sum(axis=1, keepdims=True)
        takes = ~served * np.where((rest > 0) | self.task.signed, 1.0, floors) + 1e-6
        targets += rest * takes / takes.sum(axis=1, keepdims=True)
        middle = (targets.max(axis=1, keepdims=True) + targets.min(axis=1, keepdims=True)) / 2
        return np.asarray(targets - middle)

    def _today(self, view: Observation) -> tuple[Floats, Floats, Floats]:
        """[copies, N] the plan's mean, high and low at this period's level and day, and nearer to equal σ."""
        scenario = self.task.scenario
        demand = scenario.demand
        usual = self.mean_demand or 1.0  # a tiny demand rounds to no orders at all
        scale = view.level[:, None] / usual if demand.drifts else np.ones((len(view.period), 1))
        season = demand.pattern[view.day.astype(int), None] / self.n_sellers if demand.season else 0.0
        mean, high, low = (each * scale + season for each in (self.mean, self.high, self.low))
        if scenario.audit.horizons and not scenario.forecasts_differ:
            variance = view.sigma.astype(float) ** 2
            excess = variance / np.maximum(variance.mean(axis=1, keepdims=True), 1e-12) - 1
            low += SIGMA_GAIN * np.clip(excess, -LARGEST_EXCESS, LARGEST_EXCESS) * (mean - low)
        if self.task.signed:
            return mean, high, low
        high = np.clip(np.rint(high), 0, scenario.capacities)
        return mean, high, np.clip(low, 0, high)

    def _expected_demand(self, view: Observation) -> Floats:
        """The best linear forecast from the last two periods."""
        demand = self.task.scenario.demand
        if demand.season or demand.drifts:
            level = view.expected_demand
            surprises = np.column_stack([view.last_surprise, view.previous_surprise])
        else:
            level = np.full(len(view.period), self.mean_demand, np.float32)
            surprises = np.column_stack([view.last_demand, view.previous_demand]) - level[:, None]
        return np.asarray(level + surprises @ self._predictor)
