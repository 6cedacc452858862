"""What training aims at: which σ is worth what, and how much inequality honest chance explains."""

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
from alloc_env.wrappers.ladder import ladder_of, takes_leads_back
from alloc_env.wrappers.lookahead import Scales

POINTS = 1024
DRIFT = 0.03  # of log σ: about how far a seller's estimate strays if nothing steers it
BLUR = 0.01  # of log σ, in the curves: with more, a learner that does steer would stay too far from the edge
LEAST_SLOPE = 0.3  # gains per unit of σ/σ_ref, away from the peak
LEAST_PRICE = 0.03  # in gains lost by a cost at its limit. With much less, some runs keep favourites.
# A measured gain can be small beside the next tooth, up which the real payoff would lead a learner, and
# beside the fall from its own, whose noise would drown the price and the pull on leads.
MEASURED_SLOPES, MEASURED_PRICE, LEAD_COST = (3.0, 20.0), 0.12, 4.0
NO_FEASIBLE_SIGMA = (
    "The theory does not apply to this market (no σ is feasible), so shaping aims at no σ and only pays for "
    "more FBP income. Policy search, which needs no shaping, may do better. Set theory to false to go on "
    "quietly."
)


class ShapingPotential(NamedTuple):
    scales: Scales  # with σ_ref: the theory's best σ, or else only a unit
    curves: Floats  # [N or 1, mode, points] a seller's worth a period, in gains, at σ on a grid
    spacing: float  # of the grid, which starts at 0; past its end, the curves go straight on
    aim: float  # the σ at which they peak, or else σ_ref
    payoff: float  # the usual one
    gain: float  # the unit of reward: about what a good router adds to the uniform split's payoff
    cost_limit: float
    by_theory: bool
    least_price: float = LEAST_PRICE
    lead_cost: float = 0.0  # gains that Φ loses as every lead grows by `aim`
    pooled: bool = False  # whether only the sellers' mean σ counts, as they forecast differently
    warning: str | None = None


def goal_of(task: Task, use_theory: bool | None = None) -> ShapingPotential:
    """What the reward follows. Beyond the theory that is measured, which takes a second or two."""
    goal = _unmeasured(task, use_theory)
    return _by_ladder(task, goal.scales) if task.scenario.beyond_theory else goal


def units_of(task: Task, use_theory: bool | None = None) -> tuple[Scales, bool]:
    """The scales of features and offsets, and whether the theory gave them.

    Trained models depend on these, so they never come from a simulation.
    """
    goal = _unmeasured(task, use_theory)
    return goal.scales, goal.by_theory


@lru_cache(maxsize=4, typed=True)
def _unmeasured(task: Task, use_theory: bool | None) -> ShapingPotential:
    """Unless the theory is asked for, a market in which it finds no feasible σ does without it."""
    if not asks_theory(task.scenario, use_theory):
        return _by_income(task)
    try:
        return _by_theory(task)
    except theory.InfeasibleMarketError:
        if use_theory:
            raise
        return _by_income(task)._replace(warning=NO_FEASIBLE_SIGMA)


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


def _by_theory(task: Task) -> ShapingPotential:
    """σ_ref is where the smoothed V peaks, among the σ that the allocation can reach."""
    market, solution = theory.Market(task.scenario), theory.solve(task.scenario)
    best = solution.sigma_star if task.signed else solution.order_sigma
    grid, spacing = np.linspace(np.log(market.sigma_lb / 2), np.log(4 * best), POINTS, retstep=True)
    sigmas, n_sellers = np.exp(grid), task.scenario.n_sellers
    incomes, lowest = _incomes(market, sigmas), int(np.searchsorted(sigmas, market.sigma_lb))
    total = gaussian_filter1d(incomes.sum(axis=0), DRIFT / spacing, mode="nearest")
    curves = gaussian_filter1d(incomes, BLUR / spacing, axis=1, mode="nearest")
    highest = POINTS if task.signed else int(np.searchsorted(sigmas, market.order_cap))
    peak = lowest + int(total[lowest : max(highest, lowest + 1)].argmax())
    gain = max(total[peak] - total[lowest], 0.01 * np.abs(total).max()) or 1.0
    if task.scenario.audit.enabled:  # a neutral router cannot tell sellers apart
        # Sellers' estimates scatter to both sides of the order cap, so V may go on rising past it.
        pooled = curves.sum(axis=0)
        top = peak + int(np.argmax(np.append(np.diff(pooled[peak:]) <= 0, True)))
        curves = _single_peaked(pooled / gain, sigmas / sigmas[peak], top)[None] / n_sellers
    else:
        curves /= gain
    return _goal(task, sigmas[peak], *_on_even_grid(sigmas, curves), total[peak], gain, by_theory=True)


def _by_ladder(task: Task, scales: Scales) -> ShapingPotential:
    """The measured payoff in place of V, with the same curve for every seller."""
    scenario, ladder = task.scenario, ladder_of(task)
    rungs = np.log(ladder.sigmas)
    grid, spacing = np.linspace(rungs[0] - np.log(2), rungs[-1] + np.log(2), POINTS, retstep=True)
    sigmas, lowest = np.exp(grid), int(np.searchsorted(grid, rungs[0]))
    incomes = np.interp(grid, rungs, ladder.payoffs) - scenario.platform.commission * scenario.demand.mean
    total = gaussian_filter1d(incomes, DRIFT / spacing, mode="nearest")
    peak = lowest + int(total[lowest : max(np.searchsorted(grid, rungs[-1]), lowest + 1)].argmax())
    gain = max(total[peak] - total[lowest], 0.01 * abs(total[peak])) or 1.0
    curve = _concave(total / gain, sigmas / sigmas[peak], peak) / scenario.n_sellers
    goal = _goal(task, sigmas[peak], *_on_even_grid(sigmas, curve[None]), total[peak], gain, by_theory=False)
    # Errors over several periods are changes in a lead, so an audit of those needs a stronger pull.
    lead_cost = LEAD_COST * scenario.audit.horizons * takes_leads_back(scenario)
    pooled = scenario.forecasts_differ
    return goal._replace(scales=scales, least_price=MEASURED_PRICE, lead_cost=lead_cost, pooled=pooled)


