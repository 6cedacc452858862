"""The auditor's summary of a table of counts: sums over batches of consecutive periods.

With y = x − x_0, and p_t the mean of y on t's day of the season, the auditor fits an autoregression to
z = y − p. Its squared errors follow from running sums that later periods do not change: Σ y_t·y_{t−k} for
each lag, and Σ y_t for each day. Those are kept at checkpoints, so the cost does not grow with the table.
"""

from typing import NamedTuple

import numpy as np

from alloc_env.core.compiling.intrinsics import LANES, correlate, prefetch
from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.support.arrays import Floats, Ints

MAX_ORDER = 12  # of the auditor's autoregression
MAX_BATCHES = 20
MIN_PERIODS = 40
UNITS = 0  # the first measure. Measure h is the squared error in forecasting the total of h periods.


class Measures(NamedTuple):
    """What the auditor measures."""

    cycle: int = 1  # periods in a season, which is taken out first
    horizons: int = 1


class Batches(NamedTuple):
    sums: Floats  # [batches, measures, sellers]
    freedom: Floats  # [batches] the errors' degrees of freedom


@inlined
def checkpoint_shape(periods: int, n_sellers: int, measures: Measures) -> tuple[int, int, int]:
    """A checkpoint holds a sum for each lag and each day, and there is one every twice as many periods."""
    width = MAX_ORDER + measures.horizons + measures.cycle
    return n_sellers, periods // (2 * width) + 1, width


