"""A reward that pays at once for what an action does to sellers' beliefs."""

import warnings

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.compiling.jit import kernel
from alloc_env.core.layout import ROW, MarketField, SellerField
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.wrappers.base import Inner, Stage, Transition
from alloc_env.wrappers.goal import Goal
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

VALUE, ADOPTION, PERIOD, ROUTED = range(4)  # what is kept of a copy's last observation


class Shaping(Stage):
    """An action moves a seller's σ for a whole memory, far past any discount that one can learn with.

    So the reward is the payoff plus Φ(s′) − Φ(s), where Φ is one memory of the goal's curves at the sellers'
    present beliefs, all in gains. Losing a seller costs a memory of gains. Fines are left out. Whatever
    wrappers within have added to the real reward is added too, in gains.
    """

    def __init__(self, inner: Inner, goal: Goal) -> None:
        super().__init__(inner)
        inner.need_plain_observations("ShapeReward")
        if inner.stages:
            raise InputError("ShapeReward replaces the reward: put it inside this package's other wrappers")
        if goal.warning:
            warnings.warn(goal.warning, stacklevel=2)
        self.goal, platform = goal, self.task.scenario.platform
        self._terms = (
            *(goal.scales.mean, goal.scales.memory, goal.payoff, goal.gain),
            *(float(platform.commission), float(platform.fulfillment_payoff)),
        )
        self._before, self._lines = np.zeros((inner.copies, 4)), _lines(goal)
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
        goal, values = self.goal, np.zeros(ahead.market.shape[1])
        _add_values(*(ahead.at_mean_sigma() if goal.pooled else ahead), *self._lines, *self._scratch, values)
        if goal.lead_cost:
            leads = ahead.sellers[PLAIN_LEAD].astype(float) * (goal.scales.sigma / goal.aim)
            values -= goal.lead_cost / goal.scales.memory * np.hypot(1.0, leads).mean(axis=0)
        return values


def _lines(goal: Goal) -> tuple[Floats, float]:
    """[N or 1, mode · stretches, 2] the curves as a level at σ = 0 and a slope, and stretches per σ_ref."""
    curves, per_unit = goal.curves, goal.scales.sigma / goal.spacing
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
    count, shares, sigmas = lines.shape[1] // 2, scratch[0], scratch[1]
    for n in range(sellers.shape[1]):
        lead, gap, mode, own = (
            sellers[PLAIN_LEAD, n],
            sellers[PLAIN_GAP, n],
            sellers[MODE, n],
            lines[n % len(lines)],
        )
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
        market, last = observations[copy, n_sellers * ROW :], before[copy]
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
            last[ADOPTION], last[PERIOD] = adopters / n_sellers, market[MarketField.PERIOD.value]
        last[VALUE], last[ROUTED] = values[copy], market[MarketField.ROUTED.value]
