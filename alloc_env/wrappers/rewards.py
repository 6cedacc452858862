"""The reward for learning: potential-based shaping, and a Lagrange multiplier on the neutrality cost."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.compiling.jit import kernel
from alloc_env.core.observe import ROW, MarketField, SellerField
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.goal import LEAST_PRICE, ShapingPotential, goal_of
from alloc_env.wrappers.lookahead import (
    MODE,
    PER_LEAD,
    PLAIN_GAP,
    PLAIN_LEAD,
    PLAIN_POOLED,
    Ahead,
    F,
    look_ahead,
)
from alloc_env.wrappers.lookahead import PERIODS as HISTORY
from alloc_env.wrappers.transform import Transform, Transition, WrappedEnvInfo

VALUE, ADOPTION, PERIOD, ROUTED = range(4)  # what is kept of a copy's last observation
STEPS, PERIODS, COSTS, FINES = range(4)  # sums over a window

MOST_PRICE = 3.0  # in gains lost by a cost at its limit
# Order by order, the floor grows with a period's orders between these two. Each order then moves a lead so
# little that at the usual floor a policy learns no pull on it, and now and then a seller runs away.
FEW_ORDERS = 15.0
MANY_ORDERS = 150.0
RATE = 0.05
MOST_EXCESS = 2.0  # of the cost over its limit, in limits; a fine counts as that much
LEAD_MEMORIES = 3.0
WINDOW = 128  # steps of each copy between moves of its multiplier
# And at least this many periods. The cost answers only over a memory, so a quicker price would overshoot.
WINDOW_PERIODS = 8


class Shaping(Transform):
    """An action moves a seller's σ for a whole memory, far past any discount that one can learn with.

    So the reward is the payoff plus Φ(s′) − Φ(s), where Φ is one memory of the goal's curves at the sellers'
    present beliefs, all in gains. Losing a seller costs a memory of gains. Fines are left out. Whatever
    wrappers within have added to the real reward is added too, in gains.
    """

    def __init__(self, inner: WrappedEnvInfo, theory: bool | None) -> None:
        super().__init__(inner)
        self.goal = goal = goal_of(self.task, theory)
        self.record = {}
        inner.need_plain_observations("ShapeReward")
        if inner.transforms:
            raise InputError("ShapeReward replaces the reward: put it inside this package's other wrappers")
        for name in {type(layer).__name__ for layer in inner.layers} & {"NormalizeReward", "ClipReward"}:
            raise InputError(
                f"{name} would take the payoff out of the shaped reward: put it outside ShapeReward"
            )
        if goal.warning:
            warnings.warn(goal.warning, stacklevel=2)
        platform = self.task.scenario.platform
        self._terms = (
            *(goal.scales.mean, goal.scales.memory, goal.payoff, goal.gain),
            *(float(platform.commission), float(platform.fulfillment_payoff)),
        )
        self._before = np.zeros((inner.copies, 4))
        self._lines = _lines(goal)
        self._scratch = np.empty(inner.copies, np.int32), np.empty((2, inner.copies), F)

    def start(self, observations: Observations, chosen: Bools, ahead: Ahead | None = None) -> None:
        zeros = np.zeros(len(chosen))
        self.step(Transition(observations, zeros, chosen, {"payoff": zeros, "fine": zeros}, chosen), ahead)

    def step(self, transition: Transition, ahead: Ahead | None = None) -> Floats:
        observations, reward, terminated, info, stepped = transition
        values = self.values(ahead or look_ahead(observations, self.n_sellers, self.goal.scales))
        happened = observations, values, info["payoff"], info["fine"], terminated, stepped
        reward = np.array(reward, float)
        _shape(*happened, self.n_sellers, self.task.per_order, *self._terms, self._before, reward)
        return reward

    def values(self, ahead: Ahead) -> Floats:
        """For each copy, the payoff a period in gains, at the sellers' present modes, means and σ."""
        goal = self.goal
        values = np.zeros(ahead.market.shape[1])
        _add_values(*(ahead.at_mean_sigma() if goal.pooled else ahead), *self._lines, *self._scratch, values)
        if goal.lead_cost:
            leads = ahead.sellers[PLAIN_LEAD].astype(float) * (goal.scales.sigma / goal.aim)
            values -= goal.lead_cost / goal.scales.memory * np.hypot(1.0, leads).mean(axis=0)
        return values


def _lines(goal: ShapingPotential) -> tuple[Floats, float]:
    """[N or 1, mode · stretches, 2] the curves as a level at σ = 0 and a slope, and stretches per σ_ref."""
    curves = goal.curves
    per_unit = goal.scales.sigma / goal.spacing
    slopes = np.diff(curves)
    levels = curves[..., :-1] - slopes * np.arange(slopes.shape[2])
    return np.stack([levels, slopes * per_unit], axis=-1).reshape(len(curves), -1, 2), per_unit


