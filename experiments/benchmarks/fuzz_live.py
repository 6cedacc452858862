"""A shop that calls a `LiveRouter` at random, and keeps records of its own to check it by."""

import csv
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from alloc_env.live.router import LiveRouter
from alloc_env.observation import Observation
from alloc_env.router import Router
from alloc_env.scenarios.limits import MAX_DEMAND
from alloc_env.steering.helm import action_space
from alloc_env.steering.router import SteeringRouter
from alloc_env.task import Task
from baselines import Feedback, Lots, Random
from experiments.benchmarks.fuzz_scenarios import with_enough_capacity

LONGEST_EPISODE = 120  # periods, so that the clock goes round many laps
REMEMBERED = 50  # ids, so that their ring does too
BETWEEN_SAVES = 300  # calls, on average
SIDE_BY_SIDE = 20  # calls that a router takes beside the one that was loaded from its file


class FuzzedShop:
    def __init__(self, task: Task, rng: np.random.Generator) -> None:
        periods = min(task.scenario.episode.periods, int(rng.integers(1, LONGEST_EPISODE)))
        self.scenario = scenario = with_enough_capacity(task.scenario.replace(episode={"periods": periods}))
        self.rng = rng
        self.env = task.env
        self.space = task.observation_space
        self.kind = rng.integers(4)  # of its router
        self.strength = int(rng.integers(1, 20))
        self.names = scenario.seller_names
        self.capacities = scenario.capacities
        self.closing = rng.uniform(0.05, 0.7)
        self.tells_modes = rng.random() < 0.5
        self.closed = 0
        self.counts = np.zeros(scenario.n_sellers)
        self.rows: list[list[str]] = []  # what the logs should hold
        self.routers: list[LiveRouter] = []  # the last is the one that goes on
        self.faults: set[str] = set()

    def run(self, calls: int) -> list[str]:
        """What went wrong in that many orders and closes, across saves, and in a restart at the end."""
        rng = self.rng
        scenario = self.scenario
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "shop.live")
            logs = [Path(folder, "0.csv")]
            options: dict[str, Any] = {"day": rng.integers(scenario.demand.cycle), "remember": REMEMBERED}
            self.routers = [
                LiveRouter(self._router(), scenario, int(rng.integers(2**32)), log=logs[0], **options)
            ]
            self.routers[0].save(file)
            saved = -SIDE_BY_SIDE
            logged = list[list[str]]()
            for call in range(calls):
                if call - saved == SIDE_BY_SIDE:
                    del self.routers[:-1]
                if len(self.routers) == 1 and rng.random() < 1 / BETWEEN_SAVES:
                    saved = call
                    logged = logged + _orders_in(logs[-1])
                    logs.append(Path(folder, f"{len(logs)}.csv"))
                    self.routers[0].save(file)
                    self.routers.append(LiveRouter.load(file, self._router(), log=logs[-1]))
                    self.routers[-1].save(file)
                if (
                    call < calls - 1 and rng.random() < self.closing
                ):  # a log records no close after its last order
                    self._close()
                elif call < calls - 1 and self.rows and rng.random() < 0.05:
                    self._repeat()
                else:
                    self._order()
                self._compare()
            self._expect(logged + _orders_in(logs[-1]) == self.rows, "the log differs from the decisions")
            restarted = LiveRouter.load(file, self._router())
            self._expect(
                self._has_counts(restarted), "a restart loses orders that were logged after the save"
            )
        return sorted(self.faults)

    def _router(self) -> Router:
        scenario = self.scenario
        env = self.env
        by_order = self.env == "order"
        if self.kind == 0:
            return Random(scenario, env=env)
        if self.kind == 1:
            (width,) = action_space(by_order).shape
            return SteeringRouter(
                lambda features: np.sin(self.strength * features[:, :width]), scenario, env=env, lots=by_order
            )
        if self.kind == 2 and by_order:
            return Lots(scenario, self.strength)
        return Feedback(scenario, self.strength * scenario.sigma_lb, env=env)

    def _order(self) -> None:
        rng = self.rng
        order = f"order {len(self.rows)}"
        usual = self.scenario.demand.mean * self.closing * rng.choice([0, 1, 1, 1, 30])
        units = 1 + int(min(rng.exponential(usual), (MAX_DEMAND - self.counts.sum()) / 4))
        able = rng.random(len(self.names)) < rng.choice([1, 1, 0.7, 0])
        able[rng.integers(len(able))] = True
        name = self._agreed([live.route(order, units, able) for live in self.routers])
        seller = self.names.index(name)
        fitting = able & (self.counts + units <= self.capacities)
        self._expect(able[seller], "an order goes to a seller who is not available")
        self._expect(
            fitting[seller] or not fitting.any(), "a capacity is passed while another seller has room"
        )
        self.counts[seller] += units
        self.rows.append([str(self.closed + 1), order, name, str(units)])

    def _repeat(self) -> None:
        _, order, name, _ = self.rows[-1 - self.rng.integers(min(len(self.rows), REMEMBERED))]
        again = self._agreed([live.route(order) for live in self.routers])
        self._expect(again == name, "a repeated order gets another seller")

    def _close(self) -> None:
        modes = (
            self.rng.random(len(self.names)) < 0.5 if self.tells_modes and self.rng.random() < 0.05 else None
        )
        for live in self.routers:
            live.close_period(modes)
        view = Observation(self.routers[-1].observation)
        self._expect((view.last_allocation == np.float32(self.counts)).all(), "a closed period loses orders")
        self._expect(
            modes is None or (view.fbp == modes).all(), "sellers are not in the modes that were given"
        )
        self.closed = self.closed + 1
        self.counts = np.zeros(len(self.names))

    def _compare(self) -> None:
        live = self.routers[-1]
        seen = self._agreed([each.observation for each in self.routers])
        self._expect(self._has_counts(live), "orders are lost, or counted twice")
        inside = ((self.space.low <= seen) & (seen <= self.space.high)).all()
        self._expect(inside, "an observation is out of range")

    def _has_counts(self, live: LiveRouter) -> bool:
        return live.period == self.closed and list(live.counts.values()) == self.counts.tolist()

    def _agreed(self, results: list[Any]) -> Any:
        same = len(results) == 1 or np.array_equal(*results)
        self._expect(same, "a router that was saved and loaded goes on otherwise")
        return results[-1]

    def _expect(self, holds: object, fault: str) -> None:
        if not holds:
            self.faults.add(fault)


def _orders_in(log: Path) -> list[list[str]]:
    """A log's rows, less its header and those that only name a seller."""
    with log.open(encoding="utf-8-sig", newline="") as file:
        return [row for row in list(csv.reader(file))[1:] if row[1]]
