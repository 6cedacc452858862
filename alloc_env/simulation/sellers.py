"""Users' sellers: what they know when they decide, and asking them between two calls to the core."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alloc_env.core.compiling.jit import bind
from alloc_env.core.state import SHOWN, Outcome, Wait, World
from alloc_env.core.user_hooks import show, take_seller_actions
from alloc_env.scenarios.limits import MAX_UNITS
from alloc_env.scenarios.scenario import Scenario
from alloc_env.scenarios.user_code import Code, UserCodeError
from alloc_env.support.arrays import Bools, Floats, Ints, Records
from alloc_env.support.errors import whole_number

SellerActions = tuple[Floats, Bools]


class Terms(NamedTuple):
    """A seller's costs in one mode."""

    holding: Floats  # For a unit that is left at a period's end.
    shortage: Floats  # For a unit that is short. It includes the margin where sales are lost.
    fulfillment: Floats  # For an order.
    unit_margin: Floats  # On an order, after commission and fulfillment.
    service: Floats  # The critical fractile.
    lead_time: Ints  # In periods.


class SellerView:
    """What a `SellerPolicy` knows at the start of a period, before its delivery. The environment makes it.

    Each value is an array of copies × sellers, which the policy may change, and comes from that seller's own
    state. The rows are the copies that open a period now, so by order they change from call to call: keep a
    seller's state in `notes`, and not on the policy. The columns are the sellers that the policy plays.

    Attributes:
        base_stock, fbp: What an adaptive seller would do. Between reviews `fbp` is the mode that it is in.
        base_stock_fbm, base_stock_fbp: That seller's base stock in each mode.
        forecast: Of its orders over this period and the lead time of the mode `fbp`.
        sigma: That forecast's root MSFE.
        mean: Its mean orders in a period.
        last_allocation: Its orders in the last period.
        inventory: Its stock, negative for backorders.
        in_transit: What is on order.
        last_profit: Its profit in the last period.
        was_fbp: Its mode in the last period.
        period: From 0.
        copies, sellers: The indices of the rows and of the columns.

    Args:
        world, shown, kept: The simulation's own state.
    """

    def __init__(
        self, world: World, copies: Ints, sellers: Ints, shown: Records, kept: dict[Any, Any]
    ) -> None:
        self._kept = kept  # by `ModelSellers`, for as long as these markets last
        self._world = world
        self._rules = world.rules[0]
        self.copies = copies.copy()
        self.sellers = sellers.copy()
        self.period: Ints = world.markets["period"][copies, None].repeat(len(sellers), axis=1)
        self.base_stock = shown["base_stock"]
        self.fbp = shown["fbp"]
        self.base_stock_fbm = shown["base_stock_fbm"]
        self.base_stock_fbp = shown["base_stock_fbp"]
        self.forecast = shown["forecast"]
        self.sigma = shown["sigma"]
        self.mean = shown["mean"]
        self.last_allocation = shown["last_allocation"]
        self.inventory = shown["inventory"]
        self.in_transit = shown["in_transit"]
        self.last_profit = shown["last_profit"]
        self.was_fbp = shown["was_fbp"]

    @property
    def review(self) -> Bools:
        """Whether the mode that it returns counts."""
        return np.asarray(self.period % self._rules["review_interval"] == 0)

    @cached_property
    def costs(self) -> Terms:
        """`holding`, `shortage`, `fulfillment`, `unit_margin`, `service` and `lead_time` in the mode `fbp`.

        `service` is the critical fractile. Where sales are lost, `shortage` includes the margin.
        """
        return self.costs_in(self.fbp)

    def costs_in(self, fbp: ArrayLike) -> Terms:
        """The same as `costs`, in any mode.

        Args:
            fbp: True for FBP and false for FBM, for all or as copies × sellers.
        """
        modes = np.broadcast_to(fbp, self.period.shape).astype(bool).astype(int)
        at = (self.copies[:, None] * self._rules["drawn"], self.sellers, modes)
        return Terms(*(self._world.modes[name][at] for name in Terms._fields))

    def orders(self, periods: int) -> Floats:
        """[copies, sellers, periods] its last allocations, newest first. Before the start, its fair mean.

        Args:
            periods: How many.
        """
        closed = self.period[:, :1] - 1 - np.arange(whole_number("periods", periods, least=1))
        rows = self._world.ledger[self.copies[:, None], np.maximum(closed, 0)]
        rows[closed < 0] = self._rules["fair_mean"]
        return np.asarray(rows.transpose(0, 2, 1)[:, self.sellers])

    @cached_property
    def notes(self) -> Floats:
        """[copies, sellers, 4] to write in. They start each episode at zero, and come back in each period."""
        return self._world.notes[self.copies[:, None], self.sellers]