@kernel()
def _add_values(
    sellers: Observations,
    market: Observations,
    lines: Floats,
    per_unit: float,
    stretches: NDArray[np.int32],
    scratch: Observations,
    values: Floats,
) -> None:
    """A seller whose mean is s times the fair one earns s·curve(σ/s)."""
    count = lines.shape[1] // 2
    shares = scratch[0]
    sigmas = scratch[1]
    for n in range(sellers.shape[1]):
        lead = sellers[PLAIN_LEAD, n]
        gap = sellers[PLAIN_GAP, n]
        mode = sellers[MODE, n]
        own = lines[n % len(lines)]
        for copy in range(len(values)):
            shares[copy] = max(F(1) + lead[copy] * market[PER_LEAD, copy], F(0.01))
            sigmas[copy] = abs(market[PLAIN_POOLED, copy] + gap[copy])
        for copy in range(len(values)):
            at = sigmas[copy] * F(per_unit) / shares[copy]
            at = at if at < F(count - 1) else F(count - 1)
            stretches[copy] = np.int32(at + (F(count) if mode[copy] > 0 else F(0)))
        for copy in range(len(values)):
            stretch = np.uint32(stretches[copy])
            values[copy] += shares[copy] * own[stretch, 0] + sigmas[copy] * own[stretch, 1]


@kernel()
def _shape(
    observations: Observations,
    values: Floats,
    payoffs: Floats,
    fines: Floats,
    terminated: Bools,
    stepped: Bools,
    n_sellers: int,
    per_order: bool,
    mean: float,
    memory: float,
    usual_payoff: float,
    gain: float,
    commission: float,
    fulfillment_payoff: float,
    before: Floats,
    reward: Floats,
) -> None:
    for copy in range(len(observations)):
        if not stepped[copy]:
            continue
        market = observations[copy, n_sellers * ROW :]
        last = before[copy]
        added = reward[copy] - (payoffs[copy] - fines[copy])
        reward[copy] = memory * (values[copy] - last[VALUE] - terminated[copy]) + added / gain
        if market[MarketField.ROUTED.value] == 0:  # a period has closed, and perhaps some without orders
            # Leave out what no router can change: the payoff that follows demand, and the usual level.
            closed = market[MarketField.PERIOD.value] - last[PERIOD]
            demand = last[ROUTED] + 1 if per_order else market[MarketField.LAST_DEMAND.value]
            surprise = (commission + fulfillment_payoff * last[ADOPTION]) * (demand - closed * mean)
            reward[copy] += (payoffs[copy] - surprise - closed * usual_payoff) / gain
            adopters = 0.0
            for n in range(n_sellers):
                adopters += observations[copy, n * ROW + SellerField.FBP.value]
            last[ADOPTION] = adopters / n_sellers
            last[PERIOD] = market[MarketField.PERIOD.value]
        last[VALUE] = values[copy]
        last[ROUTED] = market[MarketField.ROUTED.value]


