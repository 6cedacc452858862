"""The market as if the period closed now, with the orders to come split evenly.

An order's effect on a seller's σ then shows at once, and not a period later among the effects of all the
others. Features, shaping and the price on neutrality all take this view. Its arrays have the copies last, so
that the compiler takes several at a time. It does so only in short loops: one loop over all of a seller's
features, in either layout, takes at least twice as long.
"""

from typing import NamedTuple

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.observe import ROW, MarketField, SellerField
from alloc_env.support.arrays import Observations

# A seller's rows. The first seven are its features, and the eighth is one on request.
ERROR, FORECAST, LAST, LEAD, SHARE_GAP, SIGMA_GAP, COUNT, MODE, PLAIN_LEAD, PLAIN_GAP = range(10)
# The market's. The first five are features.
POOLED, ROUTED, SURPRISE, ADOPTION, RECENCY, PLAIN_POOLED, PERIODS, USUAL, PER_COUNT, PER_LEAD = range(10)
SELLER_FEATURES = MODE
MARKET_FEATURES = PLAIN_POOLED
BOUND = 6.0
BLOCK = 64  # copies whose observations fit the fastest cache
F = np.float32

# Rows, each with the observed value that it is made of.
SELLER_SOURCES = (
    (COUNT, SellerField.COUNT.value),
    (LAST, SellerField.LAST_ALLOCATION.value),
    (PLAIN_LEAD, SellerField.LEAD.value),
    (FORECAST, SellerField.FORECAST.value),
    (PLAIN_GAP, SellerField.SIGMA.value),
    (MODE, SellerField.FBP.value),
)
MARKET_SOURCES = (
    (ROUTED, MarketField.ROUTED.value),
    (SURPRISE, MarketField.LAST_DEMAND.value),
    (PERIODS, MarketField.PERIOD.value),
)


class Scales(NamedTuple):
    """The constants of a scenario that make features free of its units."""

    sigma: float  # σ_ref
    sigma_lb: float
    mean: float  # of market demand
    deviation: float  # of market demand
    memory: float


class Ahead(NamedTuple):
    """The plain rows are in units of σ_ref: a seller's σ is PLAIN_POOLED + PLAIN_GAP."""

    sellers: Observations  # [10, N, copies]
    market: Observations  # [10, copies]


def look_ahead(observations: Observations, n_sellers: int, scales: Scales) -> Ahead:
    copies = len(observations)
    ahead = Ahead(np.empty((PLAIN_GAP + 1, n_sellers, copies), F), np.empty((PER_LEAD + 1, copies), F))
    _look_ahead(np.ascontiguousarray(observations, F), *scales, *ahead)
    return ahead


@inlined
def softened(value: np.float32) -> np.float32:
    """Close to the value while it is small, and never past ±BOUND."""
    value = _bounded(value, F(1e6))
    return value / (F(1) + F(1 / BOUND) * abs(value))


@inlined
def _bounded(value: np.float32, most: np.float32) -> np.float32:
    value = value if value < most else most
    return value if value > -most else -most


@kernel()
def _look_ahead(
    observations: Observations,
    sigma: float,
    sigma_lb: float,
    mean: float,
    deviation: float,
    memory: float,
    sellers: Observations,
    market: Observations,
) -> None:
    n_sellers = sellers.shape[1]
    unit = F(1 / sigma)
    _transpose(observations, sellers, market)
    _average(sellers[FORECAST], market[USUAL])
    _average(sellers[PLAIN_GAP], market[PLAIN_POOLED])
    _average(sellers[MODE], market[ADOPTION])
    for copy in range(market.shape[1]):
        market[PERIODS, copy] += F(memory)
        market[PLAIN_POOLED, copy] *= unit
    for copy in range(market.shape[1]):
        market[PER_COUNT, copy] = F(3) / max(market[ROUTED, copy], F(1))
        market[PER_LEAD, copy] = F(sigma * n_sellers / mean) / market[PERIODS, copy]
    for n in range(n_sellers):
        _errors(sellers, n, market, unit)
        _sigmas(sellers, n, market, unit, F((sigma_lb / sigma) ** 2), F(1 / memory))
        _leads(sellers, n, market)
        _as_observed(sellers, n, market, unit)
    _market_features(market, F(mean), F(1 / deviation), F(memory))


