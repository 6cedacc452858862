"""Potential-based shaping, towards the σ that the paper's theory finds best."""

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.compiling.jit import kernel
from alloc_env.core.observe import ROW, MarketField, SellerField
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.wrappers.lookahead import (
    PER_LEAD,
    PLAIN_GAP,
    PLAIN_LEAD,
    PLAIN_POOLED,
    Ahead,
    F,
    look_ahead,
)
from alloc_env.wrappers.shaping import Shaping
from alloc_env.wrappers.transform import WrappedEnvInfo

VALUE, ADOPTION, PERIOD, ROUTED = range(4)  # what is kept of a copy's last observation


class PotentialShaping(Shaping):
    """The payoff plus Φ(s′) − Φ(s), where Φ is the theory's payoff at sellers' present σ, times `memory`."""

    def __init__(self, inner: WrappedEnvInfo, theory: bool | None) -> None:
        super().__init__(inner, theory)
        scales, gain, _, potential = self.units
        assert potential
        platform = self.task.scenario.platform
        self._terms = scales.mean, scales.memory * gain, potential.payoff
        self._fees = platform.commission, platform.fulfillment_payoff
        self._before = np.zeros((inner.copies, 4))
        self._per_unit = scales.sigma / potential.spacing  # stretches of the curves, per σ_ref
        slopes = np.diff(potential.curves)
        levels = potential.curves[:, :-1] - slopes * np.arange(slopes.shape[1])
        self._lines = np.dstack([levels, slopes * self._per_unit])  # each stretch's level at σ = 0, and slope
        shares, sigmas = np.empty((2, inner.copies), F)
        self._scratch = np.empty(inner.copies, np.int32), shares, sigmas

    def shaped(
        self, observations: Observations, payoffs: Floats, stepped: Bools, ahead: Ahead | None
    ) -> Floats:
        sellers, market = ahead or look_ahead(observations, self.n_sellers, self.units.scales)
        values, shaped = np.zeros((2, len(stepped)))
        _add_values(sellers, market, self._lines, self._per_unit, *self._scratch, values)
        happened = observations, values, payoffs, stepped, self.n_sellers, self.task.per_order
        _shape(*happened, *self._terms, *self._fees, self._before, shaped)
        return shaped


@kernel()
def _add_values(
    sellers: Observations,
    market: Observations,
    lines: Floats,
    per_unit: float,
    stretches: NDArray[np.int32],
    shares: Observations,
    sigmas: Observations,
    values: Floats,
) -> None:
    """A seller whose mean is s times the fair one earns s·curve(σ/s)."""
    last = F(lines.shape[1] - 1)
    for n in range(sellers.shape[1]):
        lead = sellers[PLAIN_LEAD, n]
        gap = sellers[PLAIN_GAP, n]
        own = lines[n % len(lines)]
        for copy in range(len(values)):
            shares[copy] = max(F(1) + lead[copy] * market[PER_LEAD, copy], F(0.01))
            sigmas[copy] = abs(market[PLAIN_POOLED, copy] + gap[copy])
        for copy in range(len(values)):
            at = sigmas[copy] * F(per_unit) / shares[copy]
            stretches[copy] = np.int32(at if at < last else last)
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
        routed = market[MarketField.ROUTED.value]
        last = before[copy]
        shaped[copy] = per_value * (values[copy] - last[VALUE])
        if routed == 0:  # a period has closed, and perhaps some without orders
            # Leave out what no router can change: the payoff that follows demand, and the usual level.
            closed = market[MarketField.PERIOD.value] - last[PERIOD]
            demand = last[ROUTED] + 1 if per_order else market[MarketField.LAST_DEMAND.value]
            surprise = (commission + fulfillment_payoff * last[ADOPTION]) * (demand - closed * mean)
            shaped[copy] += payoffs[copy] - surprise - closed * usual_payoff
            adopters = 0.0
            for n in range(n_sellers):
                adopters += observations[copy, n * ROW + SellerField.FBP.value]
            last[ADOPTION] = adopters / n_sellers
            last[PERIOD] += closed
        last[VALUE] = values[copy]
        last[ROUTED] = routed
