"""Read an observation by name."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from alloc_env.arrays import Observations
from alloc_env.core.layout import LIMIT, ROW, MarketField, SellerField
from alloc_env.errors import InputError


class _SellerValue:
    def __init__(self, field: SellerField) -> None:
        self.field = int(field)

    def __get__(self, view: "Observation", owner: type) -> Observations:
        return view.values[..., self.field : view.n_sellers * ROW : ROW]


class _MarketValue:
    def __init__(self, field: MarketField) -> None:
        self.field = int(field)

    def __get__(self, view: "Observation", owner: type) -> Observations:
        return view.values[..., view.n_sellers * ROW + self.field]


class Observation:
    """Named views of one observation or a batch. Sellers' values have a last axis of N."""

    count = _SellerValue(SellerField.COUNT)
    last_allocation = _SellerValue(SellerField.LAST_ALLOCATION)
    lead = _SellerValue(SellerField.LEAD)
    forecast = _SellerValue(SellerField.FORECAST)
    sigma = _SellerValue(SellerField.SIGMA)
    fbp = _SellerValue(SellerField.FBP)
    available = _SellerValue(SellerField.AVAILABLE)
    routed = _MarketValue(MarketField.ROUTED)
    last_demand = _MarketValue(MarketField.LAST_DEMAND)
    previous_demand = _MarketValue(MarketField.PREVIOUS_DEMAND)
    period = _MarketValue(MarketField.PERIOD)
    until_audit = _MarketValue(MarketField.UNTIL_AUDIT)

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.atleast_1d(np.asarray(values, dtype=np.float32))
        self.n_sellers, rest = divmod(self.values.shape[-1] - len(MarketField), ROW)
        if rest or self.n_sellers < 2:
            raise InputError(
                f"an observation has {ROW} values a seller and {len(MarketField)} more; "
                f"got shape {self.values.shape}"
            )


def observation_space(n_sellers: int) -> Box:
    size = n_sellers * ROW + len(MarketField)
    low, high = Observation(np.full(size, -LIMIT)), Observation(np.full(size, LIMIT))
    for values in (low.count, low.sigma, low.fbp, low.available, low.routed, low.period, low.until_audit):
        values[...] = 0
    high.fbp[...] = high.available[...] = 1
    return Box(low.values, high.values, dtype=np.float32)