class LagrangePenalty(Transform):
    """Takes the priced cost from the reward, and moves the price by dual ascent.

    Over `Shaping` it is in gains, and also charges a memory of each change in the cost, as shaping does with
    income. Each copy has its own multiplier unless they are `pooled`. A seed puts it back to `first`.
    """

    def __init__(
        self, inner: WrappedEnvInfo, theory: bool | None, pooled: bool = False, shaped: bool = False
    ) -> None:
        super().__init__(inner)
        inner.need_plain_observations("PriceNeutrality")
        self.goal = goal = goal_of(self.task, theory)
        self.record = {}
        shaped = shaped or any(isinstance(transform, Shaping) for transform in inner.transforms)
        self._audit = self.task.scenario.audit
        orders = np.clip(self.task.scenario.demand.mean * self.task.per_order, FEW_ORDERS, MANY_ORDERS)
        floor = max(LEAST_PRICE * float(orders / FEW_ORDERS), goal.least_price)
        self.first = self._floor = floor if self._audit.enabled else 0.0
        self._terms = (1.0 if shaped else goal.gain, goal.scales.memory if shaped else 0.0, goal.cost_limit)
        self.multipliers = np.full(1 if pooled else inner.copies, self.first)
        self._sums = np.zeros((len(self.multipliers), 4))
        self._periods = np.zeros(inner.copies)
        self._costs = np.zeros(inner.copies)

    def seed(self, seeds: Sequence[int | None]) -> None:
        seeded = np.reshape([seed is not None for seed in seeds], (len(self.multipliers), -1)).all(axis=1)
        self.multipliers[seeded] = self.first
        self._sums[seeded] = 0.0

    def start(self, observations: Observations, chosen: Bools, ahead: Ahead | None = None) -> None:
        ahead = ahead or look_ahead(observations, self.n_sellers, self.goal.scales)
        self._periods[chosen] = ahead.market[HISTORY, chosen]
        self._costs[chosen] = self.costs(ahead)[chosen]

    def step(self, transition: Transition, ahead: Ahead | None = None) -> Floats:
        observations, reward, _, info, stepped = transition
        ahead = ahead or look_ahead(observations, self.n_sellers, self.goal.scales)
        reward = reward.copy()
        costs = self.costs(ahead)
        lasting = costs.astype(float) if self._audit.least_share or self.goal.pooled else info["cost"]
        now = ahead.market[HISTORY], costs, lasting, info["fine"], stepped
        kept = self._periods, self._costs, self._sums, self.multipliers
        _charge(*now, *self._terms, self._floor, *kept, reward)
        return reward

    def costs(self, ahead: Ahead) -> Observations:
        """For each copy, the neutrality cost."""
        sums = np.zeros((3, ahead.market.shape[1]), F)
        scales = self.goal.scales
        ahead = ahead.at_mean_sigma() if self.goal.pooled else ahead
        sellers, market = ahead
        if self._audit.least_share:
            sellers = self._shortfalls(ahead, self._audit.least_share)
        _write_costs(sellers, market, scales.sigma / scales.mean, LEAD_MEMORIES * scales.memory, sums)
        return np.asarray(sums[0])

    def _shortfalls(self, ahead: Ahead, least_share: float) -> Observations:
        """The sellers' rows, with only the gaps that an audit of a least share minds.

        That audit has no tolerance, so a lead counts as far as it leaves a seller under the least share
        plus one tolerance.
        """
        scales = self.goal.scales
        sellers = ahead.sellers.copy()
        even = (ahead.market[HISTORY] - scales.memory) * scales.mean / (self.n_sellers * scales.sigma)
        allowed = max(1 - least_share - self._audit.tolerance, 0.0) * even
        sellers[PLAIN_LEAD] = np.minimum(sellers[PLAIN_LEAD] + allowed, 0)
        sellers[PLAIN_GAP] *= self._audit.horizons > 0
        return sellers


@kernel()
def _write_costs(
    sellers: Observations, market: Observations, unit: float, longest: float, sums: Observations
) -> None:
    """Leave them in the first row of `sums`.

    An order moves shares less and less as an episode goes on, which would let favourites creep in, so after
    the `longest` history leads stop getting cheaper.
    """
    n_sellers = F(sellers.shape[1])
    leads = sums[0]
    gaps = sums[1]
    squares = sums[2]
    for n in range(sellers.shape[1]):
        lead = sellers[PLAIN_LEAD, n]
        gap = sellers[PLAIN_GAP, n]
        for copy in range(len(leads)):
            leads[copy] += lead[copy] * lead[copy]
            gaps[copy] += gap[copy]
            squares[copy] += gap[copy] * gap[copy]
    for copy in range(len(leads)):
        per_lead = F(unit) / min(market[HISTORY, copy], F(longest))
        gap = gaps[copy] / n_sellers
        sigma = market[PLAIN_POOLED, copy] + gap
        spread = squares[copy] / n_sellers - gap * gap
        leads[copy] = n_sellers * leads[copy] * per_lead * per_lead + spread / (sigma * sigma)


@kernel()
def _charge(
    periods: Observations,
    costs_ahead: Observations,
    costs: Floats,
    fines: Floats,
    stepped: Bools,
    unit: float,
    memory: float,
    limit: float,
    floor: float,
    periods_before: Floats,
    costs_before: Floats,
    sums: Floats,
    multipliers: Floats,
    reward: Floats,
) -> None:
    pooled = len(multipliers) < len(reward)
    for copy in range(len(reward)):
        if stepped[copy]:
            group = 0 if pooled else copy
            closed = periods[copy] - periods_before[copy]
            charged = closed * costs[copy] + memory * (costs_ahead[copy] - costs_before[copy])
            reward[copy] -= unit / limit * multipliers[group] * charged
            periods_before[copy] = periods[copy]
            costs_before[copy] = costs_ahead[copy]
            sums[group, STEPS] += 1
            sums[group, PERIODS] += closed
            sums[group, COSTS] += closed * costs[copy]
            sums[group, FINES] += fines[copy]
    size = len(reward) if pooled else 1
    for group in range(len(multipliers)):
        own = sums[group]
        if own[STEPS] >= WINDOW * size and own[PERIODS] >= WINDOW_PERIODS * size and multipliers[group] > 0:
            excess = MOST_EXCESS if own[FINES] else min(own[COSTS] / own[PERIODS] / limit - 1, MOST_EXCESS)
            multipliers[group] = min(max(multipliers[group] * math.exp(RATE * excess), floor), MOST_PRICE)
            own[STEPS] = own[PERIODS] = own[COSTS] = own[FINES] = 0.0
