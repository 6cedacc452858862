"""The errors of sellers who forecast by a fixed linear rule instead of optimally."""

import numpy as np
from numpy.polynomial.polynomial import polysub
from numpy.typing import ArrayLike

from alloc_env.support.errors import InputError, whole_number
from alloc_env.theory.checks import number
from alloc_env.theory.filters import Filter, as_filter

LEAST_SMOOTHING = 1e-8  # below this, the pole 1/(1 − λ) is too near the circle to tell λ from 0


def forecast_error(stream: Filter | ArrayLike, forecast: Filter | ArrayLike, lead_time: int = 0) -> Filter:
    """The error of forecasting each coming period of `stream` by F(z) = `forecast` applied to its past.

    Its variance is the MSFE. Over L + 1 periods the error is (1 + z + … + z^L − (L + 1)·z^(L+1)·F)·ψ_n.
    F acts on deviations from the mean, which is the same as acting on demand if F(1) = 1.

    Args:
        stream: A seller's demand as a filter of the shocks, or its coefficients.
        forecast: F, as `smoothing_forecast` or `moving_average_forecast` gives it, or its coefficients.
        lead_time: L, in periods.
    """
    rule = as_filter("forecast", forecast)
    periods = whole_number("lead_time", lead_time, least=0) + 1
    total = np.convolve(np.ones(periods), rule.denominator)
    predicted = np.append(np.zeros(periods), periods * rule.numerator)
    return Filter(polysub(total, predicted), rule.denominator) * as_filter("stream", stream)


def smoothing_forecast(smoothing: float) -> Filter:
    """Exponential smoothing, F = λ / (1 − (1 − λ)·z). With λ = 0 the forecast is always the mean.

    Args:
        smoothing: λ, from 0 to 1.
    """
    weight = _weight(smoothing)
    return Filter(weight, [1, weight - 1]) if weight >= LEAST_SMOOTHING else Filter(0)


def moving_average_forecast(window: int) -> Filter:
    """The mean of the last `window` periods.

    Args:
        window: At least 1.
    """
    return Filter(np.full(whole_number("window", window, least=1), 1 / window))


def offset_smoothing_msfe(coefficient: float, smoothing: float) -> float:
    """The paper's closed form for smoothing the stream (1 + a·z)·ε, where a = (−1)ⁿ·σ/σ_LB.

    MSFE / σ_LB² = 1 + (a − λ)² + λ/(2 − λ)·(1 − λ + a)².

    Args:
        coefficient: a.
        smoothing: λ, from 0 to 1.
    """
    a = number("coefficient", coefficient)
    weight = _weight(smoothing)
    return 1 + (a - weight) ** 2 + weight / (2 - weight) * (1 - weight + a) ** 2


def best_smoothing(stream: Filter | ArrayLike, lead_time: int = 0) -> float:
    """The λ from 0 to 1 with the least MSFE, the least of equals. Each local minimum is refined.

    Args:
        stream: A seller's demand as a filter of the shocks, or its coefficients.
        lead_time: L, in periods.
    """
    from scipy.optimize import minimize_scalar

    def msfe(smoothing: float) -> float:
        return forecast_error(stream, smoothing_forecast(smoothing), lead_time).variance()

    grid = np.linspace(0, 1, 41) ** 2
    values = np.array([np.inf, *map(msfe, grid), np.inf])
    found = [(values[1], 0.0)]
    for k in map(int, np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))):
        bounds = grid[max(k - 1, 0)], grid[min(k + 1, grid.size - 1)]
        refined = minimize_scalar(msfe, bounds=bounds, method="bounded", options={"xatol": 1e-7})
        improves = refined.fun < values[k + 1] * (1 - 1e-9)
        found.append((refined.fun, refined.x) if improves else (values[k + 1], grid[k]))
    least = min(found)[0]
    return float(min(weight for value, weight in found if value <= least * (1 + 1e-9)))


def _weight(smoothing: float) -> float:
    weight = number("smoothing", smoothing, minimum=0)
    if weight > 1:
        raise InputError(f"smoothing should be at most 1, got {weight}")
    return weight
