"""The reward for learning: shaping, and a Lagrange multiplier on the neutrality cost."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.compiling.jit import kernel
from alloc_env.core.observe import ROW, MarketField, SellerField
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.influence import FbpOrders, Influence
from alloc_env.wrappers.lookahead import (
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
from alloc_env.wrappers.units import ShapingPotential, units_of

VALUE, ADOPTION, PERIOD, ROUTED = range(4)  # what is kept of a copy's last observation
STEPS, PERIODS, COSTS, FINES = range(4)  # sums over a window

LEAST_PRICE = 0.03  # in gains lost by a cost at its limit. With much less, some runs keep favourites.
# Without the theory. A router that takes leads back hard is predictable, and loses to the best response.
LEAST_RESPONSE_PRICE = 0.06
MOST_PRICE = 3.0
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
    """Replaces the payoff, which answers an action only over sellers' memory, by a reward that does at once.

    It is in gains. Losing a seller costs a memory of them, and fines are left out. Whatever wrappers within
    have added to the real reward is kept.
    """

    def __init__(self, inner: WrappedEnvInfo, theory: bool | None) -> None:
        super().__init__(inner)
        self.units = units_of(self.task, theory)
        self.record = {}
        weight = float(self.task.scenario.platform.seller_weight)
        self._constants = weight, self.units.gain, self.units.scales.memory
        inner.need_plain_observations("ShapeReward")
        if inner.transforms:
            raise InputError("ShapeReward replaces the reward: put it inside this package's other wrappers")
        for name in {type(layer).__name__ for layer in inner.layers} & {"NormalizeReward", "ClipReward"}:
            raise InputError(
                f"{name} would take the payoff out of the shaped reward: put it outside ShapeReward"
            )

    @staticmethod
    def chosen(inner: WrappedEnvInfo, theory: bool | None) -> "Shaping":
        kind = PotentialShaping if units_of(inner.task, theory).by_theory else ResponseShaping
        return kind(inner, theory)

    def start(self, observations: Observations, chosen: Bools, ahead: Ahead | None = None) -> None:
        raise NotImplementedError

    def step(self, transition: Transition, ahead: Ahead | None = None) -> Floats:
        _, reward, terminated, info, stepped = transition
        reward = np.array(reward, float)
        real = info["payoff"], info["fine"], info["seller_profit"]
        _replace(self.shaped(transition, ahead), *real, terminated, stepped, *self._constants, reward)
        return reward

    def shaped(self, transition: Transition, ahead: Ahead | None) -> Floats:
        """What stands in for each copy's payoff, in the payoff's units."""
        raise NotImplementedError


@kernel()
def _replace(
    shaped: Floats,
    payoffs: Floats,
    fines: Floats,
    profits: Floats,
    terminated: Bools,
    stepped: Bools,
    seller_weight: float,
    gain: float,
    memory: float,
    reward: Floats,
) -> None:
    for copy in range(len(reward)):
        if stepped[copy]:
            added = reward[copy] - (payoffs[copy] - fines[copy] + seller_weight * profits[copy])
            reward[copy] = (shaped[copy] + added) / gain - memory * terminated[copy]


class ResponseShaping(Shaping):
    """What a step adds to the payoff under sellers' best response. Seeding every copy starts it afresh."""

    def __init__(self, inner: WrappedEnvInfo, theory: bool | None) -> None:
        super().__init__(inner, theory)
        self.influence = Influence(self.task, inner.copies, self.units.gain)
        audit = self.task.scenario.audit
        shares_may_differ = audit.least_share or not audit.enabled
        self._fbp_orders = FbpOrders(self.task, inner.copies) if shares_may_differ else None

    def seed(self, seeds: Sequence[int | None]) -> None:
        if None not in seeds:
            self.influence.forget()

    def start(self, observations: Observations, chosen: Bools, ahead: Ahead | None = None) -> None:
        self.influence.start(observations, chosen)
        if self._fbp_orders:
            self._fbp_orders.step(observations, chosen)

    def shaped(self, transition: Transition, ahead: Ahead | None) -> Floats:
        earned = self.influence.step(transition.observations, transition.stepped)
        if self._fbp_orders:
            earned += self._fbp_orders.step(transition.observations, transition.stepped)
        return earned