class OutsideSellers:
    """The sellers of a world that a user's code plays, by the code that plays them."""

    def __init__(self, scenario: Scenario, world: World, reference: World, example: Outcome) -> None:
        self.world = world
        self.reference = reference
        indices = np.zeros(0, np.int64)
        self._show = bind(show, reference, indices, indices, np.zeros((0, 0), SHOWN))
        actions = np.zeros((0, 0)), np.zeros((0, 0), bool)
        self._take = bind(take_seller_actions, reference, indices, *actions, world.finished, example)
        self._kept: dict[Any, Any] = {}
        self.groups = [
            (code, np.flatnonzero([seller.policy is code for seller in scenario.sellers]))
            for code in scenario.user_code["sellers"]
        ]

    @property
    def waiting(self) -> Ints:
        """The copies whose period is planned, and not yet stocked."""
        return np.flatnonzero(self.world.markets["waits"] == Wait.SELLERS.value)

    def view(self, copies: Ints, sellers: Ints) -> SellerView:
        shown = np.empty((len(copies), len(sellers)), SHOWN)
        self._show(self.reference, _indices(copies), _indices(sellers), shown)
        return SellerView(self.world, copies, sellers, shown, self._kept)

    def ask(self, copies: Ints) -> SellerActions:
        """[copies, N] base stocks and modes, from each policy for its own sellers."""
        shape = (len(copies), len(self.world.traits))
        base_stock = np.zeros(shape)
        fbp = np.zeros(shape, bool)
        self.world.notes[copies[self.world.markets["period"][copies] == 0]] = 0.0
        for code, sellers in self.groups:
            view = self.view(copies, sellers)
            columns = sellers if len(sellers) < shape[1] else slice(None)
            base_stock[:, columns], fbp[:, columns] = _actions_of(code, view)
            if "notes" in vars(view):
                self.world.notes[copies[:, None], sellers] = view.notes
        return base_stock, fbp

    def take(self, copies: Ints, actions: SellerActions, starting: Bools, outcome: Outcome) -> bool:
        """Stock the copies. Returns whether some period has no orders, and waits to be closed."""
        base_stock = np.ascontiguousarray(actions[0], float)
        fbp = np.ascontiguousarray(actions[1], bool)
        return bool(self._take(self.reference, _indices(copies), base_stock, fbp, starting, outcome))


def _indices(values: Ints) -> Ints:
    return np.ascontiguousarray(values, np.int64)


def _actions_of(code: Code, view: SellerView) -> SellerActions:
    periods = view.period.copy()  # the policy may write to its view
    sellers = view.sellers.copy()
    with code.blamed("the seller policy"):
        actions = code.live.act(view)
        if not isinstance(actions, tuple | list) or len(actions) != 2:
            raise UserCodeError(f"should return (base_stock, fbp), and returned {type(actions).__name__}")
        stocks = _shaped("base_stock", actions[0], periods.shape)
        modes = _shaped("fbp", actions[1], periods.shape)
        for name, values, good, expected in (
            ("base_stock", stocks, np.abs(stocks) <= MAX_UNITS, f"a number within ±{MAX_UNITS:.0e}"),
            ("fbp", modes, (modes == 0) | (modes == 1), "true or false"),
        ):
            if not good.all():
                where = f"period {periods[~good][0]}, seller {sellers[np.nonzero(~good)[1][0]]}"
                raise UserCodeError(f"gave {name} {values[~good][0]} ({where}), which should be {expected}")
    return stocks, modes


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """One value may stand for all. No other shape is broadcast, as a row may be meant for either axis."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or array.shape not in ((), shape):
        raise UserCodeError(
            f"should give {name} as numbers of shape {shape}, copies × sellers, and gave {array.dtype} of "
            f"shape {array.shape}"
        )
    return np.broadcast_to(array, shape)
