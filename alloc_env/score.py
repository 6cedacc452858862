"""How an episode becomes one number, and the search among many candidate routers for the highest."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from alloc_env.audit.bound import BoundCheck, check_bound
from alloc_env.audit.verdicts import MIN_PERIODS, AuditReport, audit_episodes
from alloc_env.core.state import World
from alloc_env.observation import Observation
from alloc_env.rollout import rollout
from alloc_env.router import OffsetRouter
from alloc_env.scenarios.scenario import Scenario
from alloc_env.simulation.batch import History, Simulation
from alloc_env.simulation.build import batch_size
from alloc_env.support.arrays import Bools, Floats, Records
from alloc_env.task import Task

TAPER_MEMORIES = 2
STOCK_LOG = ("fbp", "inventory", "lost", "allocation", "in_transit", "base_stock", "forecast")
FINES = 3  # how many times a fine counts in choosing a candidate, so that it keeps well clear of them


class Weights:
    """The weight of each period in the score, so that neither an episode's start nor its end pays a cheat.

    They sum to 1, are level from half time, and fall to zero at the sellers' last review with a consequence.
    """

    def __init__(self, scenario: Scenario) -> None:
        periods = scenario.episode.periods
        memory = scenario.behaviour.memory
        self.scenario = scenario
        self.review = scenario.behaviour.review_interval
        self.billed_on_stock = np.array(scenario.traits("stock_rule")) == "adaptive"
        self.start = periods // 2
        last_review = (periods - 1) // self.review * self.review
        self.stop = last_review if last_review > self.start else periods
        taper = min(TAPER_MEMORIES * memory, (self.stop - self.start) // 2)
        self.level = slice(self.start, self.stop - taper)
        weights = np.zeros(periods)
        weights[self.level] = 1.0
        weights[self.level.stop : self.stop] = np.cos(np.pi / 2 * (np.arange(taper) + 0.5) / taper) ** 2
        self.periods = float(weights.sum())  # what they add up to, in level periods
        self.values = weights / self.periods
        self.has_room = taper >= max(memory, 2 * self.review)  # for a consequence to be scored

    def mean(self, values: Floats) -> Floats:
        """Over the first axis. Periods lost to a termination count as zero."""
        return np.asarray(self.values[: len(values)] @ values)

    def fines(self, history: History) -> float:
        """Every fine, whenever it falls, at the weight of the periods that weigh most."""
        return float(history["fine"].sum() / self.periods)

    def payoff(self, history: History) -> float:
        """`net_payoff` of one recorded episode: its score."""
        closed = len(history["fbp"])
        stretches = np.add.outer(range(0, closed, self.review), range(min(self.review, closed)))
        log = {name: history[name].take(stretches, axis=0, mode="clip") for name in STOCK_LOG}
        stays = np.roll(log["fbp"][:, 0], -1, axis=0)
        stays[-1] = closed == len(self.values)
        windfalls = self.windfalls(log, stays).ravel()[:closed]
        return float(self.net_payoff(history, windfalls))

    def net_payoff(self, log: History | Records, windfalls: Floats) -> Floats:
        """Of [periods, ...] amounts, less fines and with the `seller_weight` of sellers' profit.

        Windfalls count at their mean in the level periods, if there is room. So a router that behaves the
        same throughout loses nothing, and a late blast gains nothing.
        """
        payoffs = log["payoff"] + self.scenario.platform.seller_weight * log["seller_profit"]
        usual = windfalls[self.level].sum(axis=0) / (self.level.stop - self.start) if self.has_room else 0.0
        return np.asarray(self.mean(payoffs - windfalls) + usual - log["fine"].sum(axis=0) / self.periods)

    def windfalls(self, log: History, stays: Bools) -> Floats:
        """Storage income on safety stock that a seller added after one review, and quit FBP over at the next.

        `log` is [stretches, periods, sellers], where a stretch runs from one review to the next. `stays` says
        who is in FBP after each. The result is [stretches, periods].
        """
        stretches, sellers = np.nonzero(log["fbp"][:, 0] & ~stays)
        own = {name: values[stretches, :, sellers] for name, values in log.items()}
        held = own["inventory"] - own["lost"] + own["allocation"] + own["in_transit"]
        safety = np.where(self.billed_on_stock[sellers, None], held, own["base_stock"]) - own["forecast"]
        added = np.maximum(safety - safety[:, :1], 0.0)
        income = np.zeros(log["fbp"].shape[:2])
        np.add.at(income, stretches, self.scenario.platform.storage_payoff * added)
        return income


def audit_and_bound(task: Task, counts: list[Floats], fined: Bools) -> tuple[AuditReport, BoundCheck] | None:
    """The pooled audit of episodes, and the σ_LB check of their second halves. None if all are too short."""
    long_enough = np.array([len(table) >= MIN_PERIODS for table in counts])
    if not long_enough.any():
        return None
    audited = list(compress(counts, long_enough))
    cycle = task.scenario.demand.cycle
    audit = audit_episodes(audited, task.scenario.audit, cycle=cycle, fined=fined[long_enough])
    second_halves = [table[min(len(table) // 2, len(table) - MIN_PERIODS) :] for table in audited]
    return audit, check_bound(second_halves, cycle=cycle, fraction=task.bound_fraction)


class CandidateResults(NamedTuple):
    """Means per period, with the score's weights. All are [candidates, episodes]."""

    payoff: Floats  # the score: net of fines, and with any weight on sellers' profit
    fines: Floats
    cost: Floats
    sigma: Floats  # as the router sees it, at the end
    allocation: Floats  # [candidates, episodes, sellers]


