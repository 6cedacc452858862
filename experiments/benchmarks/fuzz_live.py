"""A shop that calls a `LiveRouter` at random, and keeps records of its own to check it by."""

import csv
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from alloc_env.live.router import LiveRouter
from alloc_env.observation import Observation
from alloc_env.router import Router
from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.support.errors import InputError
from alloc_env.task import Task

REMEMBERED = 50  # ids, so that their ring is overwritten many times
BETWEEN_RESTARTS = 150  # calls, on average. Half of them follow a save.
DIVERGED = "a router that was saved and loaded goes on otherwise"


class FuzzedShop:
    """Each call goes to `live`, which is restarted now and then, and to `twin`, which never is."""

    def __init__(self, task: Task, make_router: Callable[[], Router], rng: np.random.Generator) -> None:
        self.task = task
        self.rng = rng
        self.make_router = make_router
        self.closing = rng.uniform(0.05, 0.7)  # the chance that a call closes the period
        self.telling = rng.choice([0, 0.05])  # the chance that a close gives sellers' modes
        self.leaving = rng.choice([0, 0.05])  # the chance that a seller leaves or comes back at a close
        self.closed = 0
        self.away = np.zeros(task.scenario.n_sellers, bool)
        self.leads = np.zeros(len(self.away))  # units, less its part of the orders that it could take
        self.complete = True  # whether all sellers have been available in this period
        self.counts = np.zeros(task.scenario.n_sellers)
        self.rows: list[list[str]] = []  # what the log should hold
        self.faults: set[str] = set()

    def run(self, calls: int) -> set[str]:
        """What went wrong in that many orders and closes, across restarts, and with an edited log."""
        rng = self.rng
        scenario = self.task.scenario
        router = self.make_router
        day = int(rng.integers(scenario.demand.cycle))
        start = partial(
            LiveRouter, scenario=scenario, seed=int(rng.integers(2**32)), day=day, remember=REMEMBERED
        )
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "shop.live")
            log = Path(folder, "log.csv")
            self.twin = start(router())
            self.live = start(router(), log=log)
            for call in range(calls - 1):
                if call == 0 or rng.random() < 1 / BETWEEN_RESTARTS:
                    if call == 0 or rng.random() < 0.5:
                        self.live.save(file)
                    self.live = LiveRouter.load(file, router())
                if rng.random() < self.closing:
                    self._close()
                elif self.rows and rng.random() < 0.1:
                    self._repeat()
                else:
                    self._order()
                seen = self.live.observation
                self._expect((seen == self.twin.observation).all(), DIVERGED)
                self._expect(seen in self.task.observation_space, "an observation is out of range")
                self._expect(self._has_counts(self.live), "orders are lost, or counted twice")
            self._order()
            _, *rows = csv.reader(log.read_text("utf-8-sig").splitlines())
            orders = [row for row in rows if row[1]]  # the others name a seller, or close a period
            self._expect(orders == self.rows, "the log differs from the decisions")
            restarted = LiveRouter.load(file, router())
            self._expect(self._has_counts(restarted), "a restart loses what was logged after the save")
            text = log.read_bytes()
            for at in rng.integers(len(text) - 1, size=2):
                log.write_bytes(text[:at] + bytes([text[at] ^ 1]) + text[at + 1 :])
                with suppress(InputError):
                    LiveRouter.load(file, router())
                    self.faults.add("an edited log is accepted")
                self.live.save(file)  # so that the next edit is before the save
        return self.faults

    def _order(self) -> None:
        rng = self.rng
        scenario = self.task.scenario
        order = f"order {len(self.rows)}"
        usual = scenario.demand.mean * self.closing * rng.choice([0, 1, 1, 1, 30])
        units = 1 + int(min(rng.exponential(usual), (MAX_DEMAND - self.counts.sum()) / 4))
        able = ~self.away & (rng.random(scenario.n_sellers) < rng.choice([1, 1, 1, 1, 0.7, 0]))
        able[rng.integers(scenario.n_sellers)] = True
        name = self.live.route(order, units, able)
        self._expect(name == self.twin.route(order, units, able), DIVERGED)
        seller = self.live.sellers.index(name)
        fitting = able & (self.counts + units <= scenario.capacities)
        self._expect(able[seller], "an order goes to a seller who is not available")
        self._expect(
            fitting[seller] or not fitting.any(), "a capacity is passed while another seller has room"
        )
        self.counts[seller] += units
        self.leads -= units * able / able.sum()
        self.leads[seller] += units
        self.complete &= able.all()
        self.rows.append([str(self.closed + 1), order, name, str(units)])

    def _repeat(self) -> None:
        """It changes nothing, so the twin is spared it."""
        _, order, name, _ = self.rng.choice(self.rows[-REMEMBERED:])
        self._expect(self.live.route(order) == name, "a repeated order gets another seller")

    def _close(self) -> None:
        modes = self.rng.random(len(self.counts)) < 0.5 if self.rng.random() < self.telling else None
        self.live.close_period(modes)
        self.twin.close_period(modes)
        view = Observation(self.live.observation)
        same = (view.last_allocation == np.float32(self.counts)).all()
        self._expect(same or not self.complete, "a closed period loses orders")
        scenario = self.task.scenario
        if self.closed + 1 < scenario.episode.periods and not (
            scenario.has_capacities or scenario.audit.least_share
        ):
            tolerance = 1e-5 * (1 + abs(self.leads).max())
            self._expect(abs(view.lead - self.leads).max() < tolerance, "a lead counts an absence")
        self._expect(
            modes is None or (view.fbp == modes).all(), "sellers are not in the modes that were given"
        )
        self.closed += 1
        self.counts[:] = 0
        self.away ^= self.rng.random(len(self.away)) < self.leaving
        self.complete = True

    def _has_counts(self, live: LiveRouter) -> bool:
        return live.period == self.closed and list(live.counts.values()) == self.counts.tolist()

    def _expect(self, holds: object, fault: str) -> None:
        if not holds:
            self.faults.add(fault)