@kernel(allocates=True)
def batch_edges(periods: int) -> Ints:
    """Where batches begin and end. The first edge is the order of the autoregression."""
    order = min(MAX_ORDER, periods // 10)
    n_batches = min(MAX_BATCHES, periods // 10)
    edges = np.empty(n_batches + 1, np.int64)
    for batch in range(n_batches + 1):
        edges[batch] = order + batch * (periods - order) // n_batches
    return edges


@kernel(allocates=True)
def sum_batches(counts: Floats, checkpoints: Floats, seen: int, measures: Measures) -> Batches:
    """Summarise [periods, sellers] counts, and extend checkpoints that cover the first `seen` periods."""
    periods, n_sellers = counts.shape
    edges = batch_edges(periods)
    freedom = np.empty(len(edges) - 1)
    for batch in range(len(freedom)):
        freedom[batch] = (edges[batch + 1] - edges[batch]) * (1 - (edges[0] + 1) / periods)
    sums = np.empty((len(freedom), 1 + measures.horizons, n_sellers))
    running = np.empty((len(edges), checkpoints.shape[2]))
    scratch = np.empty((5, 2 * checkpoints.shape[2] + LANES))
    y = np.empty(periods + checkpoints.shape[2] + LANES)
    y[periods:] = 0.0
    _prefetch_checkpoints(checkpoints, seen, edges)
    for n in range(n_sellers):
        x = counts[:, n]
        _sums_at_edges(x, checkpoints[n], seen, edges, measures.cycle, running, y, scratch[0])
        _sum_seller(x, y, edges, running, measures, sums[:, :, n], scratch)
    return Batches(sums, freedom)


@kernel()
def _prefetch_checkpoints(checkpoints: Floats, seen: int, edges: Ints) -> None:
    """In a large batch they have left the processor's caches since the last audit."""
    stride = 2 * checkpoints.shape[2]
    for n in range(len(checkpoints)):
        marks = checkpoints[n]
        for edge in edges:
            if edge < seen:
                prefetch(marks[edge // stride])
        prefetch(marks[seen // stride : edges[-1] // stride + 1])


@kernel()
def _sums_at_edges(
    x: Floats, marks: Floats, seen: int, edges: Ints, cycle: int, running: Floats, y: Floats, scratch: Floats
) -> None:
    """Extend one seller's checkpoints, and go on from them to each edge.

    The stretches that this reads are copied into `y`, which is newest first and ends in zeros.
    """
    periods = len(x)
    origin = x[0]
    stride = 2 * marks.shape[1]
    lags = marks.shape[1] - cycle
    copied = 0
    for edge in edges:
        for t in range(max(min(edge, seen) // stride * stride - lags, copied, 0), edge):
            y[np.uint64(periods - 1 - t)] = x[t] - origin
        copied = edge
    for mark in range(seen // stride, periods // stride):
        stop = (mark + 1) * stride
        _add_periods(y[periods - stop :], stop, stride, cycle, marks[mark], marks[mark + 1], scratch)
    for edge in range(len(edges)):
        stop = edges[edge]
        mark, count = divmod(stop, stride)
        before = marks[mark]
        if edge and stop - edges[edge - 1] < count:  # the last edge is nearer
            count = stop - edges[edge - 1]
            before = running[edge - 1]
        _add_periods(y[periods - stop :], stop, count, cycle, before, running[edge], scratch)


@inlined
def _add_periods(
    latest: Floats, stop: int, count: int, cycle: int, before: Floats, running: Floats, products: Floats
) -> None:
    """Set the running sums to `before` plus the terms of the `count` periods before `stop`."""
    lags = len(running) - cycle
    correlate(latest, latest, count, lags, products)
    for day in range(cycle):
        units = before[lags + day]
        back = (stop - 1 - day) % cycle
        while back < count:
            units += latest[np.uint64(back)]
            back += cycle
        running[lags + day] = units
    for k in range(lags):
        running[k] = before[k] + products[k]


@kernel(allocates=True)
def _sum_seller(
    x: Floats, y: Floats, edges: Ints, running: Floats, measures: Measures, sums: Floats, scratch: Floats
) -> None:
    """Fill one seller's [batches, measures] from its running sums at each edge.

    A season takes two cycles to fit. What it leaves is scaled up for the degrees of freedom that it took.
    """
    periods = len(x)
    cycle = measures.cycle
    lags = running.shape[1] - cycle
    seasonal = periods >= 2 * cycle
    inflation = (periods - 1) / (periods - cycle) if seasonal else 1.0
    mean = total(running[-1, lags:]) / periods
    pattern = scratch[3, : cycle + 2 * lags]  # p_t is at lags + t, from t = −lags on
    for index in range(len(pattern)):
        day = (index - lags) % cycle
        pattern[index] = running[-1, lags + day] / _days(periods, day, cycle) if seasonal else mean
    before = 0.0
    for batch in range(len(sums)):  # the periods before the first edge count as units, and are not forecast
        stop = edges[batch + 1]
        rest = 0.0
        for day in range(cycle):
            rest += running[batch + 1, lags + day] - _days(stop, day, cycle) * pattern[lags + day]
        units = stop * (x[0] + mean) + np.sqrt(inflation) * rest
        sums[batch, UNITS] = units - before
        before = units
    filters = _error_filters(_lagged_products(x, running[-1], pattern, lags), edges[0], measures.horizons)
    squares = scratch[4]
    for horizon in range(measures.horizons):
        _squares_before(y, edges, running, pattern, filters[horizon], squares, scratch)
        for batch in range(len(sums)):
            sums[batch, 1 + horizon] = inflation * max(squares[batch + 1] - squares[batch], 0.0)


@inlined
def total(values: Floats) -> float:
    """Numba takes far longer to compile its own `sum`, `mean` and `any`."""
    result = 0.0
    for value in values:
        result += value
    return result


@kernel()
def median(values: Floats) -> float:
    """By counting, with no branch to mispredict. For a few batches that is far quicker than sorting."""
    lower = upper = -np.inf
    for value in values:
        below = 0
        for k in range(len(values)):
            below += values[k] < value
        lower = max(lower, value if 2 * below < len(values) else -np.inf)
        upper = max(upper, value if 2 * below <= len(values) else -np.inf)
    return (lower + upper) / 2


@inlined
def _days(periods: int, day: int, cycle: int) -> int:
    """How many of the first periods fall on that day of the season."""
    return (periods - day - 1) // cycle + 1


@kernel(allocates=True)
def _lagged_products(x: Floats, running: Floats, pattern: Floats, lags: int) -> Floats:
    """Σ_t z_t·z_{t−k} = Σ y_t·y_{t−k} − Σ z_t·p_{t−k} − Σ p_t·y_{t−k}, for each lag of the autoregression."""
    periods = len(x)
    cycle = len(running) - lags
    end = lags + periods % cycle
    products = np.empty(MAX_ORDER + 1)
    for k in range(len(products)):
        product = running[k]
        for day in range(cycle):
            of_y = running[lags + day]
            of_z = of_y - _days(periods, day, cycle) * pattern[lags + day]
            product -= of_z * pattern[lags + day - k] + of_y * pattern[lags + day + k]
        for j in range(k):  # the days' sums took in terms from before the first period and after the last
            product += (x[j] - x[0] - pattern[lags + j]) * pattern[lags + j - k]
            product += (x[periods - 1 - j] - x[0]) * pattern[end - 1 - j + k]
        products[k] = product
    return products


@inlined
def _levinson(autocovariances: Floats, ar: Floats) -> None:
    """Solve the Yule-Walker equations into `ar`."""
    variance = autocovariances[0]
    for m in range(len(ar)):
        residual = autocovariances[m + 1]
        for k in range(m):
            residual -= ar[k] * autocovariances[m - k]
        reflection = min(max(residual / variance, -1.0), 1.0) if variance > 0 else 0.0
        for k in range((m + 1) // 2):
            low = ar[k]
            high = ar[m - 1 - k]
            ar[k] = low - reflection * high
            ar[m - 1 - k] = high - reflection * low
        ar[m] = reflection
        variance *= 1 - reflection * reflection


@kernel(allocates=True)
def _error_filters(products: Floats, order: int, horizons: int) -> Floats:
    """Row h turns z into the error in the total of h + 1 periods, by the Yule-Walker fit.

    That error is Σ_{j≤h} c_j·e_{t−j}, where c sums the fitted model's response to one error. Each row ends
    in zeros, for `correlate`.
    """
    ar = np.empty(order)
    _levinson(products, ar)
    response = np.empty(horizons)
    filters = np.empty((horizons, 2 * (MAX_ORDER + horizons) + LANES))
    for h in range(horizons):
        response[h] = 1.0
        for k in range(min(order, h)):
            response[h] += ar[k] * response[h - 1 - k]
        for k in range(filters.shape[1]):
            tap = 1.0 if k == h else -ar[k - h - 1] if h < k <= h + order else 0.0
            filters[h, k] = (filters[h - 1, k] if h else 0.0) + response[h] * tap
    return filters


@kernel()
def _squares_before(
    y: Floats, edges: Ints, running: Floats, pattern: Floats, taps: Floats, squares: Floats, scratch: Floats
) -> None:
    """Fill Σ_{t<edge} (u_t − q_t)² for each edge, where u = taps ∗ y and q = taps ∗ p.

    The running sums give it for y cut off at the edge. What that filter puts out later is taken away.
    """
    lags = (len(taps) - LANES) // 2
    cycle = running.shape[1] - lags
    outputs = scratch[0]
    q = scratch[1]
    weights = scratch[2]
    for t in range(cycle + lags):
        filtered = 0.0
        for k in range(lags):
            filtered += taps[k] * pattern[np.uint64(lags + t - k)]
        q[t] = filtered
    correlate(taps, taps, lags, lags, weights)  # those of the running sums, in Σ u_t² − 2·u_t·q_t
    for k in range(1, lags):
        weights[k] *= 2
    for day in range(cycle):
        weights[lags + day] = -2 * _dot(taps, q, day, lags)
    for edge in range(len(edges)):
        stop = edges[edge]
        result = _dot(weights, running[edge], 0, lags + cycle)
        for day in range(cycle):
            result += _days(stop, day, cycle) * q[day] ** 2
        correlate(y[edges[-1] - stop :], taps, lags, lags, outputs)
        day = stop % cycle
        for later in range(1, lags):
            result -= outputs[later] * (outputs[later] - 2 * q[np.uint64(day + later - 1)])
        squares[edge] = result


@inlined
def _dot(first: Floats, second: Floats, shift: int, length: int) -> float:
    """Σ_{k<length} first_k·second_{k+shift}."""
    result = 0.0
    for k in range(length):
        result += first[k] * second[np.uint64(k + shift)]
    return result