@inlined
def _transpose(observations: Observations, sellers: Observations, market: Observations) -> None:
    """Put each observed value in the row that will be made of it."""
    first = sellers.shape[1] * ROW
    for start in range(0, len(observations), BLOCK):
        block = observations[start : start + BLOCK]
        for n in range(sellers.shape[1]):
            for row, field in SELLER_SOURCES:
                _copy_column(block, n * ROW + field, sellers[row, n, start:])
        for row, field in MARKET_SOURCES:
            _copy_column(block, first + field, market[row, start:])


@inlined
def _copy_column(block: Observations, column: int, values: Observations) -> None:
    for copy in range(len(block)):
        values[copy] = block[copy, np.uint64(column)]


@inlined
def _average(rows: Observations, means: Observations) -> None:
    for copy in range(len(means)):
        means[copy] = 0
    for n in range(len(rows)):
        for copy in range(len(means)):
            means[copy] += rows[n, copy]
    for copy in range(len(means)):
        means[copy] *= F(1 / len(rows))


@inlined
def _errors(sellers: Observations, n: int, market: Observations, unit: np.float32) -> None:
    """The seller's forecast error and lead. All sellers share the error of the usual, or mean, forecast."""
    error = sellers[ERROR, n]
    forecast = sellers[FORECAST, n]
    lead = sellers[PLAIN_LEAD, n]
    count = sellers[COUNT, n]
    routed = market[ROUTED]
    usual = market[USUAL]
    each = F(1 / sellers.shape[1])
    for copy in range(len(error)):
        error[copy] = count[copy] - routed[copy] * each
        lead[copy] = _bounded((lead[copy] + error[copy]) * unit, F(1e9))
    for copy in range(len(error)):
        expected = forecast[copy] - usual[copy]
        error[copy] = _bounded((error[copy] - expected) * unit, F(1e9))
        forecast[copy] = softened(F(3) * unit * expected)


@inlined
def _sigmas(
    sellers: Observations, n: int, market: Observations, unit: np.float32, least: np.float32, rate: np.float32
) -> None:
    """σ² moves towards the squared error plus σ_LB², which is `least`."""
    error = sellers[ERROR, n]
    gap = sellers[PLAIN_GAP, n]
    feature = sellers[SIGMA_GAP, n]
    pooled = market[PLAIN_POOLED]
    for copy in range(len(gap)):
        sigma = _bounded(gap[copy] * unit, F(1e9))
        variance = sigma * sigma
        gap[copy] = np.sqrt(variance + (error[copy] * error[copy] + least - variance) * rate) - pooled[copy]
    for copy in range(len(gap)):
        feature[copy] = softened(F(20) * gap[copy])
        error[copy] = softened(error[copy])


@inlined
def _leads(sellers: Observations, n: int, market: Observations) -> None:
    plain = sellers[PLAIN_LEAD, n]
    lead = sellers[LEAD, n]
    share = sellers[SHARE_GAP, n]
    per_lead = market[PER_LEAD]
    for copy in range(len(plain)):
        lead[copy] = softened(F(1 / 3) * plain[copy])
        share[copy] = softened(F(20) * plain[copy] * per_lead[copy])


@inlined
def _as_observed(sellers: Observations, n: int, market: Observations, unit: np.float32) -> None:
    last = sellers[LAST, n]
    count = sellers[COUNT, n]
    mode = sellers[MODE, n]
    each = F(1 / sellers.shape[1])
    demand = market[SURPRISE]
    per_count = market[PER_COUNT]
    for copy in range(len(last)):
        last[copy] = softened((last[copy] - demand[copy] * each) * unit)
    for copy in range(len(last)):
        count[copy] = min(count[copy] * per_count[copy], F(3))
        mode[copy] = F(2) * mode[copy] - F(1)


@inlined
def _market_features(market: Observations, mean: np.float32, unit: np.float32, memory: np.float32) -> None:
    for copy in range(market.shape[1]):
        market[POOLED, copy] = softened(F(20) * (market[PLAIN_POOLED, copy] - F(1)))
        market[ROUTED, copy] = softened(market[ROUTED, copy] * (F(2) / mean) - F(1))
    for copy in range(market.shape[1]):
        market[SURPRISE, copy] = softened((market[SURPRISE, copy] - mean) * unit)
        market[ADOPTION, copy] = min(F(2) * market[ADOPTION, copy] - F(1), F(1))
    for copy in range(market.shape[1]):
        market[RECENCY, copy] = F(2) * memory / market[PERIODS, copy] - F(1)
