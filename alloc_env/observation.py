"""Read an observation by name."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from alloc_env.core.observe import (
    FURTHER_ROW,
    LIMIT,
    ROW,
    FurtherMarketField,
    FurtherSellerField,
    MarketField,
    SellerField,
    size_of,
)
from alloc_env.support.arrays import Observations
from alloc_env.support.errors import InputError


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


class _FurtherValue:
    def __init__(self, field: FurtherSellerField | FurtherMarketField) -> None:
        self.field = field

    def __get__(self, view: "Observation", owner: type) -> Observations:
        if not view.further:
            raise AttributeError(
                f"this observation has no `{self.field.name.lower()}`: only markets with a season or drift, "
                "hidden costs, a warehouse or a least share have further values"
            )
        first = size_of(view.n_sellers, further=False)
        last = first + view.n_sellers * FURTHER_ROW
        if isinstance(self.field, FurtherSellerField):
            return view.values[..., first + self.field : last : FURTHER_ROW]
        return view.values[..., last + self.field]


class Observation:
    """Named views of one observation or a batch. Sellers' values have a last axis of N.

    Those from `stayed_at` on exist only if `further` is true. `core/observe.py` says what each one is.
    """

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
    stayed_at = _FurtherValue(FurtherSellerField.STAYED_AT)
    left_at = _FurtherValue(FurtherSellerField.LEFT_AT)
    day = _FurtherValue(FurtherMarketField.DAY)
    level = _FurtherValue(FurtherMarketField.LEVEL)
    expected_demand = _FurtherValue(FurtherMarketField.EXPECTED_DEMAND)
    last_surprise = _FurtherValue(FurtherMarketField.LAST_SURPRISE)
    previous_surprise = _FurtherValue(FurtherMarketField.PREVIOUS_SURPRISE)
    over_room = _FurtherValue(FurtherMarketField.OVER_ROOM)
    over_throughput = _FurtherValue(FurtherMarketField.OVER_THROUGHPUT)

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.atleast_1d(np.asarray(values, dtype=np.float32))
        size = self.values.shape[-1]
        self.n_sellers, rest = divmod(size - len(MarketField), ROW)
        self.further = bool(rest)
        if rest:
            self.n_sellers = (size - len(MarketField) - len(FurtherMarketField)) // (ROW + FURTHER_ROW)
        if self.n_sellers < 2 or (rest and size != size_of(self.n_sellers, further=True)):
            raise InputError(
                f"an observation has {ROW} values a seller and {len(MarketField)} more, and in some markets "
                f"{FURTHER_ROW} and {len(FurtherMarketField)} further ones; got shape {self.values.shape}"
            )


def observation_space(n_sellers: int, further: bool = False) -> Box:
    size = size_of(n_sellers, further)
    low, high = Observation(np.full(size, -LIMIT)), Observation(np.full(size, LIMIT))
    for values in (low.count, low.sigma, low.fbp, low.available, low.routed, low.period, low.until_audit):
        values[...] = 0
    high.fbp[...] = high.available[...] = 1
    if further:
        low.stayed_at[...] = low.left_at[...] = low.day[...] = 0
    return Box(low.values, high.values, dtype=np.float32)