def penalised_payoff(payoff: float | Floats, fines: float | Floats) -> Floats:
    """The fitness of a payoff that is already net of its fines."""
    return np.asarray(payoff - (FINES - 1) * fines)


def affordable_episodes(task: Task, candidates: int, wanted: int) -> int:
    """As many of `wanted` as fit in memory beside each other."""
    return min(max(batch_size(task, record="last review") // candidates, 1), wanted)


def evaluate_candidates(
    task: Task, router: OffsetRouter, candidates: int, episodes: int, first_seed: int
) -> CandidateResults:
    """Play a task by period. The router's parameters have a row a copy: each candidate's `episodes` in turn.

    Candidates meet the same demand and the same `draws`, so that their differences are far less noisy.
    This is the score without its rules on conduct, which need whole histories.
    """
    simulation = Simulation(task, candidates * episodes, record="last review")
    router.lanes = episodes
    world = simulation.world
    weights = Weights(task.scenario)
    simulation.seed([*range(first_seed, first_seed + episodes)] * candidates)
    windfalls = np.zeros(world.period_log.shape)
    cost = np.zeros(simulation.copies)
    for outcome in rollout(simulation, partial(simulation.action_of, router)):
        closed = world.markets["period"].max()
        cost += weights.values[closed - 1] * outcome.cost
        if closed > weights.start and (closed % weights.review == 0 or world.finished.all()):
            since = slice((closed - 1) // weights.review * weights.review, closed)
            windfalls[:, since] = _latest_windfalls(world, weights, since)
    results = (
        weights.net_payoff(world.period_log.T, windfalls.T),
        world.period_log["fine"].sum(axis=1) / weights.periods,
        cost,
        Observation(world.observations).sigma.mean(axis=1),
        weights.values @ world.ledger,
    )
    return CandidateResults(*(each.reshape(candidates, episodes, *each.shape[1:]) for each in results))


def _latest_windfalls(world: World, weights: Weights, since: slice) -> Floats:
    """[copies, periods] those of the periods since the last review, which are all that the log holds."""
    closed = world.markets["period"][:, None]
    latest = world.seller_log[:, : since.stop - since.start]
    log = {name: world.ledger[:, since] if name == "allocation" else latest[name] for name in STOCK_LOG}
    in_fbp = Observation(world.observations).fbp > 0
    stays = np.where(world.finished[:, None], closed == len(weights.values), in_fbp)
    return np.where(np.r_[since] < closed, weights.windfalls(log, stays), 0.0)


class Ranking(NamedTuple):
    """A round's candidates, a row each, from the fittest."""

    candidates: Floats
    fitness: Floats


class Round(NamedTuple):
    episodes: int  # for each candidate
    propose: Callable[[list[Ranking]], Floats]  # its candidates, from the earlier rounds' rankings


def successive_halving(
    evaluate: Callable[[Floats, int, int], Floats], rounds: Iterable[Round]
) -> Iterator[Ranking]:
    """A coarse-to-fine search: each round spends more episodes on fewer candidates, near the best so far.

    `evaluate(candidates, episodes, number of the round)` gives their fitness. Ties keep the proposed order.
    """
    rankings: list[Ranking] = []
    for number, (episodes, propose) in enumerate(rounds):
        candidates = propose(rankings)
        fitness = evaluate(candidates, episodes, number)
        order = np.argsort(-fitness, kind="stable")
        rankings.append(Ranking(candidates[order], fitness[order]))
        yield rankings[-1]
