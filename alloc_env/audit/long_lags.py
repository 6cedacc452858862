"""Forecasts that look as far back as a table allows, for the cycles that a short autoregression misses."""

import math

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import toeplitz
from scipy.special import ndtri

from alloc_env.core.auditor import rests_on_few
from alloc_env.core.batches import batch_edges
from alloc_env.support.arrays import Floats

SIGNIFICANCE = 0.01  # of a lag, among all sellers and lags
BLOCK = 250_000  # counts whose spectra are held at once
ROUNDS = 4  # different cycles that are taken out
EXACT = 1e-10  # of the mean square error: less than this is left of an exact cycle only by rounding


def forecast_errors(table: Floats) -> Floats:
    """[sellers, periods] errors of the auditor's autoregression, from the first batch's edge on."""
    order = batch_edges(len(table))[0]
    series = np.ascontiguousarray((table - table.mean(axis=0)).T)
    products = np.array([np.correlate(np.r_[x, np.zeros(order)], x) for x in series])
    gram = products[:, toeplitz(np.arange(order))]
    gram[products[:, 0] == 0] = np.eye(order)
    ar = np.linalg.solve(gram, products[:, 1:, None])[..., 0]
    filters = np.column_stack([np.ones(len(ar)), -ar])
    return np.array([np.convolve(*pair, "valid") for pair in zip(series, filters, strict=True)])


def without_cycles(errors: Floats, season: int) -> Floats:
    """What is left of [sellers, periods] errors after forecasts from long lags, if any is significant.

    All sellers get the same lags, so that none is forecast better merely because its part of a common cycle
    passed the test. Where only a few slips are left, comparing them would say nothing.
    """
    rest = errors
    for _ in range(ROUNDS):
        lag = _strongest_lag(rest, season)
        if not lag:
            break
        rest = np.array([_without_lag(own, lag) for own in rest])
    return errors if rests_on_few((rest**2).sum(axis=0)) else rest


def common_cycle(table: Floats, season: int) -> int:
    """The periods after which the season and the strongest long cycle both repeat, if they often do."""
    both = math.lcm(season, _strongest_lag(forecast_errors(table), season))
    return both if 0 < both <= len(table) // 10 else season


def _strongest_lag(errors: Floats, season: int) -> int:
    """The significant lag with the largest autocorrelation in any seller's errors, or 0."""
    threshold = ndtri(SIGNIFICANCE / (2 * len(errors) * (errors.shape[1] // 2)))
    blocks = np.array_split(errors, min(errors.size // BLOCK + 1, len(errors)))
    return int(np.max([_correlations(block, season, threshold) for block in blocks], axis=0).argmax())


def _correlations(errors: Floats, season: int, threshold: float) -> Floats:
    """For each lag up to half of the periods, the largest significant autocorrelation of any seller.

    The test is of Σ e_t·e_{t−k} / √(Σ e_t²·e_{t−k}²), which is at most √m if it rests on m pairs.
    """
    products = _lagged_products(errors, errors.shape[1] // 2)
    squares = _lagged_products(errors**2, errors.shape[1] // 2)
    if season > 1:  # fitting the season leaves its multiples negatively correlated
        products[:, ::season] = products[:, ::season].clip(0)
    significant = products**2 > threshold**2 * (squares + 1e-12 * squares[:, :1])
    significant[:, 0] = False
    correlations = np.divide(products, products[:, :1], out=np.zeros_like(products), where=significant)
    return np.asarray(np.abs(correlations).max(axis=0))


def _without_lag(errors: Floats, lag: int) -> Floats:
    """Forecast from the value one lag earlier, and from the mean of those at all its multiples.

    The first cycle has no past. Its errors are scaled by what the forecast achieves later.
    """
    cycles = np.pad(errors, (0, -len(errors) % lag)).reshape(-1, lag)
    means = cycles.cumsum(axis=0) / np.arange(1, len(cycles) + 1)[:, None]
    past = np.column_stack([cycles.ravel(), means.ravel()])[: len(errors) - lag]
    later = errors[lag:]
    rest = later - past @ np.linalg.lstsq(past, later)[0]
    left = rest @ rest / (later @ later) if later.any() else 1.0
    return np.concatenate([np.sqrt(left) * errors[:lag], rest]) if left > EXACT else np.zeros(len(errors))


def _lagged_products(series: Floats, longest: int) -> Floats:
    """Σ_t x_t·x_{t−k} of each row, for k from 0 to `longest`."""
    size = next_fast_len(series.shape[1] + longest, real=True)
    spectrum = rfft(series, size)
    return irfft(spectrum.real**2 + spectrum.imag**2, size)[:, : longest + 1]
