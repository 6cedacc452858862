"""The endurance run: play random markets, and check that every order, unit and payment is accounted for.

Markets take turns at being played by random and extreme actions, by the same under `for_learning` or in
Steering-v0, by a router with random settings, and by such a router in a `LiveRouter`. A fault is a crash, a
NaN, an observation outside its space, or a broken check of this file, `balances.py` or `fuzz_live.py`.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from alloc_env.demand.remarks import DemandWarning
from alloc_env.observation import Observation
from alloc_env.rollout import Actor, quickest_task
from alloc_env.router import TaskRouter
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History, play_demand
from alloc_env.simulation.draws import market_in_play
from alloc_env.support.progress import Progress, silent
from alloc_env.task import Task
from alloc_env.wrappers import for_learning
from experiments.benchmarks.balances import agree, faults_in
from experiments.benchmarks.fuzz_live import FuzzedShop
from experiments.benchmarks.fuzz_routers import ROUTERS, fuzzed_router
from experiments.benchmarks.fuzz_scenarios import fuzzed_task

COPIES = 16
ORDERS = 3000  # steps of each copy in one market, by order
PERIODS = 1000  # by period
REVIEWS = 150  # steering
CALLS = 1500  # to a live router, in one market
MOST_FAULTS = 100  # at which the run gives up
LONGEST_LIVE = 120  # periods in an episode, so that a live router's clock wraps around many times

SHAPINGS = {"best-response shaping": False, "default shaping": None}  # `theory` of `for_learning`
TURNS = ("random actions", "steering", "live", "router", *SHAPINGS, "router", "live", "random actions")
WAYS = ("by order", "by period", "signed", "steering", "live")  # each step is of one
TRACKED: dict[str, Callable[[Scenario], object]] = {  # the features that a live router plays too
    "normal-rule sellers": lambda scenario: (
        ("autoregressive", "normal")
        in zip(scenario.traits("forecaster"), scenario.traits("stock_rule"), strict=True)
    ),
    "informed sellers": lambda scenario: scenario.has_informed_sellers,
    "adaptive sellers": lambda scenario: scenario.has_adaptive_sellers,
    "own records": lambda scenario: scenario.platform.sees_own_records,
}
FEATURES: dict[str, Callable[[Scenario], object]] = {
    **TRACKED,
    "outside sellers": lambda scenario: "sellers" in scenario.user_code,
    "count demand": lambda scenario: scenario.demand.distribution,
    "own demand": lambda scenario: scenario.demand.draw,
    "seller weight": lambda scenario: scenario.platform.seller_weight,
    "another fine": lambda scenario: scenario.audit.enabled and scenario.audit.fine != 1,
    "audit of autocovariances": lambda scenario: _is_audited(scenario) and scenario.audit.autocovariances,
    "audit of distributions": lambda scenario: _is_audited(scenario) and scenario.audit.distribution,
}
SELLER_LEFT = "last step, as a seller left"
FINED = "step with a fine"
KINDS = (
    *WAYS,
    *FEATURES,
    SELLER_LEFT,
    FINED,
    *SHAPINGS,
    *ROUTERS,
    *(f"live, {kind}" for kind in (*TRACKED, *ROUTERS)),
)


@dataclass
class SoakResult:
    steps: int
    scenarios: int
    faults: list[str]
    steps_by_kind: dict[str, int]  # for each of KINDS


def soak(steps: int, progress: Progress = silent) -> SoakResult:
    """Take at least `steps` steps. `play_market(k)` repeats market k of a fault."""
    result = SoakResult(0, 0, [], dict.fromkeys(KINDS, 0))
    while result.steps < steps and len(result.faults) < MOST_FAULTS:
        progress("soak", result.steps / steps)
        try:
            counts, faults = play_market(result.scenarios)
        except Exception as error:
            counts = {}
            faults = {f"raised {error!r:.200}"}
        for kind, count in counts.items():
            result.steps_by_kind[kind] += count
        result.steps = sum(result.steps_by_kind[way] for way in WAYS)
        result.faults += [f"market {result.scenarios}: {fault}" for fault in sorted(faults)]
        result.scenarios += 1
    progress("soak", 1.0)
    return result


def play_market(number: int) -> tuple[dict[str, int], set[str]]:
    """The steps of each kind, and the faults."""
    rng = np.random.default_rng([0, number])
    turn = TURNS[number % len(TURNS)]
    if turn == "live":
        task = replace(fuzzed_task(rng, LONGEST_LIVE), allocation="orders")
        name, make_router = fuzzed_router(task, rng)
        kinds = [f"live, {kind}" for kind in TRACKED if TRACKED[kind](task.scenario)]
        faults = FuzzedShop(task, make_router, rng).run(CALLS)
        return dict.fromkeys(["live", f"live, {name}", *kinds], CALLS), faults
    task = fuzzed_task(rng)
    kinds = [kind for kind in FEATURES if FEATURES[kind](task.scenario)]
    router = None
    if turn == "router":
        name, make_router = fuzzed_router(task, rng)
        router = make_router()
        router.set_random_seed(number)
        kinds.append(name)
        if rng.random() < 0.5:
            task = quickest_task(task, router)
    kinds += [turn] if turn in SHAPINGS else []
    kinds.append(turn if turn == "steering" else "signed" if task.signed else f"by {task.env}")
    market = SimulatedMarket(task, turn, router)
    faults = market.run(rng)
    return dict.fromkeys(kinds, COPIES * market.steps) | market.events, faults


def _is_audited(scenario: Scenario) -> bool:
    return scenario.audit.enabled and not scenario.audit.rule


class SimulatedMarket:
    """Copies of one market in a vector environment, with sums of what each copy's steps have returned."""

    def __init__(self, task: Task, turn: str, router: TaskRouter | None = None) -> None:
        self.task = task
        self.steered = turn == "steering"
        self.plain_reward = not self.steered and turn not in SHAPINGS
        self.steps = REVIEWS if self.steered else ORDERS if task.per_order else PERIODS
        name = "Steering" if self.steered else f"{task.env.title()}Routing"
        options: dict[str, Any] = {"env": task.env} if self.steered else {}
        with warnings.catch_warnings(action="ignore", category=DemandWarning):
            bare: Any = gym.make_vec(
                f"AllocEnv/{name}-v0",
                COPIES,
                scenario=task.scenario,
                allocation=task.allocation,
                autoreset_mode="Disabled",
                record=True,
                **options,
            )
        self.simulation = bare.simulation
        self.env: Any = for_learning(bare, theory=SHAPINGS[turn]) if turn in SHAPINGS else bare
        self.actor = Actor(self.simulation, router) if router else None
        self.events = {SELLER_LEFT: 0, FINED: 0}

    def run(self, rng: np.random.Generator) -> set[str]:
        """The faults in the episodes of all copies. The last ones are cut short."""
        env = self.env
        world = self.simulation.world
        scenario = self.task.scenario
        first_seed = int(rng.integers(2**62))
        demand = dict(enumerate(play_demand(scenario, COPIES, first_seed)))  # of each copy's first episode
        taken = np.zeros(COPIES)
        money = np.zeros(COPIES)
        profit = np.zeros(COPIES)
        faults = set[str]()
        over = np.ones(COPIES, bool)
        observations, _ = env.reset(seed=first_seed)
        in_range = observations in env.observation_space
        for step, scripted in enumerate(_actions(env.single_action_space, self.steps, rng), start=1):
            seen = world.observations.copy()
            actions = self.actor(observations, over) if self.actor else scripted
            observations, reward, terminated, truncated, info = env.step(actions)
            taken += 1
            profit += info["seller_profit"]
            weighted = scenario.platform.seller_weight * info["seller_profit"]
            money += reward if self.plain_reward else info["payoff"] - info["fine"] + weighted
            in_range &= observations in env.observation_space
            in_range &= all(np.isfinite(reward + info["cost"]) & (info["cost"] >= 0))
            self.events[SELLER_LEFT] += int(terminated.sum())
            self.events[FINED] += int(np.count_nonzero(info["fine"]))
            over = terminated | truncated | (step == self.steps)
            for copy in np.flatnonzero(over).tolist():
                history = self.simulation.history(copy)
                task = replace(self.task, scenario=market_in_play(scenario, world, copy))
                faults.update(faults_in(task, history, money[copy], demand.pop(copy, None)))
                if taken[copy] != self._steps_for(history, copy):
                    faults.add("a step is lost, or taken twice")
                if not agree(profit[copy], history["profit"].sum(), np.abs(history["profit"]).sum()):
                    faults.add("`seller_profit` is not the sum of sellers' profits")
                if info["seller_left"][copy] != (terminated[copy] and self._may_leave(history)):
                    faults.add("`seller_left` is wrong, or comes between reviews")
                if not (self.steered or _shows_estimates(history, Observation(seen[copy]))):
                    faults.add("a platform with its own records sees other σ than its estimates")
            if over.any():
                taken[over] = money[over] = profit[over] = 0
                observations, _ = env.reset(options={"reset_mask": over})
                in_range &= observations in env.observation_space
        if not in_range:
            faults.add("an observation, reward or cost is out of range")
        return faults

    def _steps_for(self, history: History, copy: int) -> float:
        """By order, an episode without any still takes one step."""
        demand = history["demand"]
        if self.steered:
            return math.ceil(len(demand) / self.task.scenario.behaviour.review_interval)
        routed = Observation(self.simulation.world.observations[copy]).routed
        return max(demand.sum() + routed, 1) if self.task.per_order else len(demand)

    def _may_leave(self, history: History) -> bool:
        behaviour = self.task.scenario.behaviour
        closed = len(history["demand"])
        return closed >= behaviour.patience and closed % behaviour.review_interval == 0


