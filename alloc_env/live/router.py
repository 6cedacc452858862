"""Route real orders, one at a time."""

import os
import threading
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np

from alloc_env.live.arguments import Flags, check_names, flags, order_key, whole_units
from alloc_env.live.decision_log import Decision, DecisionLog
from alloc_env.live.driver import Driver
from alloc_env.live.recent_orders import RecentOrders
from alloc_env.live.saved_file import read_state, write_state
from alloc_env.live.tracker import MarketTracker
from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import InputError, whole_number
from alloc_env.task import Task
from alloc_env.wrappers.relay import Wrap

PathLike = str | os.PathLike[str]

REMEMBERED = 100_000
MOST_REMEMBERED = 10_000_000

_TURN = threading.RLock()  # one for all routers, as each borrows the process's global generators


class LiveRouter:
    """Any router on a shop's real orders, for as long as it runs. See docs/live.md.

    A simulated market follows the real one, and gives the router the environment's observations. `log` names
    a new CSV file for the decisions. `fbp` is the sellers' real modes, and `day` today's place in the
    scenario's season. The latest `remember` order ids are known again. A call that fails changes nothing.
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
        remember: int = REMEMBERED,
        wrap: Wrap | None = None,
        **parts: Unpack[Parts],
    ) -> None:
        scenario = load_scenario(scenario, **parts)
        Task(scenario, "period").check_capacities()  # a saved router goes on without this check
        self._start(router, wrap, scenario, seed, day, log, fbp, remember)

    def _start(
        self,
        router: Router,
        wrap: Wrap | None,
        scenario: Scenario,
        seed: int,
        day: int,
        log: PathLike | None = None,
        fbp: Flags | None = None,
        remember: int = REMEMBERED,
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
        self._capacities = scenario.capacities
        self._everyone = np.ones(scenario.n_sellers, bool)
        modes = None if fbp is None else flags("fbp", fbp, self._numbers, ~self._everyone)
        with _TURN:
            self._driver = Driver(router, wrap, scenario, self.seed)
        self._tracker = MarketTracker(scenario, self.seed, int(day), modes)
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
            return self._tracker.observation(self._with_room(self._everyone, 1))

    def route(self, order_id: str | int, quantity: int = 1, available: Flags | None = None) -> str:
        """The name of the seller who gets the whole order. A repeated id gets the same, and counts once.

        `available` is the names of those who can take it, a boolean for each seller, or a mapping by name.
        """
        with _TURN:
            order = order_key(order_id)
            able = self._everyone
            if available is not None:
                able = flags("available", available, self._numbers, able)
            if (seller := self._recent.seller_of(order)) is not None:
                whole_units(quantity, 0)
                return self.sellers[seller]
            units = whole_units(quantity, self._tracker.counts.sum())
            if not able.any():
                raise InputError(f"no seller is available for order {order!r:.60}")
            with self._driver.undone_on_error():
                decision = Decision(self.period, order, self._choose(able, units), units)
                if self._log:
                    self._log.append(decision)
            self._book(decision)
            return self.sellers[decision.seller]

    def close_period(self, fbp: Flags | None = None) -> None:
        """End the period, whether or not it had orders. `fbp` tells who is in FBP from now on.

        It takes the forms of `available`. Once modes have been given, they stay until they are given again.
        """
        with _TURN:
            tracker, driver = self._tracker, self._driver
            modes = None if fbp is None else flags("fbp", fbp, self._numbers, tracker.fbp)
            with driver.undone_on_error():
                driver.close(tracker.observation(self._everyone), self.period)
            tracker.close(modes, by_order=driver.env != "period")
            if tracker.starts_lap:
                driver.draws.renew_keys()

    def save(self, path: PathLike) -> None:
        """Replace the file in one step: after a crash it holds the old state or the new, whole."""
        with _TURN:
            path = Path(path)
            if self._log and path.exists() and path.samefile(self._log.path):
                raise InputError(f"{path} is the log: save to another file")
            state: dict[str, Any] = {
                "scenario": self.scenario.model_dump(mode="json", exclude_none=True),
                "seed": self.seed,
                "day": self._tracker.day,
                "market": self._tracker.state(),
                "router": self._driver.state(),
                "orders": self._recent.state(),
                "log": self._log and self._log.state(path.parent),
            }
            write_state(path, state)

    @classmethod
    def load(
        cls, path: PathLike, router: Router, *, log: PathLike | None = None, wrap: Wrap | None = None
    ) -> Self:
        """Go on from a saved file, and from the orders that its log has recorded since.

        `log` is where the log has been moved to, or a new file in which it goes on.
        """
        path = Path(path)
        state = read_state(path)
        live = cls.__new__(cls)
        live._start(
            router, wrap, Scenario.from_dict(state["scenario"], str(path)), state["seed"], state["day"]
        )
        with _TURN:
            live._tracker.restore(state["market"])
            live._driver.restore(state["router"])
            live._recent.restore(state["orders"])
            live._resume_log(state["log"], path.parent, None if log is None else Path(log))
        return live

    def _resume_log(self, saved: dict[str, Any] | None, folder: Path, given: Path | None) -> None:
        moved = given is not None and given.is_file() and given.stat().st_size > 0
        if saved:
            path = given if given and moved else folder / saved["path"]
            if path.is_file():
                self._log = DecisionLog.resumed(path, self.sellers, saved)
                for decision in self._log.unsaved(self.period):
                    self._repeat(decision)
            elif given is None:
                raise InputError(
                    f"the log {path} is gone: pass `log=` with where it is now, or with a new file"
                )
        if given and not (saved and moved):
            self._log = DecisionLog.start(given, self.sellers, self.period)

    def _repeat(self, decision: Decision) -> None:
        """The router is asked again, so that its draws and memory move on. The logged seller stands."""
        while self.period < decision.closed:
            self.close_period()
        self._choose(self._everyone, decision.quantity)
        self._book(decision)

    def _choose(self, able: Bools, units: int) -> int:
        allowed, tracker = self._with_room(able, units), self._tracker
        return self._driver.choose(tracker.observation(allowed), tracker.counts, allowed, self.period)

    def _with_room(self, able: Bools, units: int) -> Bools:
        """Those whose capacity holds the order. If none does, all who are able take orders past it."""
        fitting: Bools = able & (self._tracker.counts + units <= self._capacities)
        return fitting if fitting.any() else able

    def _book(self, decision: Decision) -> None:
        self._tracker.counts[decision.seller] += decision.quantity
        self._recent.add(decision.order, decision.seller)
