"""The units of features and rewards, and where the paper's theory applies, the potential for shaping."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from alloc_env import theory
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from alloc_env.theory.market import order_cap
from alloc_env.theory.newsvendor import safety_factor
from alloc_env.wrappers.lookahead import Scales

POINTS = 1024
DRIFT = 0.03  # of log σ: about how far a seller's estimate strays if nothing steers it
BLUR = 0.01  # of log σ, in the curves: with more, a learner that does steer would stay too far from the edge
LEAST_SLOPE = 0.3  # gains per unit of σ/σ_ref, away from the peak


class ShapingPotential(NamedTuple):
    """The theory's V(σ), smoothed and made unimodal."""

    curves: Floats  # [N or 1, points] a seller's worth a period, in gains, at σ on a grid
    spacing: float  # of the grid, which starts at 0; past its end, the curves go straight on
    payoff: float  # at its maximum


class Units(NamedTuple):
    scales: Scales  # with σ_ref: the theory's best σ, or else only a unit
    gain: float  # the unit of reward: about what a good router adds to the uniform split's payoff
    cost_limit: float  # on `info["cost"]`
    potential: ShapingPotential | None = None

    @property
    def by_theory(self) -> bool:
        return self.potential is not None


@lru_cache(maxsize=4, typed=True)
def units_of(task: Task, use_theory: bool | None = None) -> Units:
    """Unless the theory is asked for, a market in which it finds no feasible σ does without it.

    Trained models depend on the scales, so they never come from a simulation.
    """
    if asks_theory(task.scenario, use_theory):
        try:
            return _by_theory(task)
        except theory.InfeasibleMarketError:
            if use_theory:
                raise
    return _without_theory(task)


def asks_theory(scenario: Scenario, wish: bool | None) -> bool:
    """Whether training asks the theory. By default it does where that applies."""
    reasons = scenario.beyond_theory
    if optional_flag("theory", wish) and reasons:
        raise InputError(
            f"the theory does not apply to this market ({'; '.join(reasons)}): set theory to false"
        )
    return not reasons if wish is None else bool(wish)


def shows_modes(scenario: Scenario, wish: bool | None) -> bool:
    """Whether features show each seller's mode. By default they do only where the audit lets it count."""
    return bool(scenario.audit.least_share if optional_flag("modes", wish) is None else wish)


def optional_flag(name: str, value: bool | None) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} should be True, False or None, got {value!r:.60}")
    return value


def _by_theory(task: Task) -> Units:
    """σ_ref is where the smoothed V peaks, among the σ that the allocation can reach."""
    scenario = task.scenario
    market = theory.Market(scenario)
    solution = theory.solve(scenario)
    best = solution.sigma_star if task.signed else solution.order_sigma
    grid, spacing = np.linspace(np.log(market.sigma_lb / 2), np.log(4 * best), POINTS, retstep=True)
    sigmas = np.exp(grid)
    incomes = _incomes(market, sigmas)
    lowest = np.searchsorted(sigmas, market.sigma_lb)
    total = gaussian_filter1d(incomes.sum(axis=0), DRIFT / spacing, mode="nearest")
    curves = gaussian_filter1d(incomes, BLUR / spacing, axis=1, mode="nearest")
    highest = POINTS if task.signed else np.searchsorted(sigmas, market.order_cap)
    peak = lowest + total[lowest : max(highest, lowest + 1)].argmax()
    gain = max(total[peak] - total[lowest], 0.01 * np.abs(total).max()) or 1.0
    if scenario.audit.enabled:  # a neutral router cannot tell sellers apart
        # Sellers' estimates scatter to both sides of the order cap, so V may go on rising past it.
        pooled = curves.sum(axis=0)
        top = int(peak + np.append(np.diff(pooled[peak:]) <= 0, True).argmax())
        curves = _single_peaked(pooled / gain, sigmas / sigmas[peak], top)[None] / scenario.n_sellers
    else:
        curves /= gain
    even, spacing = np.linspace(0, sigmas[-1], 2 * POINTS, retstep=True)
    payoff = scenario.platform.commission * scenario.demand.mean + total[peak]
    curves = np.array([np.interp(even, sigmas, curve) for curve in curves])
    potential = ShapingPotential(curves, float(spacing), float(payoff))
    return Units(_scales(task, sigmas[peak]), float(gain), _chance_cost(task, sigmas[peak]) / 2, potential)


def _without_theory(task: Task) -> Units:
    """σ_ref is the geometric mean of the least σ and the most that whole orders allow.

    A gain is the storage income on all sellers' safety stock at that σ.
    """
    scenario = task.scenario
    platform = scenario.platform
    sigma = math.sqrt(scenario.sigma_lb * max(order_cap(scenario), scenario.sigma_lb))
    zeta = safety_factor(platform.storage_fee, np.array([seller.backorder for seller in scenario.sellers]))
    on_safety_stock = platform.storage_payoff * float(zeta.sum()) * sigma
    on_orders = (platform.fulfillment_payoff + platform.storage_payoff) * scenario.demand.mean
    gain = max(abs(on_safety_stock), 0.01 * on_orders) or 1.0
    return Units(_scales(task, sigma), gain, _chance_cost(task, 2 * sigma))


def _scales(task: Task, sigma: float) -> Scales:
    scenario = task.scenario
    values = (
        sigma,
        scenario.sigma_lb,
        scenario.demand.mean,
        task.demand_deviation,
        scenario.behaviour.memory,
    )
    return Scales(*map(float, values))


def _incomes(market: theory.Market, sigmas: Floats) -> Floats:
    """Each seller's term of V(σ). One that would leave takes its part of the commission with it."""
    scenario = market.scenario
    platform = scenario.platform
    fair_mean = scenario.demand.mean / scenario.n_sellers
    stored = fair_mean + market.safety_stocks(sigmas)
    income = market.adopters(sigmas) * (
        platform.fulfillment_payoff * fair_mean + platform.storage_payoff * stored
    )
    return np.ascontiguousarray(
        np.where(market.utilities(sigmas) >= 0, income, -platform.commission * fair_mean).T
    )


def _single_peaked(values: Floats, positions: Floats, peak: int) -> Floats:
    """V is a sawtooth, and a learner would stop at a local maximum. Keep only the slopes that lead up."""
    least = LEAST_SLOPE * np.diff(positions)
    rises = np.diff(values)
    rises = np.where(np.arange(len(rises)) < peak, np.maximum(rises, least), np.minimum(rises, -least))
    curve = np.concatenate([[0.0], np.cumsum(rises)])
    return np.asarray(curve - curve[peak] + values[peak])


def _chance_cost(task: Task, sigma: float) -> float:
    """The mean `info["cost"]` of an honest router that draws each period's offsets afresh, at that σ.

    Its leads are random walks, and its sellers' σ vary as weighted means of squared errors do.
    """
    scenario = task.scenario
    if not scenario.audit.horizons:  # as if one seller used half of the margin over the least share
        return scenario.audit.tolerance**2 / 2 / scenario.n_sellers
    memory = scenario.behaviour.memory
    periods = np.arange(scenario.episode.periods)
    fair_mean = scenario.demand.mean / scenario.n_sellers
    shares = (sigma / fair_mean) ** 2 * np.mean(periods / (periods + memory) ** 2)
    lottery = 0.0 if task.signed else scenario.n_sellers * (sigma / order_cap(scenario)) ** 2
    kurtosis = max(3.0, lottery)
    return float(max(shares + (kurtosis - 1) / (8 * memory), scenario.audit.tolerance**2 / 2))
