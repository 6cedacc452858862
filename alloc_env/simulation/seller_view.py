"""What a user's sellers know when they decide."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.core.answers import Shown
from alloc_env.core.state import World
from alloc_env.support.arrays import Bools, Floats, Ints
from alloc_env.support.errors import whole_number


class Terms(NamedTuple):
    """A seller's costs in one mode."""

    holding: Floats  # for a unit that is left at a period's end
    shortage: Floats  # for a unit that is short; it includes the margin where sales are lost
    fulfillment: Floats
    unit_margin: Floats
    service: Floats  # the critical fractile
    lead_time: Ints


class SellerView:
    """Arrays of copies × sellers, at the start of a period and before its delivery. Each is the caller's own.

    The rows are the copies that open a period now, and the columns the sellers that the policy plays. Every
    value comes from that seller's own books.
    """

    def __init__(
        self, world: World, copies: Ints, sellers: Ints, shown: Floats, kept: dict[Any, Any]
    ) -> None:
        self._kept = kept  # by `ModelSellers`, for as long as these markets last
        self._world, self._rules = world, world.rules[0]
        self.copies, self.sellers = copies.copy(), sellers.copy()  # indices of the rows and of the columns
        self.period: Ints = world.markets["period"][copies, None].repeat(len(sellers), axis=1)
        # The adaptive seller's advice. Between reviews `fbp` is the mode that the seller is in.
        self.base_stock, self.fbp = shown[Shown.BASE_STOCK], shown[Shown.FBP] > 0
        self.base_stock_fbm, self.base_stock_fbp = shown[Shown.BASE_STOCK_FBM], shown[Shown.BASE_STOCK_FBP]
        # Of its orders over this period and the lead time of that mode.
        self.forecast, self.sigma = shown[Shown.FORECAST], shown[Shown.SIGMA]
        self.mean, self.last_allocation = shown[Shown.MEAN], shown[Shown.LAST_ALLOCATION]
        self.inventory, self.in_transit = shown[Shown.INVENTORY], shown[Shown.IN_TRANSIT]
        self.last_profit, self.was_fbp = shown[Shown.PROFIT], shown[Shown.IN_FBP] > 0

    @property
    def review(self) -> Bools:
        """Whether the mode that it returns counts."""
        return np.asarray(self.period % self._rules["review_interval"] == 0)

    @cached_property
    def costs(self) -> Terms:
        """In the mode `fbp`."""
        return self.costs_in(self.fbp)

    def costs_in(self, fbp: ArrayLike) -> Terms:
        """In FBP where `fbp` is true, and otherwise in FBM."""
        modes = np.broadcast_to(fbp, self.period.shape).astype(bool).astype(int)
        at = (self.copies[:, None] * self._rules["drawn"], self.sellers, modes)
        return Terms(*(self._world.modes[name][at] for name in Terms._fields))

    def orders(self, periods: int) -> Floats:
        """[copies, sellers, periods] its last allocations, newest first. Before the start, its fair mean."""
        closed = self.period[:, :1] - 1 - np.arange(whole_number("periods", periods, least=1))
        rows = self._world.ledger[self.copies[:, None], np.maximum(closed, 0)]
        rows[closed < 0] = self._rules["fair_mean"]
        return np.asarray(rows.transpose(0, 2, 1)[:, self.sellers])

    @cached_property
    def notes(self) -> Floats:
        """[copies, sellers, 4] to write in. They start each episode at zero, and come back in each period."""
        return np.asarray(self._world.notes[self.copies[:, None], self.sellers])