class PotentialShaping(Shaping):
    """The payoff plus Φ(s′) − Φ(s), where Φ is the theory's payoff at sellers' present σ, times `memory`."""

    def __init__(self, inner: WrappedEnvInfo, theory: bool | None) -> None:
        super().__init__(inner, theory)
        scales, gain, _, potential = self.units
        assert potential
        platform = self.task.scenario.platform
        self._terms = (
            *(scales.mean, scales.memory * gain, potential.payoff),
            *(float(platform.commission), float(platform.fulfillment_payoff)),
        )
        self._before = np.zeros((inner.copies, 4))
        self._lines = _lines(potential, scales.sigma)
        self._scratch = np.empty(inner.copies, np.int32), np.empty((2, inner.copies), F)

    def start(self, observations: Observations, chosen: Bools, ahead: Ahead | None = None) -> None:
        zeros = np.zeros(len(chosen))
        self.shaped(Transition(observations, zeros, chosen, {"payoff": zeros}, chosen), ahead)

    def shaped(self, transition: Transition, ahead: Ahead | None) -> Floats:
        observations, _, _, info, stepped = transition
        ahead = ahead or look_ahead(observations, self.n_sellers, self.units.scales)
        values, shaped = np.zeros((2, len(stepped)))
        _add_values(*ahead, *self._lines, *self._scratch, values)
        happened = observations, values, info["payoff"], stepped
        _shape(*happened, self.n_sellers, self.task.per_order, *self._terms, self._before, shaped)
        return shaped


def _lines(potential: ShapingPotential, sigma: float) -> tuple[Floats, float]:
    """[N or 1, stretches, 2] the curves as a level at σ = 0 and a slope, and stretches per σ_ref."""
    per_unit = sigma / potential.spacing
    slopes = np.diff(potential.curves)
    levels = potential.curves[:, :-1] - slopes * np.arange(slopes.shape[1])
    return np.stack([levels, slopes * per_unit], axis=-1), per_unit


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
    count = lines.shape[1]
    shares = scratch[0]
    sigmas = scratch[1]
    for n in range(sellers.shape[1]):
        lead = sellers[PLAIN_LEAD, n]
        gap = sellers[PLAIN_GAP, n]
        own = lines[n % len(lines)]
        for copy in range(len(values)):
            shares[copy] = max(F(1) + lead[copy] * market[PER_LEAD, copy], F(0.01))
            sigmas[copy] = abs(market[PLAIN_POOLED, copy] + gap[copy])
        for copy in range(len(values)):
            at = sigmas[copy] * F(per_unit) / shares[copy]
            stretches[copy] = np.int32(at if at < F(count - 1) else F(count - 1))
        for copy in range(len(values)):
            stretch = np.uint32(stretches[copy])
            values[copy] += shares[copy] * own[stretch, 0] + sigmas[copy] * own[stretch, 1]


