"""A seller's autoregression, fitted by exponentially weighted least squares with a ridge.

Yule-Walker equations would be cheaper, but weighted autocovariances are no covariance matrix, and a router
can swing them into forecasts that are biased or that explode.
"""

import math

from alloc_env.core.compiling.jit import inlined
from alloc_env.core.sellers.state import SellerState
from alloc_env.support.arrays import Floats

RIDGE = 0.5  # in squared errors a lag: a prior that the coefficients' squares sum to about 2
LEAST_RIDGE = 1e-6  # of the variance, for a stream that the seller forecasts exactly


@inlined
def remember(own: SellerState, deviation: float, error: float) -> None:
    """Take in d_t, a period's deviation from the mean. products[k] is the weighted mean of d_t·d_{t−k}."""
    products = own.products
    weight = own.traits.fit_weight
    products[0] += weight * (deviation**2 - products[0])
    for k in range(len(own.ar)):
        products[k + 1] += weight * (deviation * own.deviations[k] - products[k + 1])
    push(own.deviations, deviation)
    own.seller.unrest += (error**2 - own.seller.unrest) / len(products)
    own.seller.widest = max(own.seller.widest, abs(deviation))


@inlined
def refit(own: SellerState) -> None:
    """Solve (G + ridge·I)·φ = products[1:], by Cholesky's method in the lower triangle of `own.gram`.

    G[i, j], the weighted mean of d_{t−1−i}·d_{t−1−j}, is products[i − j] as it stood j + 1 periods ago.
    Undoing that many updates recovers it, so no seller has to keep a matrix.
    """
    order = len(own.ar)
    gram = own.gram
    ar = own.ar
    weight = own.traits.fit_weight
    growth = 1 / (1 - weight)
    for lag in range(order):
        product = own.products[lag]
        for j in range(order - lag):
            product = (product - weight * own.deviations[j] * own.deviations[j + lag]) * growth
            gram[j + lag, j] = product
    # A burst that G has not yet seen at every lag would otherwise be blamed on whatever came before it.
    noise = max(own.seller.variance, own.seller.unrest)
    ridge = RIDGE * order * weight * noise + LEAST_RIDGE * own.products[0] + 1e-300
    for i in range(order):
        for j in range(i + 1):
            rest = gram[i, j]
            for k in range(j):
                rest -= gram[i, k] * gram[j, k]
            # The diagonal holds its reciprocal.
            gram[i, j] = rest * gram[j, j] if j < i else 1 / math.sqrt(max(rest, 0.0) + ridge)
        rest = own.products[i + 1]
        for k in range(i):
            rest -= gram[i, k] * ar[k]
        ar[i] = rest * gram[i, i]
    for i in range(order - 1, -1, -1):
        rest = ar[i]
        for k in range(i + 1, order):
            rest -= gram[k, i] * ar[k]
        ar[i] = rest * gram[i, i]


@inlined
def extrapolate(own: SellerState) -> None:
    """Fill `own.ahead`. No forecast is further from the mean than some allocation has been."""
    seller = own.seller
    for step in range(len(own.ahead)):
        deviation = autoregress(own.ar, own.deviations, 0.0, own.ahead, step)
        own.ahead[step] = min(max(deviation, -seller.widest), seller.widest)
    for step in range(len(own.ahead)):
        own.ahead[step] += seller.mean


@inlined
def autoregress(ar: Floats, recent: Floats, mean: float, ahead: Floats, step: int) -> float:
    """The forecast `step` periods past the next, from values that are newest first and earlier forecasts."""
    forecast = mean
    for k in range(len(ar)):
        forecast += ar[k] * ((ahead[step - 1 - k] if k < step else recent[k - step]) - mean)
    return forecast


@inlined
def push(newest_first: Floats, value: float) -> None:
    """Put a value at the front and drop the last."""
    for k in range(len(newest_first)):
        newest_first[k], value = value, newest_first[k]
