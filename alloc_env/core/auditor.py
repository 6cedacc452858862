"""The auditor's arithmetic: from period-by-seller counts to simultaneous intervals.

It fits an autoregression to each seller's counts, cuts the periods into batches, and takes standard errors
from the spread between batches, which allows for autocorrelation. All it needs are running sums of lagged
products. These are kept at checkpoints, so an audit costs the same however long the episode has run.
"""

from typing import NamedTuple

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.forecasts import levinson
from alloc_env.support.arrays import Floats, Ints

MAX_ORDER = 12  # of the auditor's autoregression
MAX_BATCHES = 20
MIN_PERIODS = 40
STRIDE = 32  # periods between checkpoints
TOTAL = MAX_ORDER + 1  # running sums hold Σ y_t·y_{t−k} at k ≤ MAX_ORDER and Σ y_t here, with y = x − x_0


class Batches(NamedTuple):
    """Sums over consecutive stretches of periods."""

    units: Floats  # [batches, sellers]
    squares: Floats  # [batches, sellers] squared forecast errors; then as many for each further horizon
    freedom: Floats  # [batches] the errors' degrees of freedom


class Findings(NamedTuple):
    """Estimates, each with the half-width of its interval. All are [sellers]."""

    share_gap: Floats
    share_gap_margin: Floats
    sigma_gap: Floats
    sigma_gap_margin: Floats
    sigma: Floats
    sigma_margin: Floats


@inlined
def _sum(values: Floats) -> float:
    """Numba takes far longer to compile its own `sum`, `mean` and `any`."""
    total = 0.0
    for value in values:
        total += value
    return total


@inlined
def _accumulate(x: Floats, start: int, stop: int, before: Floats, sums: Floats) -> None:
    """Set `sums` to `before` plus the terms of periods start to stop."""
    origin = x[0]
    for k in range(TOTAL + 1):
        sums[k] = before[k]
    for t in range(start, stop):
        y = x[t] - origin
        sums[TOTAL] += y
        if t >= MAX_ORDER:  # a constant trip count lets the compiler unroll
            for k in range(MAX_ORDER + 1):
                sums[k] += y * (x[np.uint64(t - k)] - origin)
        else:
            for k in range(t + 1):
                sums[k] += y * (x[t - k] - origin)


