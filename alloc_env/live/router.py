"""Route real orders, one at a time."""

import os
import threading
from numbers import Real
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np

from alloc_env.live.arguments import Flags, check_names, flags, order_key, whole_units, whole_up_to
from alloc_env.live.decision_log import DecisionLog, Entry
from alloc_env.live.dispatch import within_period
from alloc_env.live.driver import Driver
from alloc_env.live.recent_orders import RecentOrders
from alloc_env.live.saved_file import read_state, write_state
from alloc_env.live.start import Start, last_level
from alloc_env.live.tracker import MarketTracker
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from alloc_env.wrappers.relay import Wrap

PathLike = str | os.PathLike[str]

MOST_REMEMBERED = 10_000_000
FORMAT_1: dict[str, Any] = {"level": None, "adapted": False}  # what its files do not say

_LOCK = threading.RLock()  # one for all routers, as each borrows the process's global generators


class LiveRouter:
    """Routes real orders with any router that can be scored, except one for signed allocation.

    A simulated market follows the real orders, and gives the router the observations of its environment.
    It never calls a user's own sellers, demand or audit rule. A router by period is asked once a period, and
    its offsets are followed order by order. Bad input, or a bad action such as NaN, raises `InputError` and
    changes nothing. Threads may share a live router; processes may not. The attribute `sellers` has the
    sellers' names.

    The `period` that the router sees never leaves an episode. After the first episode it goes round a stretch
    from about half time to three quarters (periods 520 to 759 of 1,000), with new random draws in each lap.
    Sellers keep their forecasts, σ and stock, and each `lead` shrinks so that gaps in share stay as they are.

    It is told only of orders and modes, so any `stock` that the router sees is simulated.

    Args:
        router: An object with Stable-Baselines3's `predict`, such as a baseline or a trained model.
        seed: Seeds the router's draws, ties and any costs that the scenario draws.
        log: A new CSV file, which gets a row for each decision. A row reaches the operating system before its
            call returns, and the disk at the next `save`. A log that another router writes to is refused.
        fbp: The sellers who are in FBP now, in any form that `route` takes for `available`. Until it is
            given, modes are simulated. Give it where costs are hidden, as the router learns from modes.
        day: Today's place in the scenario's season, from 0. In a fitted season, 0 is the history's first
            period.
        level: Today's mean demand, in a market whose demand drifts. By default it is that at the end of the
            trend or curve, which is where a fitted history stops.
        remember: How many of the latest order ids are known again, at 12 bytes each.
    """

    _log: DecisionLog | None = None

    def __init__(
        self,
        router: Router,
        scenario: ScenarioLike,
        seed: int = 0,
        *,
        log: PathLike | None = None,
        fbp: Flags | None = None,
        day: int = 0,
        level: float | None = None,
        remember: int = 100_000,
        wrap: Wrap | None = None,
        **parts: Unpack[Parts],
    ) -> None:
        scenario = load_scenario(scenario, **parts)
        Task(scenario, "period").check_capacities()  # a saved router goes on without this check
        if level is not None and not (isinstance(level, Real) and 0 < level <= MAX_DEMAND):
            raise InputError(f"level should be above 0 and at most {MAX_DEMAND:,.0f}, got {level!r:.60}")
        if level and not scenario.demand.drifts:
            raise InputError("`level` is for demand with a trend, a curve or shifts: change `demand.mean`")
        level = float(level) if level else last_level(scenario)
        start = Start(scenario, whole_up_to("day", day, scenario.demand.cycle - 1), level)
        remember = whole_up_to("remember", remember, MOST_REMEMBERED, least=1)
        self._start(router, wrap, start, whole_up_to("seed", seed, 2**32 - 1), fbp, adapted=True)
        self._recent = RecentOrders(np.zeros(remember, np.uint64), np.zeros(remember, np.int32))
        if log is not None:
            self._log = DecisionLog.start(Path(log), self.sellers, 0)

    def _start(
        self, router: Router, wrap: Wrap | None, start: Start, seed: int, fbp: Flags | None, adapted: bool
    ) -> None:
        """What a new router and a loaded one have in common."""
        self.scenario = start.scenario
        self.seed = seed
        self.sellers = tuple(start.scenario.seller_names)
        check_names(self.sellers)
        self._numbers = {name: number for number, name in enumerate(self.sellers)}
        self._everyone = np.ones(len(self.sellers), bool)
        modes = flags("fbp", fbp, self._numbers, ~self._everyone)
        with _LOCK:
            self._driver = Driver(router, wrap, start.scenario, seed, adapted)
        self._tracker = MarketTracker(start, seed, modes)

    @property
    def period(self) -> int:
        """How many periods have closed."""
        return self._tracker.closed

    @property
    def counts(self) -> dict[str, int]:
        """Each seller's units so far in this period."""
        return dict(zip(self.sellers, map(int, self._tracker.counts), strict=True))

    @property
    def observation(self) -> Observations:
        """What a router by order would see of one more unit, if every seller were available."""
        with _LOCK:
            counts = self._tracker.counts
            allowed = self._driver.with_room(self._everyone, counts, 1)
            return within_period(self._tracker.observation, counts, allowed)

    def route(self, order_id: str | int, quantity: int = 1, available: Flags | None = None) -> str:
        """The name of the seller who gets the whole order.

        A seller is passed over if the order would exceed its capacity, unless that holds for all who are
        available. A router that takes `action_masks` makes its own second choice. Any other's order goes to
        the available seller with the fewest units. Nobody is repaid for an absence: each order is owed in
        equal parts to the sellers who were available for it, and `lead` counts from that.

        Args:
            order_id: Text, a whole number or a UUID. A repeated id gets its seller again and counts once,
                whatever its other arguments.
            quantity: The order's units.
            available: The sellers who can take it: their names, a boolean for each seller, or a mapping such
                as `{"North": False}` that leaves the others as they are. By default all can.
        """
        with _LOCK:
            order = order_key(order_id)
            able = flags("available", available, self._numbers, self._everyone)
            seller = self._recent.seller_of(order)
            if seller is not None:
                whole_units(quantity, 0)
                return self.sellers[seller]
            units = whole_units(quantity, self._tracker.counts.sum())
            if able is not None and not able.any():
                raise InputError(f"no seller is available for order {order!r:.60}")
            with self._driver.undone_on_error():
                entry = Entry(self.period, order, self._choose(able, units), units, able)
                if self._log:
                    self._log.append(entry)
            self._record(entry)
            return self.sellers[entry.seller]

    def close_period(self, fbp: Flags | None = None) -> None:
        """End the period. Call it for a period without orders too.

        Args:
            fbp: The sellers who are in FBP from now on, in any form that `route` takes for `available`. Once
                modes have been given, they stay until they are given again.
        """
        with _LOCK:
            modes = flags("fbp", fbp, self._numbers, self._tracker.fbp)
            with self._driver.undone_on_error():
                self._driver.close(self._tracker.observation[None], self.period)
                if self._log:
                    self._log.append(Entry(self.period, flags=modes))
            starts_lap = self._tracker.close(modes, by_order=self._driver.env != "period")
            if starts_lap:
                self._driver.draws.renew_keys()

    def save(self, path: PathLike) -> None:
        """Save the market's state and the router's memory, but not the router itself.

        Of the router it keeps:

        - its draws from the generators of NumPy, Python and torch on the CPU, whether those are global or
          held by the router from the start;
        - the `state` of `predict`, and a model's stacked frames and exploration noise;
        - those of its attributes that have changed, if they are numbers, text, arrays or containers of those.

        Memory inside other objects is lost, and wrappers that were copied or given as `wrap` start again.

        Args:
            path: The file, which is replaced in one step, so that a crash leaves the old state or the new. It
                keeps its mode, and a symbolic link is followed.
        """
        with _LOCK:
            path = Path(path)
            if self._log and self._log.is_at(path):
                raise InputError(f"{path} is the log, or its checks: save to another file")
            state = {
                "scenario": self.scenario.model_dump(mode="json", exclude_none=True),
                "seed": self.seed,
                "day": self._tracker.start.day,
                "level": self._tracker.start.level,
                "adapted": self._driver.adapted,
                "market": self._tracker.state(),
                "router": self._driver.state(),
                "orders": vars(self._recent),
                "log": self._log and self._log.state(path.resolve().parent),
            }
            write_state(path, state)

    @classmethod
    def load(
        cls, path: PathLike, router: Router, *, log: PathLike | None = None, wrap: Wrap | None = None
    ) -> Self:
        """Go on from a saved file, and from the orders and closes that its log has recorded since.

        A log that has been edited is refused. If its last rows are unfinished or gone, as after a power cut,
        or its file of checks is gone, the router warns and goes on.

        Whatever this release keeps beyond the one that saved the file is rebuilt from the saved counts, with
        a warning.

        Args:
            path: A file that `save` wrote. A log in its folder may have moved along with it.
            router: The router that was saved, or a retrained one of its class. One of another class starts
                afresh on the same market, with a warning.
            log: Where the log has moved to, or a new file in which it goes on. Save straight afterwards.
        """
        path = Path(path)
        state = FORMAT_1 | read_state(path)
        live = cls.__new__(cls)
        scenario = Scenario.from_dict(state["scenario"], str(path))
        start = Start(scenario, state["day"], state["level"])
        live._start(router, wrap, start, state["seed"], None, state["adapted"])
        live._recent = RecentOrders(**state["orders"])
        with _LOCK:
            live._tracker.restore(state["market"])
            live._driver.restore(state["router"])
            live._resume_log(state["log"], path, None if log is None else Path(log))
        return live

    def _resume_log(self, saved: dict[str, Any] | None, file: Path, given: Path | None) -> None:
        """The log is set last, so that what is taken in from it is not written again."""
        moved = given is not None and given.is_file() and given.stat().st_size > 0
        if saved:
            folder = file.resolve().parent
            if not (folder / saved["path"]).exists():  # the file has moved, and left a link
                folder = file.parent.resolve()
            log = DecisionLog(given if given and moved else folder / saved["path"], self.sellers)
            if log.path.is_file():
                for entry in log.resume(saved, folder):
                    self._repeat(entry)
                self._log = log
            elif given is None:
                raise InputError(
                    f"the log {log.path} is gone: pass `log=` with where it is now, or with a new file"
                )
        if given and not (saved and moved):
            self._log = DecisionLog.start(given, self.sellers, self.period)

    def _repeat(self, entry: Entry) -> None:
        """The router is asked again, so that its draws and memory move on. The logged seller stands."""
        if entry.closed < self.period:
            raise InputError(
                f"the log has a row that this router did not write, in period {entry.closed + 1}"
            )
        while self.period < entry.closed:  # release 1.2 logged no closes
            self.close_period()
        if entry.quantity:
            self._choose(entry.flags, entry.quantity)
            self._record(entry)
        else:
            self.close_period(entry.flags)

    def _choose(self, able: Bools | None, units: int) -> int:
        counts = self._tracker.counts[None]
        allowed = self._driver.with_room(self._everyone if able is None else able, counts, units)
        return int(self._driver.choose(self._tracker.observation[None], counts, allowed, self.period)[0])

    def _record(self, entry: Entry) -> None:
        self._tracker.record(entry.seller, entry.quantity, entry.flags)
        self._recent.add(entry.order, entry.seller)
