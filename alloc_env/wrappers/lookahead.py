"""What the shared network and the shaped reward make of an observation.

Both look at the market as if the period closed now, with the orders to come split evenly. An order's effect
on a seller's σ then shows at once, and not a period later among the effects of all the others.
"""

import math
from typing import NamedTuple

import numpy as np

from alloc_env.arrays import Floats, Observations
from alloc_env.core.jit import inlined, kernel
from alloc_env.core.layout import ROW, MarketField, SellerField

FEATURES = 12
BOUND = 6.0
LEAD_MEMORIES = 3.0


class Scales(NamedTuple):
    """The constants of a scenario that make features free of its units."""

    sigma: float  # σ_ref
    sigma_lb: float
    mean: float  # of market demand
    deviation: float  # of market demand
    memory: float


@inlined
def _market(observation: Observations, field: MarketField) -> float:
    return float(observation[len(observation) - len(observation) % ROW + field.value])


@inlined
def _if_closed_now(
    observation: Observations, n: int, usual: float, scales: Scales
) -> tuple[float, float, float]:
    """Seller n's forecast error, lead and σ. `usual` is the mean forecast, whose error all sellers share."""
    ahead = observation[n * ROW + SellerField.COUNT.value]
    ahead -= _market(observation, MarketField.ROUTED) / (len(observation) // ROW)
    error = ahead - (observation[n * ROW + SellerField.FORECAST.value] - usual)
    variance = float(observation[n * ROW + SellerField.SIGMA.value]) ** 2
    variance += (error**2 + scales.sigma_lb**2 - variance) / scales.memory
    return error, observation[n * ROW + SellerField.LEAD.value] + ahead, math.sqrt(variance)


@inlined
def _mean_of(observation: Observations, field: SellerField) -> float:
    total = 0.0
    for n in range(len(observation) // ROW):
        total += observation[n * ROW + field.value]
    return total / (len(observation) // ROW)


@inlined
def _squashed(value: float) -> float:
    """Close to the value while it is small, and never past ±BOUND."""
    return value * BOUND / (BOUND + abs(value))


@kernel(allocates=True)
def seller_features(observations: Observations, scales: Scales) -> Observations:
    """[copies, N, FEATURES]. No feature tells who a seller is or which mode it has chosen."""
    n_sellers = observations.shape[1] // ROW
    features = np.empty((len(observations), n_sellers, FEATURES), np.float32)
    for copy in range(len(observations)):
        observation = observations[copy]
        usual, pooled = _mean_of(observation, SellerField.FORECAST), _mean_of(observation, SellerField.SIGMA)
        routed, last_demand = (
            _market(observation, MarketField.ROUTED),
            _market(observation, MarketField.LAST_DEMAND),
        )
        history = _market(observation, MarketField.PERIOD) + scales.memory
        adoption = _mean_of(observation, SellerField.FBP)
        for n in range(n_sellers):
            error, lead, sigma = _if_closed_now(observation, n, usual, scales)
            last = observation[n * ROW + SellerField.LAST_ALLOCATION.value] - last_demand / n_sellers
            values = (
                _squashed(error / scales.sigma),
                _squashed(3 * (observation[n * ROW + SellerField.FORECAST.value] - usual) / scales.sigma),
                _squashed(last / scales.sigma),
                _squashed(lead / (3 * scales.sigma)),
                _squashed(20 * lead * n_sellers / (history * scales.mean)),
                _squashed(20 * (sigma - pooled) / scales.sigma),
                3 * observation[n * ROW + SellerField.COUNT.value] / max(routed, 1.0),
                _squashed(20 * (pooled / scales.sigma - 1)),
                _squashed(2 * routed / scales.mean - 1),
                _squashed((last_demand - scales.mean) / scales.deviation),
                2 * adoption - 1,
                2 * scales.memory / history - 1,
            )
            for k in range(FEATURES):
                features[copy, n, k] = values[k]
    return features


@kernel(allocates=True)
def outlook(
    observations: Observations, scales: Scales, curves: Floats, first: float, spacing: float
) -> tuple[Floats, Floats]:
    """For each copy, the payoff a period at the sellers' present means and σ, and the neutrality cost.

    A seller whose mean is s times the fair one earns the platform s·curve(σ/s). An order moves shares less
    and less as an episode goes on, which would let favourites creep in, so leads stop getting cheaper.
    """
    n_sellers = observations.shape[1] // ROW
    values, costs = np.zeros(len(observations)), np.zeros(len(observations))
    for copy in range(len(observations)):
        observation = observations[copy]
        usual, sigmas, variances = _mean_of(observation, SellerField.FORECAST), 0.0, 0.0
        fair_total = (_market(observation, MarketField.PERIOD) + scales.memory) * scales.mean / n_sellers
        yardstick = min(fair_total, LEAD_MEMORIES * scales.memory * scales.mean / n_sellers)
        for n in range(n_sellers):
            _, lead, sigma = _if_closed_now(observation, n, usual, scales)
            share = max(1 + lead / fair_total, 0.01)
            at = max((math.log(sigma / share) - first) / spacing, 0.0)
            below = min(int(at), curves.shape[1] - 2)
            values[copy] += share * (
                curves[n, below] + (at - below) * (curves[n, below + 1] - curves[n, below])
            )
            costs[copy] += (lead / yardstick) ** 2 / n_sellers
            sigmas += sigma
            variances += sigma**2
        costs[copy] += n_sellers * variances / sigmas**2 - 1
    return values, costs
