"""Play random and extreme actions in random markets, and check that every order and unit is accounted for."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.observation import Observation
from alloc_env.simulation.batch import History, Simulation
from alloc_env.support.errors import whole_number
from alloc_env.support.progress import Progress, silent
from alloc_env.task import Task
from experiments.benchmarks.balances import faults_in
from experiments.benchmarks.wild_markets import wild_task

COPIES = 16
STEPS = 1000  # of each copy, in one market


@dataclass(frozen=True)
class SoakResult:
    steps: int
    scenarios: int
    episodes: int  # finished or not
    periods: int
    faults: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.faults


def soak(steps: int = 10_000_000, seed: int = 0, progress: Progress = silent) -> SoakResult:
    """Take at least `steps` steps. Market k of a fault is `wild_task(default_rng([seed, k]))`."""
    steps, seed = whole_number("steps", steps, least=1), whole_number("seed", seed, least=0)
    scenarios, episodes, periods = -(-steps // (COPIES * STEPS)), 0, 0
    faults: list[str] = []
    for number in range(scenarios):
        progress("soaking", number / scenarios)
        rng = np.random.default_rng([seed, number])
        found: set[str] = set()
        for history, broken in _episodes(wild_task(rng), rng):
            episodes, periods = episodes + 1, periods + len(history["demand"])
            found.update(broken)
        faults += [f"market {number}: {fault}" for fault in sorted(found)]
    progress("soaked", 1.0)
    return SoakResult(scenarios * COPIES * STEPS, scenarios, episodes, periods, tuple(faults))


def _episodes(task: Task, rng: np.random.Generator) -> Iterator[tuple[History, list[str]]]:
    """Each episode's history, with what is wrong with it. The last ones are cut short."""
    simulation, space = Simulation(task, COPIES, record=True), task.observation_space
    simulation.seed(rng.integers(2**63, size=COPIES).tolist())
    simulation.reset()
    taken, reward, sane = np.zeros(COPIES), np.zeros(COPIES), np.ones(COPIES, bool)
    for step, actions in enumerate(_actions(task, rng), start=1):
        outcome = simulation.step(actions)
        taken, reward = taken + 1, reward + outcome.reward
        sane &= ((space.low <= outcome.observations) & (outcome.observations <= space.high)).all(axis=1)
        sane &= np.isfinite(outcome.cost) & (outcome.cost >= 0)
        if not (over := outcome.terminated | outcome.truncated | (step == STEPS)).any():
            continue
        for copy in np.flatnonzero(over).tolist():
            history = simulation.history(copy)
            broken = faults_in(task, history, reward[copy])
            orders = history["demand"].sum() + Observation(outcome.observations[copy]).routed
            # An episode without any order still takes one step.
            if task.per_order and taken[copy] != max(orders, 1):
                broken.append("steps and orders differ")
            if not sane[copy]:
                broken.append("an observation or cost is out of range")
            yield history, broken
        taken[over], reward[over], sane[over] = 0, 0, True
        simulation.reset(over)


def _actions(task: Task, rng: np.random.Generator) -> NDArray[Any]:
    """[STEPS, COPIES] actions. A copy draws anew each step, now and then, or never; some only at corners."""
    n_sellers, hold = task.scenario.n_sellers, rng.choice([1, 1, 30, STEPS], COPIES)
    if task.per_order:
        draws: NDArray[Any] = rng.integers(n_sellers, size=(STEPS, COPIES))
    else:
        draws = rng.uniform(-1, 1, (STEPS, COPIES, n_sellers))
        draws[:, 0::4] = np.sign(draws[:, 0::4])
        draws[:, 1::4] = np.where(draws[:, 1::4] == draws[:, 1::4].max(axis=2, keepdims=True), 1.0, -1.0)
        draws[:, 2::4] *= rng.choice([0.0, 1e-9, 1e-3], (COPIES // 4, 1))
    held: NDArray[Any] = draws[np.arange(STEPS)[:, None] // hold * hold, np.arange(COPIES)]
    return held
