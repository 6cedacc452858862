"""Read an observation by name."""

from functools import cache

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from alloc_env.core.observe import (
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

# Blocks of values, in order: the shortest layout that has one, its names, and whether each seller has it.
BLOCKS = (
    (Layout.PLAIN, SellerField.__members__, True),
    (Layout.PLAIN, MarketField.__members__, False),
    (Layout.EXTENDED, ExtendedSellerField.__members__, True),
    (Layout.EXTENDED, ExtendedMarketField.__members__, False),
    (Layout.WITH_STOCK, ["STOCK"], True),
)
LAYOUTS = tuple(Layout)
NEVER_NEGATIVE = {
    *("count", "sigma", "fbp", "available", "routed", "period", "until_audit"),
    *("stayed_at", "left_at", "day", "stock"),
}


@cache
def _places(n_sellers: int, layout: Layout) -> dict[str, slice | int]:
    """Where an observation has the values of each name."""
    places: dict[str, slice | int] = {}
    start = 0
    for shortest, names, by_seller in BLOCKS:
        if layout >= shortest:
            stop = start + len(names) * (n_sellers if by_seller else 1)
            for first, name in enumerate(names, start):
                places[name.lower()] = slice(first, stop, len(names)) if by_seller else first
            start = stop
    return places


class _Value:
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, view: "Observation", owner: type) -> Observations:
        try:
            return view.values[..., view._places[self.name]]
        except KeyError:
            raise AttributeError(
                f"this observation has no `{self.name}`: only markets with a season or drift, hidden costs, "
                "a warehouse, a least share or own records have further values, and `stock` needs "
                'platform.sees = "own-records"'
            ) from None


class Observation:
    """Named views of one observation or a batch. Sellers' values have a last axis of N.

    An observation is a flat float32 vector, in the scenario's units: seven values for each seller in turn,
    then five for the market. Nothing in it depends on orders yet to come. For each seller, in this order:

    - `count`: its orders so far in this period.
    - `last_allocation`: its orders in the last period.
    - `lead`: its units over an even share, in closed periods.
    - `forecast`: its own forecast for this period.
    - `sigma`: the weighted root mean square of its one-step errors.
    - `fbp`: 1 if it is in FBP.
    - `available`: 1 if it is under its capacity, or if no seller is.

    For the market:

    - `routed`: the orders so far in this period.
    - `last_demand`, `previous_demand`: demand one and two periods ago.
    - `period`: the number of closed periods.
    - `until_audit`: the periods to the next audit.

    A market with a season, a drifting level, hidden costs, a warehouse, a least share or own records has
    further values, and `further` is then true:

    - `stayed_at`, `left_at`: for each seller, the highest σ at which it has chosen FBP and the lowest at
      which it has chosen FBM, or 0. Both are scaled to an even share of mean demand.
    - `day`: of the season, from 0.
    - `level`: mean demand as sellers see it.
    - `expected_demand`: this period's, from the season and the latest level.
    - `last_surprise`, `previous_surprise`: demand less what was expected, one and two periods ago.
    - `over_room`: the units that the warehouse bills, less its room.
    - `over_throughput`: the last orders of sellers in FBP, less the warehouse's throughput.
    - `stock`: under own records alone, each seller's units in the warehouse as the period opens; 0 in FBM.

    By default `forecast` and `sigma` are sellers' private beliefs, which a real platform would not know. With
    `platform.sees = "own-records"` they are the platform's estimates, from the orders that it routed.
    So are `stayed_at`, `left_at` and `info["cost"]`, while `history()` keeps sellers' own figures. The
    observation is then longer, so a trained router needs the setting that it was trained with.

    Args:
        values: One observation, or a batch with observations along the last axis.
    """

    count = _Value()
    last_allocation = _Value()
    lead = _Value()
    forecast = _Value()
    sigma = _Value()
    fbp = _Value()
    available = _Value()
    routed = _Value()
    last_demand = _Value()
    previous_demand = _Value()
    period = _Value()
    until_audit = _Value()
    stayed_at = _Value()
    left_at = _Value()
    day = _Value()
    level = _Value()
    expected_demand = _Value()
    last_surprise = _Value()
    previous_surprise = _Value()
    over_room = _Value()
    over_throughput = _Value()
    stock = _Value()

    def __init__(self, values: ArrayLike) -> None:
        self.values = np.atleast_1d(np.asarray(values, dtype=np.float32))
        size = self.values.shape[-1]
        for layout in LAYOUTS:
            self.n_sellers = sellers_in(size, layout)
            if self.n_sellers:
                self.layout = layout
                self.further = bool(layout)
                self._places = _places(self.n_sellers, layout)
                return
        raise InputError(
            f"an observation has {ROW} values a seller and {len(MarketField)} more, and in some markets "
            f"further ones; got shape {self.values.shape}"
        )


def observation_space(n_sellers: int, layout: Layout = Layout.PLAIN) -> Box:
    high = Observation(np.full(size_of(n_sellers, layout), LIMIT))
    low = -high.values
    for name in NEVER_NEGATIVE & high._places.keys():
        low[high._places[name]] = 0
    high.fbp[...] = high.available[...] = 1
    return Box(low, high.values, dtype=np.float32)
