"""Play random and extreme actions in random markets, and check that every order and unit is accounted for."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from alloc_env.observation import Observation
from alloc_env.simulation.batch import History, Simulation, play_demand
from alloc_env.steering import helm
from alloc_env.steering.envs import SteeredSimulation
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import whole_number
from alloc_env.support.progress import Progress, silent
from alloc_env.task import Task
from experiments.benchmarks.fuzz_live import FuzzedShop
from experiments.benchmarks.fuzz_scenarios import Erratic, fuzzed_task

COPIES = 16
ORDERS = 3000  # steps of each copy in one market, by order
PERIODS = 1000  # by period
REVIEWS = 150  # steering
CALLS = 1500  # to a live router, in one market
MOST_FAULTS = 100  # at which the run gives up
TURNS = ("routing", "steering", "live", *["routing"] * 5)  # how the markets are played, one after another
WAYS = ("by order", "by period", "signed", "steering", "live")  # each step is of one
FEATURES = ("adaptive sellers", "outside sellers", "count demand", "own demand")  # of simulated markets
ROUNDING = 1e-9  # of the largest quantity in a balance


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
    """Take at least `steps` steps. Market k of a fault is `fuzzed_task(default_rng([seed, k]))`."""
    steps = whole_number("steps", steps, least=1)
    seed = whole_number("seed", seed, least=0)
    taken = number = episodes = periods = 0
    by_kind = Counter(dict.fromkeys((*WAYS, *FEATURES), 0))
    faults = list[str]()
    while taken < steps and len(faults) < MOST_FAULTS:
        progress("soaking", taken / steps)
        rng = np.random.default_rng([seed, number])
        turn = TURNS[number % len(TURNS)]
        task = fuzzed_task(rng)
        found = set[str]()
        kinds = _kinds_of(task, turn)
        try:
            for episode in _episodes(task, turn, rng):
                taken = taken + episode.steps
                episodes = episodes + 1
                periods = periods + episode.periods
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
    scenario = task.scenario
    way = "signed" if task.signed else f"by {task.env}"
    outside = np.array([seller.policy is not None for seller in scenario.sellers])
    adaptive = (np.array(scenario.traits("forecaster")) == "adaptive") & ~outside
    present = (adaptive.any(), outside.any(), scenario.demand.distribution, scenario.demand.draw)
    return [
        way if turn == "routing" else turn,
        *(name for name, has in zip(FEATURES, present, strict=True) if has),
    ]


def _episodes(task: Task, turn: str, rng: np.random.Generator) -> Iterator[Episode]:
    if turn == "live":
        shop = FuzzedShop(task, rng)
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
    taken = np.zeros(COPIES, int)
    money = np.zeros(COPIES)
    sane = _within(seen, simulation.reset())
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
        taken[over] = 0
        money[over] = 0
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


def faults_in(task: Task, history: History, reward: float, drawn: Floats | None = None) -> list[str]:
    """The balances that an episode's history breaks, given its rewards' sum and its row of `play_demand`.

    They are worked out without the core.
    """
    if not all(np.isfinite(values).all() for values in history.values()):
        return ["a value is not finite"]
    allocation = history["allocation"]
    inventory = history["inventory"]
    demand = history["demand"]
    scenario = task.scenario
    capacity = task.scenario.capacities
    units = max(np.abs(history[name]).max(initial=1.0) for name in ("allocation", "inventory", "base_stock"))
    position = inventory + history["in_transit"]  # at a period's end
    carried = position[:-1]
    base_stock = history["base_stock"][1:]
    lost = history["lost"]
    returns = task.signed and not scenario.behaviour.lost_sales
    reviews = np.arange(len(demand)) % scenario.behaviour.review_interval == 0
    closed = np.resize(scenario.demand.factors == 0, len(demand))
    ordered_up_to = base_stock if returns else np.maximum(base_stock, carried)
    balances = {
        "orders are lost": _agree(allocation.sum(axis=1), demand, units if task.signed else 0.0),
        "an order is split or negative": task.signed or _agree(allocation, np.abs(np.rint(allocation)), 0.0),
        "a capacity is passed while another seller has room": bool(
            ((allocation <= capacity).all(axis=1) | (allocation >= capacity).all(axis=1)).all()
        ),
        "stock is lost on the shelf": _agree(
            np.diff(inventory, axis=0, prepend=0.0), history["received"] - allocation + lost, units
        ),
        "stock is lost in transit": _agree((position + allocation - lost)[1:], ordered_up_to, units),
        "an order is lost beside stock, or backordered where it should be lost": _agree(
            np.minimum(lost, np.abs(inventory)) - np.minimum(inventory, 0)
            if scenario.behaviour.lost_sales
            else lost,
            0,
            units,
        ),
        "rewards and payoffs differ": _agree(
            reward, (history["payoff"] - history["fine"]).sum(), np.abs(history["payoff"]).sum()
        ),
        "the payoff is not what was sold, shipped and stored": _is_billed_rightly(task, history, units),
        "a mode changes between reviews": not np.diff(history["fbp"], axis=0)[~reviews[1:]].any(),
        "a user's seller does not get what it asked for": _seller_actions_hold(
            task, history, reviews, returns
        ),
        "demand is not what its seed draws": drawn is None
        or _agree(np.maximum(np.rint(demand), 0), drawn[: len(demand)], 0.0),
        "counts are split, negative or on a closed day": not scenario.demand.distribution
        or _agree(demand, np.abs(np.rint(demand)) * ~closed, 0.0),
    }
    return [fault for fault, holds in balances.items() if not holds]


def _is_billed_rightly(task: Task, history: History, units: float) -> bool:
    """Adaptive and outside sellers pay for what is on their shelf, and the others for their base stock."""
    scenario = task.scenario
    platform = task.scenario.platform
    fbp = history["fbp"]
    sold = history["allocation"] - history["lost"]
    on_shelf = np.array(scenario.traits("stock_rule")) == "adaptive"
    billed = np.where(on_shelf, history["inventory"] + sold, history["base_stock"] - history["in_transit"])
    stored = (fbp * (billed if task.signed else np.maximum(billed, 0))).sum(axis=1)
    shipped = (fbp * sold).sum(axis=1)
    rates = [platform.commission, platform.fulfillment_payoff, platform.storage_payoff]
    amounts = [sold.sum(axis=1), shipped, stored]
    if house := scenario.warehouse:
        rates += [-house.overflow_cost, -house.rush_cost]
        amounts += [np.maximum(stored - house.room, 0), np.maximum(shipped - house.throughput, 0)]
    return _agree(history["payoff"], np.dot(rates, amounts), np.abs(rates).sum() * units)


def _seller_actions_hold(task: Task, history: History, reviews: Bools, returns: bool) -> bool:
    """`Erratic` decides from its last allocation, so this also checks what its view showed."""
    periods = np.arange(len(reviews))
    for n, seller in enumerate(task.scenario.sellers):
        if seller.policy and isinstance(policy := seller.policy.live, Erratic):
            last = np.append(task.scenario.demand.mean / task.scenario.n_sellers, history["allocation"][:, n])
            stock, fbp = policy.decide(periods, np.array(n), last[:-1])
            stocked = _agree(history["base_stock"][:, n], stock if returns else np.maximum(stock, 0), 0.0)
            if not stocked or (history["fbp"][:, n] != fbp)[reviews].any():
                return False
    return True


def _agree(left: ArrayLike, right: ArrayLike, scale: float) -> bool:
    return bool((np.abs(np.subtract(left, right)) <= ROUNDING * scale).all())
