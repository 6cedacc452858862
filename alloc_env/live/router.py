"""Route real orders, one at a time."""

import os
import threading
from numbers import Real
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np

from alloc_env.live.arguments import Flags, check_names, flags, order_key, whole_units
from alloc_env.live.decision_log import DecisionLog, Entry
from alloc_env.live.dispatch import within_period
from alloc_env.live.driver import Driver
from alloc_env.live.recent_orders import RecentOrders
from alloc_env.live.saved_file import read_state, write_state
from alloc_env.live.start import last_level
from alloc_env.live.tracker import MarketTracker
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import InputError, whole_number
from alloc_env.task import Task
from alloc_env.wrappers.relay import Wrap

PathLike = str | os.PathLike[str]

REMEMBERED = 100_000
MOST_REMEMBERED = 10_000_000
FORMAT_1: dict[str, Any] = {"level": None, "adapted": False}  # what its files do not say

_TURN = threading.RLock()  # one for all routers, as each borrows the process's global generators


class LiveRouter:
    """Any router on a shop's real orders, for as long as it runs. See docs/live.md.

    A simulated market follows the real one, and gives the router the environment's observations. `log` names
    a new CSV file for the decisions. `fbp` is the sellers' real modes, and `day` today's place in the
    scenario's season. Where demand drifts, `level` is today's mean demand, by default that at the end of the
    trend. The latest `remember` order ids are known again. A call that fails changes nothing.
    """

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
        remember: int = REMEMBERED,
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
        self._start(router, wrap, scenario, seed, day, level, log, fbp, remember)

    def _start(
        self,
        router: Router,
        wrap: Wrap | None,
        scenario: Scenario,
        seed: int,
        day: int,
        level: float | None,
        log: PathLike | None = None,
        fbp: Flags | None = None,
        remember: int = REMEMBERED,
        adapted: bool = True,
    ) -> None:
        self.scenario = scenario
        self.seed = whole_number("seed", seed, least=0)
        for name, value, least, most in (
            ("seed", seed, 0, 2**32 - 1),
            ("day", day, 0, scenario.demand.cycle - 1),
            ("remember", remember, 1, MOST_REMEMBERED),
        ):
            if whole_number(name, value, least=least) > most:
                raise InputError(f"{name} should be at most {most:,}, got {value:,}")
        self.sellers = tuple(scenario.seller_names)
        check_names(self.sellers)
        self._numbers = {name: number for number, name in enumerate(self.sellers)}
        self._everyone = np.ones(scenario.n_sellers, bool)
        modes = None if fbp is None else flags("fbp", fbp, self._numbers, ~self._everyone)
        with _TURN:
            self._driver = Driver(router, wrap, scenario, self.seed, adapted)
        self._tracker = MarketTracker(scenario, self.seed, int(day), modes, level)
        self._recent = RecentOrders(remember)
        self._log = None if log is None else DecisionLog.start(Path(log), self.sellers, 0)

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
        with _TURN:
            counts = self._tracker.counts
            allowed = self._driver.with_room(self._everyone, counts, 1)
            return within_period(self._tracker.observation, counts, allowed)

    def route(self, order_id: str | int, quantity: int = 1, available: Flags | None = None) -> str:
        """The name of the seller who gets the whole order. A repeated id gets the same, and counts once.

        `available` is the names of those who can take it, a boolean for each seller, or a mapping by name.
        """
        with _TURN:
            order = order_key(order_id)
            able = None if available is None else flags("available", available, self._numbers, self._everyone)
            if (seller := self._recent.seller_of(order)) is not None:
                whole_units(quantity, 0)
                return self.sellers[seller]
            units = whole_units(quantity, self._tracker.counts.sum())
            if able is not None and not able.any():
                raise InputError(f"no seller is available for order {order!r:.60}")
            with self._driver.undone_on_error():
                entry = Entry(self.period, order, self._choose(able, units), units, able)
                if self._log:
                    self._log.append(entry)
            self._book(entry)
            return self.sellers[entry.seller]

    def close_period(self, fbp: Flags | None = None) -> None:
        """End the period, whether or not it had orders. `fbp` tells who is in FBP from now on.

        It takes the forms of `available`. Once modes have been given, they stay until they are given again.
        """
        with _TURN:
            tracker, driver = self._tracker, self._driver
            modes = None if fbp is None else flags("fbp", fbp, self._numbers, tracker.fbp)
            with driver.undone_on_error():
                driver.close(tracker.observation[None], self.period)
                if self._log:
                    self._log.append(Entry(self.period, flags=modes))
            tracker.close(modes, by_order=driver.env != "period")
            if tracker.starts_lap:
                driver.draws.renew_keys()

    def save(self, path: PathLike) -> None:
        """Replace the file in one step: after a crash it holds the old state or the new, whole."""
        with _TURN:
            path = Path(path)
            if self._log and self._log.is_at(path):
                raise InputError(f"{path} is the log, or its checks: save to another file")
            state: dict[str, Any] = {
                "scenario": self.scenario.model_dump(mode="json", exclude_none=True),
                "seed": self.seed,
                "day": self._tracker.start.day,
                "level": self._tracker.start.level,
                "adapted": self._driver.adapted,
                "market": self._tracker.state(),
                "router": self._driver.state(),
                "orders": self._recent.state(),
                "log": self._log and self._log.state(path.resolve().parent),
            }
            write_state(path, state)

    @classmethod
    def load(
        cls, path: PathLike, router: Router, *, log: PathLike | None = None, wrap: Wrap | None = None
    ) -> Self:
        """Go on from a saved file, and from the orders and closes that its log has recorded since.

        `log` is where the log has been moved to, or a new file in which it goes on.
        """
        path = Path(path)
        state = FORMAT_1 | read_state(path)
        live = cls.__new__(cls)
        scenario = Scenario.from_dict(state["scenario"], str(path))
        live._start(
            router, wrap, scenario, state["seed"], state["day"], state["level"], adapted=state["adapted"]
        )
        with _TURN:
            live._tracker.restore(state["market"])
            live._driver.restore(state["router"])
            live._recent.restore(state["orders"])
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
            self._book(entry)
        else:
            self.close_period(entry.flags)

    def _choose(self, able: Bools | None, units: int) -> int:
        counts = self._tracker.counts[None]
        allowed = self._driver.with_room(self._everyone if able is None else able, counts, units)
        return int(self._driver.choose(self._tracker.observation[None], counts, allowed, self.period)[0])

    def _book(self, entry: Entry) -> None:
        self._tracker.book(entry.seller, entry.quantity, entry.flags)
        self._recent.add(entry.order, entry.seller)