def _shows_estimates(history: History, view: Observation) -> bool:
    """Whether an observation has the σ that the platform estimated for its period, if that is on record."""
    estimates = history.get("estimated_sigma", ())
    period = int(view.period)
    return period >= len(estimates) or np.allclose(view.sigma, estimates[period], rtol=1e-5)


def _actions(space: Any, steps: int, rng: np.random.Generator) -> NDArray[Any]:
    """[steps, COPIES] actions. A copy draws anew each step, now and then, or never.

    Offsets are zero, tiny, ordinary or at their bounds. In every fourth copy one seller alone is at the top.
    """
    if isinstance(space, Box):
        draws: NDArray[Any] = rng.uniform(-1, 1, (steps, COPIES, *space.shape))
        one_winner = np.where(draws == draws.max(axis=2, keepdims=True), 1, -1)
        draws = np.clip(draws * rng.choice([0, 1e-9, 1e-3, 1, 1, 1e9, 1e9], (COPIES, 1)), -1, 1)
        draws[:, ::4] = one_winner[:, ::4]
    else:
        draws = rng.integers(space.n, size=(steps, COPIES))
    hold = rng.choice([1, 1, 30, steps], COPIES)
    return np.asarray(draws[np.arange(steps)[:, None] // hold * hold, np.arange(COPIES)])
