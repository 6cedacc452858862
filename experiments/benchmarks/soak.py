"""Play random and extreme actions in random markets, and check that every order and unit is accounted for."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from alloc_env.observation import Observation
from alloc_env.simulation.batch import History, Simulation
from alloc_env.simulation.demand_alone import play_demand
from alloc_env.steering import helm
from alloc_env.steering.envs import SteeredSimulation
from alloc_env.support.arrays import Bools, Observations
from alloc_env.support.errors import whole_number
from alloc_env.support.progress import Progress, silent
from alloc_env.task import Task
from experiments.benchmarks.balances import faults_in
from experiments.benchmarks.wild_markets import wild_task
from experiments.benchmarks.wild_shops import WildShop

COPIES = 16
ORDERS, PERIODS, REVIEWS = 3000, 1000, 150  # the steps of each copy in one market, by what a step is
CALLS = 1500  # to a live router, in one market
MOST_FAULTS = 100  # at which the run gives up
TURNS = ("routing", "steering", "live", *["routing"] * 5)  # how the markets are played, one after another
WAYS = ("by order", "by period", "signed", "steering", "live")  # each step is of one
FEATURES = ("adaptive sellers", "outside sellers", "count demand", "own demand")  # of simulated markets


@dataclass(frozen=True)
class SoakResult:
    steps: int
    scenarios: int
    episodes: int  # finished or not
    periods: int
    faults: tuple[str, ...]
    steps_by_kind: dict[str, int]  # for each of WAYS and FEATURES

    @property
    def ok(self) -> bool:
        return not self.faults


class Episode(NamedTuple):
    steps: int
    periods: int
    faults: list[str]


def soak(steps: int = 10_000_000, seed: int = 0, progress: Progress = silent) -> SoakResult:
    """Take at least `steps` steps. Market k of a fault is `wild_task(default_rng([seed, k]))`."""
    steps, seed = whole_number("steps", steps, least=1), whole_number("seed", seed, least=0)
    taken = number = episodes = periods = 0
    by_kind, faults = Counter(dict.fromkeys((*WAYS, *FEATURES), 0)), list[str]()
    while taken < steps and len(faults) < MOST_FAULTS:
        progress("soaking", taken / steps)
        rng, turn = np.random.default_rng([seed, number]), TURNS[number % len(TURNS)]
        task, found = wild_task(rng), set[str]()
        kinds = _kinds_of(task, turn)
        try:
            for episode in _episodes(task, turn, rng):
                taken, episodes, periods = taken + episode.steps, episodes + 1, periods + episode.periods
                by_kind.update(dict.fromkeys(kinds, episode.steps))
                found.update(episode.faults)
        except Exception as error:
            found.add(f"{turn} raised {error!r:.200}")
        faults += [f"market {number}: {fault}" for fault in sorted(found)]
        number += 1
    progress("soaked", 1.0)
    return SoakResult(taken, number, episodes, periods, tuple(faults), dict(by_kind))


def _kinds_of(task: Task, turn: str) -> list[str]:
    if turn == "live":  # where neither a user's code nor the scenario's demand is played
        return [turn]
    scenario, way = task.scenario, "signed" if task.signed else f"by {task.env}"
    outside = np.array([seller.policy is not None for seller in scenario.sellers])
    adaptive = (np.array(scenario.traits("forecaster")) == "adaptive") & ~outside
    present = (adaptive.any(), outside.any(), scenario.demand.distribution, scenario.demand.draw)
    return [
        way if turn == "routing" else turn,
        *(name for name, has in zip(FEATURES, present, strict=True) if has),
    ]


def _episodes(task: Task, turn: str, rng: np.random.Generator) -> Iterator[Episode]:
    if turn == "live":
        shop = WildShop(task, rng)
        faults = shop.run(CALLS)
        yield Episode(CALLS, shop.closed, faults)
    else:
        yield from simulated_episodes(task, rng, steered=turn == "steering")


def simulated_episodes(task: Task, rng: np.random.Generator, steered: bool) -> Iterator[Episode]:
    """The episodes of all copies. The last ones are cut short."""
    simulation = (SteeredSimulation if steered else Simulation)(task, COPIES, record=True)
    seen = helm.observation_space() if steered else task.observation_space
    if steered:
        script = _actions(helm.action_space(task.per_order), REVIEWS, rng)
    else:
        script = _actions(task.action_space, ORDERS if task.per_order else PERIODS, rng)
    first_seed = int(rng.integers(2**62))
    demand = dict(enumerate(play_demand(task.scenario, COPIES, first_seed)))  # of each copy's first episode
    simulation.seed(range(first_seed, first_seed + COPIES))
    taken, money, sane = np.zeros(COPIES, int), np.zeros(COPIES), _within(seen, simulation.reset())
    for step, actions in enumerate(script, start=1):
        outcome = simulation.step(actions)
        taken += 1
        money += outcome.payoff - outcome.fine if steered else outcome.reward
        sane &= _within(seen, outcome.observations)
        sane &= np.isfinite(outcome.reward + outcome.cost) & (outcome.cost >= 0)
        if not (over := outcome.terminated | outcome.truncated | (step == len(script))).any():
            continue
        for copy in np.flatnonzero(over).tolist():
            history = simulation.history(copy)
            broken = faults_in(task, history, money[copy], demand.pop(copy, None))
            if taken[copy] != _steps_for(task, steered, history, outcome.observations[copy]):
                broken.append("a step is lost, or taken twice")
            if not sane[copy]:
                broken.append("an observation, reward or cost is out of range")
            yield Episode(int(taken[copy]), len(history["demand"]), broken)
        taken[over], money[over] = 0, 0
        sane[over] = _within(seen, simulation.reset(over))[over]


def _steps_for(task: Task, steered: bool, history: History, last: Observations) -> float:
    """By order, an episode without any still takes one step."""
    if steered:
        return -(-len(history["demand"]) // task.scenario.behaviour.review_interval)
    if task.per_order:
        return float(max(history["demand"].sum() + Observation(last).routed, 1))
    return len(history["demand"])


def _within(space: Box, observations: Observations) -> Bools:
    return np.asarray(((space.low <= observations) & (observations <= space.high)).all(axis=1))


def _actions(space: Any, steps: int, rng: np.random.Generator) -> NDArray[Any]:
    """[steps, COPIES] actions. A copy draws anew each step, now and then, or never; some only at corners."""
    hold = rng.choice([1, 1, 30, steps], COPIES)
    if isinstance(space, Box):
        draws: NDArray[Any] = rng.uniform(-1, 1, (steps, COPIES, *space.shape))
        draws[:, 0::4] = np.sign(draws[:, 0::4])
        draws[:, 1::4] = np.where(draws[:, 1::4] == draws[:, 1::4].max(axis=2, keepdims=True), 1.0, -1.0)
        draws[:, 2::4] *= rng.choice([0.0, 1e-9, 1e-3], (COPIES // 4, 1))
    else:
        draws = rng.integers(space.n, size=(steps, COPIES))
    held: NDArray[Any] = draws[np.arange(steps)[:, None] // hold * hold, np.arange(COPIES)]
    return held
