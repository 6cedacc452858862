"""`batches_of` for a table that keeps growing, at a cost that does not grow with it.

With y = x − x_0 and p_t the mean of y on t's day of the season, the auditor looks at z = y − p, and z is 0
before the first period. Each squared error that it sums is a quadratic form in R_k = Σ_t z_t·z_{t−k}. Those
follow from Σ_t y_t·y_{t−k} and each day's Σ y_t, which later periods do not change. They are kept at marks.
"""

import numpy as np

from alloc_env.core.auditor import MAX_ORDER, Batches, batch_edges
from alloc_env.core.compiling.jit import kernel
from alloc_env.core.forecasts import levinson
from alloc_env.support.arrays import Floats


@kernel(allocates=True)
def running_batches(
    counts: Floats, periods: int, marks: Floats, seen: int, cycle: int, horizons: int
) -> Batches:
    """Summarise `counts[:periods]`. `marks` has a row of room for each seller, filled for `seen` periods."""
    edges, n_sellers, lags = batch_edges(periods), counts.shape[1], MAX_ORDER + horizons
    order, n_batches, width = edges[0], len(edges) - 1, lags + cycle
    stride = len(counts) // (marks.shape[1] // width + 1) + 1
    seasonal = cycle > 1 and periods >= 2 * cycle
    scale = np.sqrt((periods - 1) / (periods - cycle)) if seasonal else 1.0
    units, squares = np.empty((n_batches, n_sellers)), np.empty((n_batches, horizons * n_sellers))
    freedom, sums, pattern = np.empty(n_batches), np.empty(width), np.empty(cycle)
    products, last = np.empty((len(edges), lags)), np.empty((len(edges), lags))
    for n in range(n_sellers):
        x, own = counts[:, n], marks[n]
        for mark in range(seen // stride, periods // stride):
            _sums_from(
                x, own, mark, stride, (mark + 1) * stride, lags, own[mark * width : (mark + 1) * width]
            )
        _sums_from(x, own, periods // stride, stride, periods, lags, sums)
        mean = _fit_pattern(sums[lags:], periods, seasonal, pattern)
        before = 0.0
        for edge in range(len(edges)):
            stop = edges[edge]
            _sums_from(x, own, stop // stride, stride, stop, lags, sums)
            total = scale * _centre(x, stop, sums, pattern, products[edge], last[edge]) + stop * (x[0] + mean)
            if edge:  # the first `order` periods count as units and are not forecast
                units[edge - 1, n], before = total - before, total
                freedom[edge - 1] = (stop - edges[edge - 1]) * (1 - (order + 1) / periods)
        filters = _error_filters(products[-1], order, horizons)
        for h in range(horizons):
            for edge in range(len(edges)):
                total = scale**2 * _squares(filters[h], products[edge], last[edge])
                if edge:
                    squares[edge - 1, h * n_sellers + n] = max(total - before, 0.0)
                before = total
    return Batches(units, squares, freedom)


@kernel()
def _sums_from(x: Floats, marks: Floats, mark: int, stride: int, stop: int, lags: int, sums: Floats) -> None:
    """Σ_{t<stop} y_t·y_{t−k} for each lag, and then Σ y_t for each day, going on from a mark."""
    width = len(sums)
    for k in range(width):
        sums[k] = marks[(mark - 1) * width + k] if mark else 0.0
    for t in range(mark * stride, stop):
        y = x[t] - x[0]
        sums[lags + t % (width - lags)] += y
        for k in range(min(lags, t + 1)):
            sums[k] += y * (x[np.uint64(t - k)] - x[0])


@kernel()
def _fit_pattern(days: Floats, periods: int, seasonal: bool, pattern: Floats) -> float:
    """Fill p from each day's sum, and return the mean of y."""
    cycle, total = len(days), 0.0
    for day in range(cycle):
        total += days[day]
    for day in range(cycle):
        pattern[day] = days[day] / ((periods - day - 1) // cycle + 1) if seasonal else total / periods
    return total / periods


@kernel()
def _centre(x: Floats, stop: int, sums: Floats, p: Floats, products: Floats, last: Floats) -> float:
    """Fill R_k over t < stop, and the last values of z, latest first. Return Σ z_t."""
    lags, cycle, total = len(products), len(p), 0.0
    for k in range(lags):
        products[k] = sums[k]
        last[k] = x[stop - 1 - k] - x[0] - p[(stop - 1 - k) % cycle] if k < stop else 0.0
    for day in range(cycle):
        of_y = sums[lags + day]
        of_z = of_y - ((stop - day - 1) // cycle + 1) * p[day]
        total += of_z
        for k in range(lags):  # R_k = Σ y_t·y_{t−k} − Σ z_t·p_{t−k} − Σ p_t·y_{t−k}
            products[k] -= of_z * p[(day - k) % cycle] + of_y * p[(day + k) % cycle]
    for k in range(lags):  # those sums took in terms from before the first period, and from past `stop`
        for j in range(min(k, stop)):
            t = stop - 1 - j
            products[k] += (x[j] - x[0] - p[j % cycle]) * p[(j - k) % cycle] + (x[t] - x[0]) * p[
                (t + k) % cycle
            ]
    return total


@kernel(allocates=True)
def _error_filters(products: Floats, order: int, horizons: int) -> Floats:
    """Row h turns z into the error in the total of h + 1 periods, by the Yule-Walker fit."""
    taps, response = np.empty(order), np.empty(horizons)
    filters = np.empty((horizons, len(products)))
    levinson(products[: order + 1], taps, order)
    for h in range(horizons):
        response[h] = 1.0
        for k in range(min(order, h)):
            response[h] += taps[k] * response[h - 1 - k]
        for k in range(len(products)):
            tap = 1.0 if k == h else -taps[k - h - 1] if h < k <= h + order else 0.0
            filters[h, k] = (filters[h - 1, k] if h else 0.0) + response[h] * tap
    return filters


@kernel()
def _squares(taps: Floats, products: Floats, last: Floats) -> float:
    """Σ_{t<stop} (taps ∗ z)_t²: all the output for z cut off at `stop`, less what comes from then on."""
    total = 0.0
    for k in range(len(taps)):
        weight = output = 0.0
        for j in range(k, len(taps)):
            weight += taps[j] * taps[j - k]
            output += taps[j] * last[j - k]
        total += 2 * weight * products[k] - output**2 if k else weight * products[0]
    return total
