"""Play random and extreme actions in random markets, and check that every order and unit is accounted for."""

import math
from dataclasses import dataclass
from itertools import compress, cycle
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from alloc_env.observation import Observation
from alloc_env.simulation.batch import History, Simulation, play_demand
from alloc_env.steering.envs import SteeredSimulation
from alloc_env.support.arrays import Bools, Floats, Observations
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
LONGEST_LIVE = 120  # periods in an episode, so that a live router's clock wraps around many times
ROUNDING = 1e-9  # of the largest quantity in a balance


@dataclass
class SoakResult:
    steps: int
    scenarios: int
    faults: list[str]
    steps_by_kind: dict[str, int]  # for each of WAYS and FEATURES


def soak(steps: int, progress: Progress = silent) -> SoakResult:
    """Take at least `steps` steps. Market k of a fault is drawn and played by `default_rng([0, k])`."""
    result = SoakResult(0, 0, [], dict.fromkeys(WAYS + FEATURES, 0))
    for number, turn in enumerate(cycle(TURNS)):
        if result.steps >= steps or len(result.faults) >= MOST_FAULTS:
            break
        progress("soaking", result.steps / steps)
        rng = np.random.default_rng([0, number])
        task = fuzzed_task(rng, LONGEST_LIVE) if turn == "live" else fuzzed_task(rng)
        try:
            if turn == "live":
                taken = CALLS
                faults = FuzzedShop(task, rng).run(CALLS)
            else:
                taken, faults = simulate(task, rng, steered=turn == "steering")
        except Exception as error:
            taken = 0
            faults = {f"{turn} raised {error!r:.200}"}
        result.steps += taken
        result.scenarios += 1
        result.faults += [f"market {number}: {fault}" for fault in sorted(faults)]
        for kind in _kinds_of(task, turn):
            result.steps_by_kind[kind] += taken
    progress("soaked", 1.0)
    return result


def _kinds_of(task: Task, turn: str) -> list[str]:
    if turn == "live":  # where neither a user's code nor the scenario's demand is played
        return [turn]
    scenario = task.scenario
    way = "signed" if task.signed else f"by {task.env}"
    present = (
        scenario.has_adaptive_sellers,
        "sellers" in scenario.user_code,
        scenario.demand.distribution,
        scenario.demand.draw,
    )
    return [way if turn == "routing" else turn, *compress(FEATURES, present)]


def simulate(task: Task, rng: np.random.Generator, steered: bool) -> tuple[int, set[str]]:
    """The steps taken and the faults found in the episodes of all copies. The last ones are cut short."""
    simulation = (SteeredSimulation if steered else Simulation)(task, COPIES, record=True)
    space = batch_space(simulation.observation_space, COPIES)
    length = ORDERS if task.per_order else PERIODS
    script = _actions(simulation.action_space, REVIEWS if steered else length, rng)
    first_seed = int(rng.integers(2**62))
    demand = dict(enumerate(play_demand(task.scenario, COPIES, first_seed)))  # of each copy's first episode
    simulation.seed(range(first_seed, first_seed + COPIES))
    taken = np.zeros(COPIES)
    money = np.zeros(COPIES)
    faults = set[str]()
    in_range = simulation.reset() in space
    for step, actions in enumerate(script, start=1):
        outcome = simulation.step(actions)
        taken += 1
        weighted = task.scenario.platform.seller_weight * outcome.seller_profit
        money += outcome.payoff - outcome.fine + weighted if steered else outcome.reward
        in_range &= outcome.observations in space
        in_range &= all(np.isfinite(outcome.reward + outcome.cost) & (outcome.cost >= 0))
        over = outcome.terminated | outcome.truncated | (step == len(script))
        for copy in np.flatnonzero(over).tolist():
            history = simulation.history(copy)
            faults.update(faults_in(task, history, money[copy], demand.pop(copy, None)))
            if taken[copy] != _steps_for(task, steered, history, outcome.observations[copy]):
                faults.add("a step is lost, or taken twice")
        if over.any():
            taken[over] = money[over] = 0
            in_range &= simulation.reset(over) in space
    if not in_range:
        faults.add("an observation, reward or cost is out of range")
    return COPIES * len(script), faults


def _steps_for(task: Task, steered: bool, history: History, last: Observations) -> float:
    """By order, an episode without any still takes one step."""
    demand = history["demand"]
    if steered:
        return math.ceil(len(demand) / task.scenario.behaviour.review_interval)
    return max(demand.sum() + Observation(last).routed, 1) if task.per_order else len(demand)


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
    capacity = scenario.capacities
    units = max(np.abs(history[name]).max(initial=1.0) for name in ("allocation", "inventory", "base_stock"))
    position = inventory + history["in_transit"]  # at a period's end
    base_stock = history["base_stock"][1:]
    lost = history["lost"]
    returns = task.signed and not scenario.behaviour.lost_sales
    reviews = np.arange(len(demand)) % scenario.behaviour.review_interval == 0
    closed = np.resize(scenario.demand.factors == 0, len(demand))
    ordered_up_to = base_stock if returns else np.maximum(base_stock, position[:-1])
    paid = [
        history["payoff"],
        -history["fine"],
        scenario.platform.seller_weight * history["profit"].sum(axis=1),
    ]
    balances = {
        "orders are lost": _agree(allocation.sum(axis=1), demand, units * task.signed),
        "an order is split or negative": task.signed or _agree(allocation, np.abs(np.rint(allocation))),
        "a capacity is passed while another seller has room": not np.any(
            (allocation > capacity).any(axis=1) & (allocation < capacity).any(axis=1)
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
        "rewards and payoffs differ": _agree(reward, np.sum(paid), np.abs(paid).sum()),
        "the payoff is not what was sold, shipped and stored": _is_billed_rightly(task, history, units),
        "a mode changes between reviews": not np.diff(history["fbp"], axis=0)[~reviews[1:]].any(),
        "a user's seller does not get what it asked for": _seller_actions_hold(
            task, history, reviews, returns
        ),
        "demand is not what its seed draws": drawn is None
        or _agree(np.maximum(np.rint(demand), 0), drawn[: len(demand)]),
        "counts are split, negative or on a closed day": not scenario.demand.distribution
        or _agree(demand, np.abs(np.rint(demand)) * ~closed),
    }
    return [fault for fault, holds in balances.items() if not holds]


def _is_billed_rightly(task: Task, history: History, units: float) -> bool:
    """Adaptive and outside sellers pay for what is on their shelf, and the others for their base stock."""
    scenario = task.scenario
    platform = scenario.platform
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
            stocked = _agree(history["base_stock"][:, n], stock if returns else np.maximum(stock, 0))
            if not stocked or (history["fbp"][:, n] != fbp)[reviews].any():
                return False
    return True


def _agree(left: ArrayLike, right: ArrayLike, scale: float = 0.0) -> bool:
    return np.allclose(left, right, rtol=0, atol=ROUNDING * scale)
