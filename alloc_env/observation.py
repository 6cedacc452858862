"""Read an observation by name."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from alloc_env.core.observe import (
    EXTENDED_ROW,
    EXTENDED_VALUES,
    LIMIT,
    ROW,
    ExtendedMarketField,
    ExtendedSellerField,
    Layout,
    MarketField,
    SellerField,
    sellers_in,
    size_of,
)
from alloc_env.support.arrays import Observations
from alloc_env.support.errors import InputError

LAYOUTS = tuple(Layout)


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


class _ExtendedValue:
    def __init__(self, field: ExtendedSellerField | ExtendedMarketField) -> None:
        self.field = field

    def __get__(self, view: "Observation", owner: type) -> Observations:
        if not view.further:
            raise AttributeError(
                f"this observation has no `{self.field.name.lower()}`: only markets with a season or drift, "
                "hidden costs, a warehouse, a least share or own records have further values"
            )
        first = view.n_sellers * ROW + len(MarketField)
        last = first + view.n_sellers * EXTENDED_ROW
        if isinstance(self.field, ExtendedSellerField):
            return view.values[..., first + self.field : last : EXTENDED_ROW]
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
    stayed_at = _ExtendedValue(ExtendedSellerField.STAYED_AT)
    left_at = _ExtendedValue(ExtendedSellerField.LEFT_AT)
    day = _ExtendedValue(ExtendedMarketField.DAY)
    level = _ExtendedValue(ExtendedMarketField.LEVEL)
    expected_demand = _ExtendedValue(ExtendedMarketField.EXPECTED_DEMAND)
    last_surprise = _ExtendedValue(ExtendedMarketField.LAST_SURPRISE)
    previous_surprise = _ExtendedValue(ExtendedMarketField.PREVIOUS_SURPRISE)
    over_room = _ExtendedValue(ExtendedMarketField.OVER_ROOM)
    over_throughput = _ExtendedValue(ExtendedMarketField.OVER_THROUGHPUT)

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.atleast_1d(np.asarray(values, dtype=np.float32))
        size = self.values.shape[-1]
        for layout in LAYOUTS:
            self.n_sellers = sellers_in(size, layout)
            if self.n_sellers:
                self.layout = layout
                self.further = bool(layout)
                return
        raise InputError(
            f"an observation has {ROW} values a seller and {len(MarketField)} more, and in some markets "
            f"further ones; got shape {self.values.shape}"
        )

    @property
    def stock(self) -> Observations:
        """Each seller's units in the platform's warehouse."""
        if self.layout != Layout.WITH_STOCK:
            raise AttributeError('this observation has no `stock`: it needs platform.sees = "own-records"')
        first = self.n_sellers * (ROW + EXTENDED_ROW) + len(MarketField) + EXTENDED_VALUES
        return self.values[..., first : first + self.n_sellers]


def observation_space(n_sellers: int, layout: Layout = Layout.PLAIN) -> Box:
    size = size_of(n_sellers, layout)
    low = Observation(np.full(size, -LIMIT))
    high = Observation(np.full(size, LIMIT))
    for values in (low.count, low.sigma, low.fbp, low.available, low.routed, low.period, low.until_audit):
        values[...] = 0
    high.fbp[...] = high.available[...] = 1
    if low.further:
        low.stayed_at[...] = low.left_at[...] = low.day[...] = 0
    if layout == Layout.WITH_STOCK:
        low.stock[...] = 0
    return Box(low.values, high.values, dtype=np.float32)
