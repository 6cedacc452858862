"""What the theory tells training: which σ is worth what, and how much inequality honest chance explains."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from alloc_env import theory
from alloc_env.arrays import Floats
from alloc_env.task import Task

POINTS = 1024
BLUR = 0.03  # of log σ: about how far a seller's estimate drifts before its next choice of mode
LEAST_SLOPE = 0.3  # gains per unit of σ/σ_ref, away from the peak


class Goal(NamedTuple):
    curves: Floats  # [N, POINTS] what each seller earns the platform a period, in gains, at log σ on a grid
    first: float  # the grid's first log σ
    spacing: float
    sigma: float  # σ_ref, where the sum of the curves peaks among the σ that the allocation can reach
    payoff: float  # there
    gain: float  # the payoff that the peak adds to the uniform split's
    cost_limit: float


def goal_of(task: Task) -> Goal:
    market, solution = theory.Market(task.scenario), theory.solve(task.scenario)
    best = solution.sigma_star if task.signed else solution.order_sigma
    grid, spacing = np.linspace(np.log(market.sigma_lb / 2), np.log(4 * best), POINTS, retstep=True)
    sigmas, n_sellers = np.exp(grid), task.scenario.n_sellers
    curves = gaussian_filter1d(_incomes(market, sigmas), BLUR / spacing, axis=1, mode="nearest")
    total, lowest = curves.sum(axis=0), int(np.searchsorted(sigmas, market.sigma_lb))
    highest = POINTS if task.signed else int(np.searchsorted(sigmas, market.order_cap))
    peak = lowest + int(total[lowest : max(highest, lowest + 1)].argmax())
    gain = max(total[peak] - total[lowest], 0.01 * np.abs(total).max()) or 1.0
    if task.scenario.audit.enabled:  # a neutral router cannot tell sellers apart
        # Sellers' estimates scatter to both sides of the order cap, so V may go on rising past it.
        top = peak + int(np.argmax(np.append(np.diff(total[peak:]) <= 0, True)))
        curves[:] = _single_peaked(total / gain, sigmas / sigmas[peak], top) / n_sellers
    else:
        curves /= gain
    sigma = float(sigmas[peak])
    payoff = float(task.scenario.platform.commission * task.scenario.demand.mean + total[peak])
    return Goal(
        curves, float(grid[0]), float(spacing), sigma, payoff, float(gain), _cost_limit(task, sigma, market)
    )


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
    curve = np.concatenate([[0.0], np.cumsum(rises)])
    return np.asarray(curve - curve[peak] + values[peak])


def _cost_limit(task: Task, sigma: float, market: theory.Market) -> float:
    """Half the mean `info["cost"]` of an honest router that draws each period's offsets afresh, at that σ.

    Its leads are random walks, and its sellers' σ vary as weighted means of squared errors do.
    """
    scenario = task.scenario
    memory, periods = scenario.behaviour.memory, np.arange(scenario.episode.periods)
    fair_mean = scenario.demand.mean / scenario.n_sellers
    shares = (sigma / fair_mean) ** 2 * np.mean(periods / (periods + memory) ** 2)
    lottery = 0.0 if task.signed else scenario.n_sellers * (sigma / market.order_cap) ** 2
    kurtosis = max(3.0, lottery)
    return float(max((shares + (kurtosis - 1) / (8 * memory)) / 2, (scenario.audit.tolerance / 2) ** 2))
