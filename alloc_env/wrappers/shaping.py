"""Shaped rewards, which pay at once for what an action adds to later payoffs."""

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
from alloc_env.wrappers.transform import Transform, Transition, WrappedEnvInfo
from alloc_env.wrappers.units import ShapingPotential, units_of

VALUE, ADOPTION, PERIOD, ROUTED = range(4)  # what is kept of a copy's last observation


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