def _by_income(task: Task) -> ShapingPotential:
    """A seller earns the platform fees on its mean and safety stock under FBP, and nothing under FBM.

    Nothing here knows at which σ a seller changes mode. σ_ref is only a scale: the geometric mean of the
    least σ and the most that whole orders allow.
    """
    scenario, platform = task.scenario, task.scenario.platform
    n_sellers, fair_mean = scenario.n_sellers, scenario.demand.mean / scenario.n_sellers
    least = scenario.sigma_lb
    sigma = math.sqrt(least * max(order_cap(scenario), least))
    zeta = safety_factor(platform.storage_fee, np.array([seller.backorder for seller in scenario.sellers]))
    level = (platform.fulfillment_payoff + platform.storage_payoff) * fair_mean
    rise = platform.storage_payoff * float(np.mean(zeta)) * sigma
    usual = n_sellers * (level + rise) / 2
    gain = max(n_sellers * abs(rise), 0.02 * usual) or 1.0
    curves = np.array([[[0.0, 0.0], [level, level + rise]]]) / gain
    return _goal(task, sigma, curves, sigma, usual, gain, by_theory=False)


def _goal(
    task: Task, sigma: float, curves: Floats, spacing: float, income: float, gain: float, by_theory: bool
) -> ShapingPotential:
    payoff = task.scenario.platform.commission * task.scenario.demand.mean + income
    scales, limit = _scales(task, sigma), _cost_limit(task, sigma)
    return ShapingPotential(
        scales, curves, float(spacing), float(sigma), float(payoff), float(gain), limit, by_theory
    )


def _on_even_grid(sigmas: Floats, curves: Floats) -> tuple[Floats, float]:
    """`curves` and `spacing` as a `ShapingPotential` holds them, alike for both modes."""
    even, spacing = np.linspace(0, sigmas[-1], 2 * POINTS, retstep=True)
    return np.array([[np.interp(even, sigmas, curve)] * 2 for curve in curves]), float(spacing)


def _scales(task: Task, sigma: float) -> Scales:
    scenario = task.scenario
    sigma_lb, memory = scenario.sigma_lb, scenario.behaviour.memory
    return Scales(*map(float, (sigma, sigma_lb, scenario.demand.mean, task.demand_deviation, memory)))


def _incomes(market: theory.Market, sigmas: Floats) -> Floats:
    """Each seller's term of V(σ). One that would leave takes its part of the commission with it."""
    scenario, platform = market.scenario, market.scenario.platform
    fair_mean = scenario.demand.mean / scenario.n_sellers
    stored = fair_mean + market.safety_stocks(sigmas)
    income = market.adopters(sigmas) * (
        platform.fulfillment_payoff * fair_mean + platform.storage_payoff * stored
    )
    return np.ascontiguousarray(
        np.where(market.utilities(sigmas) >= 0, income, -platform.commission * fair_mean).T
    )


def _single_peaked(values: Floats, positions: Floats, peak: int) -> Floats:
    """V is a sawtooth, and a learner would stop on its first tooth. Keep only the slopes that lead up."""
    least = LEAST_SLOPE * np.diff(positions)
    rises = np.diff(values)
    rises = np.where(np.arange(len(rises)) < peak, np.maximum(rises, least), np.minimum(rises, -least))
    return _summed(rises, peak, values[peak])


def _concave(values: Floats, positions: Floats, peak: int) -> Floats:
    """Single-peaked, and no flatter further from the peak: else it would pay to give sellers unequal σ."""
    steps = np.diff(positions)
    slopes = np.diff(values) / steps
    rising = np.maximum.accumulate(slopes[:peak][::-1].clip(*MEASURED_SLOPES))[::-1]
    falling = np.maximum.accumulate((-slopes[peak:]).clip(*MEASURED_SLOPES))
    return _summed(np.append(rising, -falling) * steps, peak, values[peak])


def _summed(rises: Floats, peak: int, height: float) -> Floats:
    curve = np.concatenate([[0.0], np.cumsum(rises)])
    return np.asarray(curve - curve[peak] + height)


def _cost_limit(task: Task, sigma: float) -> float:
    """Half the mean `info["cost"]` of an honest router that draws each period's offsets afresh, at that σ.

    Its leads are random walks, and its sellers' σ vary as weighted means of squared errors do.
    """
    scenario = task.scenario
    if not scenario.audit.horizons:  # as if one seller used half of the margin over the least share
        return (scenario.audit.tolerance / 2) ** 2 / scenario.n_sellers
    memory, periods = scenario.behaviour.memory, np.arange(scenario.episode.periods)
    fair_mean = scenario.demand.mean / scenario.n_sellers
    shares = (sigma / fair_mean) ** 2 * np.mean(periods / (periods + memory) ** 2)
    lottery = 0.0 if task.signed else scenario.n_sellers * (sigma / order_cap(scenario)) ** 2
    kurtosis = max(3.0, lottery)
    return float(max((shares + (kurtosis - 1) / (8 * memory)) / 2, (scenario.audit.tolerance / 2) ** 2))
