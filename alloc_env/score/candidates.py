"""Try many candidate routers at once, on the same episodes. Tuning and policy search both do."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from alloc_env.observation import Observation
from alloc_env.router import OffsetRouter
from alloc_env.score.period_weights import Weights
from alloc_env.simulation.batch import Simulation
from alloc_env.simulation.build import batch_size
from alloc_env.support.arrays import Floats
from alloc_env.task import Task

FINES = 3  # how many times a fine counts in choosing a candidate, so that it keeps well clear of them


class CandidateResults(NamedTuple):
    """Means per period, with the score's weights. All are [candidates, episodes]."""

    payoff: Floats  # net of fines
    fines: Floats
    cost: Floats
    sigma: Floats  # the sellers' own, at the end
    allocation: Floats  # [candidates, episodes, sellers]


def penalised_payoff(payoff: float | Floats, fines: float | Floats) -> Floats:
    """The fitness of a payoff that is already net of its fines."""
    return np.asarray(payoff - (FINES - 1) * fines)


def affordable_episodes(task: Task, candidates: int, wanted: int) -> int:
    """As many of `wanted` as fit in memory beside each other."""
    return min(max(batch_size(task, record=False) // candidates, 1), wanted)


def evaluate_candidates(
    task: Task, router: OffsetRouter, candidates: int, episodes: int, first_seed: int
) -> CandidateResults:
    """Play a task by period. The router's parameters have a row a copy: each candidate's `episodes` in turn.

    Candidates meet the same demand and the same `draws`, so that their differences are far less noisy.
    This is the score without its rules on conduct, which need whole histories.
    """
    weights, simulation = Weights(task.scenario), Simulation(task, candidates * episodes)
    simulation.seed([*range(first_seed, first_seed + episodes)] * candidates)
    router.lanes = episodes
    view = Observation(simulation.reset())
    payoff, fines, cost = np.zeros((3, simulation.copies))
    allocation = np.zeros(view.lead.shape)
    for weight in weights.values:
        outcome = simulation.follow(router, view.values)
        view = Observation(outcome.observations)
        fines += outcome.fine / weights.periods
        if weight:
            payoff += weight * outcome.payoff
            cost += weight * outcome.cost
            allocation += weight * view.last_allocation
    means = (payoff - fines, fines, cost, view.sigma.mean(axis=1), allocation)
    return CandidateResults(*(mean.reshape(candidates, episodes, *mean.shape[1:]) for mean in means))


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