@kernel()
def _shape(
    observations: Observations,
    values: Floats,
    payoffs: Floats,
    stepped: Bools,
    n_sellers: int,
    per_order: bool,
    mean: float,
    per_value: float,
    usual_payoff: float,
    commission: float,
    fulfillment_payoff: float,
    before: Floats,
    shaped: Floats,
) -> None:
    for copy in range(len(observations)):
        if not stepped[copy]:
            continue
        market = observations[copy, n_sellers * ROW :]
        last = before[copy]
        shaped[copy] = per_value * (values[copy] - last[VALUE])
        if market[MarketField.ROUTED.value] == 0:  # a period has closed, and perhaps some without orders
            # Leave out what no router can change: the payoff that follows demand, and the usual level.
            closed = market[MarketField.PERIOD.value] - last[PERIOD]
            demand = last[ROUTED] + 1 if per_order else market[MarketField.LAST_DEMAND.value]
            surprise = (commission + fulfillment_payoff * last[ADOPTION]) * (demand - closed * mean)
            shaped[copy] += payoffs[copy] - surprise - closed * usual_payoff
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
        self.units = units = units_of(self.task, theory)
        self.record = {}
        shaped = shaped or any(isinstance(transform, Shaping) for transform in inner.transforms)
        self._audit = self.task.scenario.audit
        orders = np.clip(self.task.scenario.demand.mean * self.task.per_order, FEW_ORDERS, MANY_ORDERS)
        floor = (LEAST_PRICE if units.by_theory else LEAST_RESPONSE_PRICE) * float(orders / FEW_ORDERS)
        # The variance of sellers' σ that is free. A router that evens out chance differences is predictable,
        # and sellers who forecast differently have unequal σ under any neutral one.
        by_chance = math.inf if self.task.scenario.forecasts_differ else units.cost_limit
        self._free_spread = 0.0 if units.by_theory else by_chance
        self.first = self._floor = floor if self._audit.enabled else 0.0
        self._terms = (
            1.0 if shaped else units.gain,
            units.scales.memory if shaped else 0.0,
            units.cost_limit,
        )
        self.multipliers = np.full(1 if pooled else inner.copies, self.first)
        self._sums = np.zeros((len(self.multipliers), 4))
        self._periods = np.zeros(inner.copies)
        self._costs = np.zeros(inner.copies)

    def seed(self, seeds: Sequence[int | None]) -> None:
        seeded = np.reshape([seed is not None for seed in seeds], (len(self.multipliers), -1)).all(axis=1)
        self.multipliers[seeded] = self.first
        self._sums[seeded] = 0.0

    def start(self, observations: Observations, chosen: Bools, ahead: Ahead | None = None) -> None:
        ahead = ahead or look_ahead(observations, self.n_sellers, self.units.scales)
        self._periods[chosen] = ahead.market[HISTORY, chosen]
        self._costs[chosen] = self.costs(ahead)[chosen]

    def step(self, transition: Transition, ahead: Ahead | None = None) -> Floats:
        observations, reward, _, info, stepped = transition
        ahead = ahead or look_ahead(observations, self.n_sellers, self.units.scales)
        reward = reward.copy()
        costs = self.costs(ahead)
        lasting = info["cost"] if self.units.by_theory else costs.astype(float)
        now = ahead.market[HISTORY], costs, lasting, info["fine"], stepped
        kept = self._periods, self._costs, self._sums, self.multipliers
        _charge(*now, *self._terms, self._floor, *kept, reward)
        return reward

    def costs(self, ahead: Ahead) -> Observations:
        """For each copy, the neutrality cost."""
        sums = np.zeros((3, ahead.market.shape[1]), F)
        scales = self.units.scales
        sellers, market = ahead
        if self._audit.least_share:
            sellers = self._shortfalls(ahead, self._audit.least_share)
        longest = LEAD_MEMORIES * scales.memory
        _write_costs(sellers, market, scales.sigma / scales.mean, longest, self._free_spread, sums)
        return np.asarray(sums[0])

    def _shortfalls(self, ahead: Ahead, least_share: float) -> Observations:
        """The sellers' rows, with only the gaps that an audit of a least share minds.

        That audit has no tolerance, so a lead counts as far as it leaves a seller under the least share
        plus one tolerance.
        """
        scales = self.units.scales
        sellers = ahead.sellers.copy()
        even = (ahead.market[HISTORY] - scales.memory) * scales.mean / (self.n_sellers * scales.sigma)
        allowed = max(1 - least_share - self._audit.tolerance, 0.0) * even
        sellers[PLAIN_LEAD] = np.minimum(sellers[PLAIN_LEAD] + allowed, 0)
        sellers[PLAIN_GAP] *= self._audit.horizons > 0
        return sellers


@kernel()
def _write_costs(
    sellers: Observations, market: Observations, unit: float, longest: float, free: float, sums: Observations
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
        unequal = max(spread / (sigma * sigma) - F(free), F(0))
        leads[copy] = n_sellers * leads[copy] * per_lead * per_lead + unequal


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