@kernel()
def _sums_at(x: Floats, checkpoints: Floats, stop: int, sums: Floats) -> None:
    _accumulate(x, stop - stop % STRIDE, stop, checkpoints[stop // STRIDE], sums)


@kernel(allocates=True)
def _error_filter(x: Floats, sums: Floats, order: int) -> Floats:
    """The Yule-Walker fit as (1, −φ_1, …, −φ_p), which turns deviations from the mean into errors."""
    periods, mean = len(x), sums[TOTAL] / len(x)
    autocovariances, taps = np.empty(order + 1), np.empty(order + 1)
    overlap = 2 * sums[TOTAL]  # Σ_{t≥k} (y_t + y_{t−k})
    for k in range(order + 1):
        autocovariances[k] = sums[k] - mean * overlap + (periods - k) * mean**2
        overlap -= x[k] + x[periods - 1 - k] - 2 * x[0]
    levinson(autocovariances, taps[1:], order)
    taps[0] = 1.0
    for k in range(1, order + 1):
        taps[k] = -taps[k]
    return taps


@kernel()
def _squares_before(x: Floats, stop: int, sums: Floats, taps: Floats, weights: Floats, mean: float) -> float:
    """Σ_{t<stop} e_t², where e = taps ∗ (y − mean).

    Filtering y cut off at `stop` gives Σ_k weights_k·sums_k, of which the outputs past `stop` are taken away.
    """
    gain, squares = 0.0, 0.0
    for k in range(len(taps)):
        gain += taps[k]
        squares += weights[k] * sums[k]
    total = gain * sums[TOTAL]
    for past in range(1, len(taps)):
        output = 0.0
        for k in range(past, len(taps)):
            output += taps[k] * (x[np.uint64(stop - 1 + past - k)] - x[0])
        squares -= output**2
        total -= output
    return float(squares - 2 * gain * mean * total + stop * (gain * mean) ** 2)


@kernel(allocates=True)
def batch_edges(periods: int) -> Ints:
    """Where batches begin and end. The first edge is the order of the autoregression."""
    order, n_batches = min(MAX_ORDER, periods // 10), min(MAX_BATCHES, periods // 10)
    edges = np.empty(n_batches + 1, np.int64)
    for batch in range(n_batches + 1):
        edges[batch] = order + batch * (periods - order) // n_batches
    return edges


@kernel(allocates=True)
def further_squares(counts: Floats, horizons: int) -> Floats:
    """[batches, (horizons − 1)·sellers] squared errors in the total of 2 periods, of 3, and so on.

    The error over h periods is Σ_{j<h} c_j·e_{t−j}, where c sums the fitted model's response to one error.
    """
    periods, n_sellers = counts.shape
    edges, nothing, sums = batch_edges(periods), np.zeros(TOTAL + 1), np.empty(TOTAL + 1)
    squares = np.zeros((len(edges) - 1, (horizons - 1) * n_sellers))
    errors, response = np.empty(periods), np.empty(horizons)
    for n in range(n_sellers):
        x = counts[:, n]
        _accumulate(x, 0, periods, nothing, sums)
        taps, mean = _error_filter(x, sums, edges[0]), x[0] + sums[TOTAL] / periods
        for t in range(periods):
            errors[t] = 0.0
            for k in range(min(len(taps), t + 1)):
                errors[t] += taps[k] * (x[t - k] - mean)
        for j in range(horizons):
            response[j] = 1.0
            for k in range(1, min(len(taps), j + 1)):
                response[j] -= taps[k] * response[j - k]
        for batch in range(len(squares)):
            for t in range(edges[batch], edges[batch + 1]):
                error = errors[t]
                for j in range(1, horizons):
                    error += response[j] * errors[t - j] if j <= t else 0.0
                    squares[batch, (j - 1) * n_sellers + n] += error**2
    return squares


@kernel(allocates=True)
def sum_batches(counts: Floats, periods: int, checkpoints: Floats, seen: int) -> Batches:
    """Summarise `counts[:periods]`, and extend checkpoints that cover `seen` periods."""
    edges = batch_edges(periods)
    order, n_batches = edges[0], len(edges) - 1
    n_sellers, freedom = counts.shape[1], np.empty(n_batches)
    for batch in range(n_batches):
        freedom[batch] = (edges[batch + 1] - edges[batch]) * (1 - (order + 1) / periods)
    units, squares = np.empty((n_batches, n_sellers)), np.empty((n_batches, n_sellers))
    sums, weights = np.empty(TOTAL + 1), np.empty(order + 1)
    for n in range(n_sellers):
        x, marks = counts[:periods, n], checkpoints[n]
        for mark in range(seen // STRIDE, periods // STRIDE):
            _accumulate(x, mark * STRIDE, (mark + 1) * STRIDE, marks[mark], marks[mark + 1])
        _sums_at(x, marks, periods, sums)
        taps, mean = _error_filter(x, sums, order), sums[TOTAL] / periods
        for k in range(order + 1):
            weights[k] = 0.0
            for j in range(k, order + 1):
                weights[k] += taps[j] * taps[j - k] * (2 if k else 1)
        units_before = squares_before = 0.0
        for batch in range(-1, n_batches):  # the first `order` periods count as units and are not forecast
            stop = edges[batch + 1]
            _sums_at(x, marks, stop, sums)
            squares_now = _squares_before(x, stop, sums, taps, weights, mean)
            if batch >= 0:
                units[batch, n] = sums[TOTAL] + stop * x[0] - units_before
                squares[batch, n] = max(squares_now - squares_before, 0.0)
                units_before = sums[TOTAL] + stop * x[0]
            squares_before = squares_now
    return Batches(units, squares, freedom)


@kernel(allocates=True)
def _margins(influence: Floats, student: Floats, normal: float) -> tuple[Floats, float]:
    """Half-widths from each batch's influence on each seller's estimate, and their floor.

    Counts can be very skewed. A spread that rests on a few batches gets fewer degrees of freedom, by
    Satterthwaite's rule. An unlucky seller's own spread is too small, so the average seller's is a floor.
    """
    n_batches, n_sellers = influence.shape
    margins, floor = np.empty(n_sellers), 0.0
    for n in range(n_sellers):
        squares, excess = 0.0, -1.0
        for batch in range(n_batches):
            squares += influence[batch, n] ** 2
        for batch in range(n_batches if squares > 0 else 0):
            excess += n_batches * (influence[batch, n] ** 2 / squares) ** 2  # kurtosis − 1
        freedom = max(int(2 * n_batches / max(excess, 2.0)) - 1, 1)
        error = np.sqrt(squares * n_batches / (n_batches - 1))
        margins[n] = student[freedom] * error
        floor += normal * error / n_sellers
    for n in range(n_sellers):
        margins[n] = max(margins[n], floor)
    return margins, floor


@kernel(allocates=True)
def sigma_influence(batches: Batches) -> tuple[Floats, Floats]:
    """Each seller's root MSFE, and each batch's influence on it.

    This is the jackknife. The delta method would halve the weight of one rare, large error.
    """
    n_batches, n_sellers = batches.squares.shape
    freedom = _sum(batches.freedom)
    sigma, influence = np.empty(n_sellers), np.empty((n_batches, n_sellers))
    for n in range(n_sellers):
        squares = _sum(batches.squares[:, n])
        sigma[n] = np.sqrt(squares / freedom)
        for batch in range(n_batches):
            without = max(squares - batches.squares[batch, n], 0.0) / (freedom - batches.freedom[batch])
            influence[batch, n] = (sigma[n] - np.sqrt(without)) * (n_batches - 1) / n_batches
    return sigma, influence


@kernel(allocates=True)
def _gaps(values: Floats, influence: Floats, student: Floats, normal: float) -> tuple[Floats, Floats, float]:
    """value_n / mean value − 1, with `_margins`. They are unbounded where the mean is not positive."""
    n_batches, n_sellers = influence.shape
    mean, gaps, relative = _sum(values) / n_sellers, np.empty(n_sellers), np.empty((n_batches, n_sellers))
    if not mean > 0:
        margins = np.empty(n_sellers)
        for n in range(n_sellers):
            gaps[n], margins[n] = 0.0, np.inf
        return gaps, margins, np.inf
    for batch in range(n_batches):
        common = _sum(influence[batch]) / n_sellers
        for n in range(n_sellers):
            gaps[n] = values[n] / mean - 1
            relative[batch, n] = (influence[batch, n] - values[n] / mean * common) / mean
    margins, floor = _margins(relative, student, normal)
    return gaps, margins, floor


@kernel(allocates=True)
def find_gaps(batches: Batches, student: Floats, normal: float) -> Findings:
    """Every seller's gap in share and in root MSFE, given the values of `audit.critical_values`."""
    units = np.empty(batches.units.shape[1])
    for n in range(len(units)):
        units[n] = _sum(batches.units[:, n])
    sigma, influence = sigma_influence(batches)
    share_gap, share_gap_margin, _ = _gaps(units, batches.units, student, normal)
    sigma_gap, sigma_gap_margin, floor = _gaps(sigma, influence, student, normal)
    constant = _sum(sigma) == 0  # every stream is, so the errors are equal beyond doubt
    for n in range(len(sigma)):
        # The floor holds for σ², where it is 2·floor wide. In σ that is more for a seller far below the rest.
        ratio = 1 + sigma_gap[n]
        least = np.sqrt(ratio**2 + 2 * floor) - ratio
        sigma_gap_margin[n] = 0.0 if constant else max(sigma_gap_margin[n], least)
    sigma_margin, _ = _margins(influence, student, normal)
    return Findings(share_gap, share_gap_margin, sigma_gap, sigma_gap_margin, sigma, sigma_margin)


@kernel()
def is_violation(findings: Findings, tolerance: float) -> bool:
    """Whether some interval lies wholly outside ±tolerance."""
    for n in range(len(findings.sigma)):
        if abs(findings.share_gap[n]) - findings.share_gap_margin[n] > tolerance:
            return True
        if abs(findings.sigma_gap[n]) - findings.sigma_gap_margin[n] > tolerance:
            return True
    return False
