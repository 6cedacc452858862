"""The grid search over steady settings of the rule, at whose best steering's PPO begins.

The payoff is a sawtooth in σ. Under a policy's noise a high, narrow peak looks worse than the even split.
A setting is a row of steady actions, with its target, as log(σ/σ_LB), in place of the first.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from agents.scoring import RESPONSE_EPISODES, quick_response
from alloc_env.scenarios import load_scenario
from alloc_env.score import (
    Ranking,
    Round,
    affordable_episodes,
    evaluate_candidates,
    penalised_payoff,
    successive_halving,
)
from alloc_env.steering.helm import ACTIONS, FEATURES, SteeringController, action_space
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.arrays import Floats, Observations
from alloc_env.support.seeds import short_seed
from alloc_env.task import Task

Policy = Callable[[Observations], Any]

FULL_SCAN = 800  # episodes; with fewer to spend, a scan has fewer targets
LATER_ROUNDS = ((10, 8), (4, 24))  # how many settings go on, and the episodes of each of their neighbours
SHAPES: tuple[dict[str, float], ...] = (
    {},
    {"winners": -0.4},
    {"winners": 0.4},
    {"winners": 0.8},
    {"pull": -1.0},
    {"pull": 0.9},
    {"lots": 0.7},
    {"lots": 0.7, "pull": -1.0},
)
BEST_RESPONSES = 5  # the most that a scan fits
NEAR = (-0.03, 0.06)  # of log σ: targets so near one that met a best response would fare much as it did
STEEPNESS = 3.0  # with which a setting approaches its target
REACH = 1.3
OVER_ORDERS = FEATURES.index("over_orders")


def scan(task: Task, episodes: float, seed: int, answered: bool = False) -> Floats:
    """The best setting: of several shapes at every target, and then of finer targets near the best."""
    top = SteeringController(task).top
    part = min(episodes / FULL_SCAN, 1.0)
    names = ACTIONS[1 : action_space(task.per_order).shape[0]]
    shapes = [[shape.get(name, 0.0) for name in names] for shape in SHAPES if shape.keys() <= set(names)]
    targets, spacing = np.linspace(0, top - 0.4, max(round(36 * part), 2), retstep=True)
    # The best peak may not hold against a best response, so there the one later round is wider.
    moves = [-2, -1, 0, 1] if answered else [-1, 0, 1]

    def neighbours(kept: int, rankings: list[Ranking]) -> Floats:
        ranked = rankings[-1].candidates
        settings = (_varied(ranked, kept) if answered else ranked[:kept]).repeat(len(moves), axis=0)
        settings[:, 0] += np.resize(moves, len(settings)) * spacing / 3 ** len(rankings)
        settings[:, 0] = settings[:, 0].clip(0, top)
        return settings

    def evaluate(settings: Floats, wanted: int, number: int) -> Floats:
        count = affordable_episodes(task, len(settings), wanted)
        policy = policy_of(task, settings.repeat(count, axis=0))
        return _fitness(task, policy, len(settings), count, seed + number * FULL_SCAN)

    rounds = [Round(2, lambda _: np.array([[target, *shape] for shape in shapes for target in targets]))]
    for kept, wanted in LATER_ROUNDS[:1] if answered else LATER_ROUNDS:
        rounds.append(Round(max(round(wanted * part), 1), partial(neighbours, kept)))
    *_, last = successive_halving(evaluate, rounds)
    return best_that_holds(task, last, seed) if answered else np.asarray(last.candidates[0])


def _varied(settings: Floats, count: int) -> Floats:
    """About `count` of the first settings, among them the first of each of several targets."""
    firsts = np.sort(np.unique(settings[:, 0], return_index=True)[1])
    return settings[np.union1d(np.arange(min(count // 2, len(settings))), firsts[: count - 2])]


def best_that_holds(task: Task, ranking: Ranking, seed: int) -> Floats:
    """The best setting after its loss to a best response. None raises a fitness, so few need trying."""
    settings, fitness = ranking
    held = np.full(len(settings), -np.inf)
    bounds = fitness.copy()  # what each may be hoped to hold
    for _ in range(BEST_RESPONSES):
        tried = bounds.argmax()
        if bounds[tried] <= held.max():
            break
        loss = loss_to_best_response(task, policy_of(task, settings[tried]), seed)
        held[tried] = fitness[tried] - loss
        gaps = settings - settings[tried]
        near = (gaps[:, 0] > NEAR[0]) & (gaps[:, 0] < NEAR[1])
        bounds[near] -= loss / 2
        bounds[near & ~gaps[:, 1:].any(axis=1)] = -np.inf
    return np.asarray(settings[held.argmax()])


def policy_of(task: Task, settings: Floats) -> Policy:
    """Of one setting, or of one for each copy. It nears the target in a way that two tanh units can."""
    over_orders = settings[..., 0] - SteeringController(task).log_orders

    def policy(features: Observations) -> Floats:
        actions = np.broadcast_to(settings, (len(features), settings.shape[-1])).copy()
        actions[:, 0] = REACH * np.tanh(np.tanh(STEEPNESS * (over_orders - features[:, OVER_ORDERS])))
        return actions

    return policy


def _router(task: Task, policy: Policy, seed: int) -> SteeringRouter:
    router = SteeringRouter(
        policy, task.scenario, env=task.env, allocation=task.allocation, lots=task.per_order, seed=seed
    )
    router.plays_whole_periods = True  # as in training
    return router


def _fitness(task: Task, policy: Policy, candidates: int, episodes: int, seed: int) -> Floats:
    """Each candidate's score on the same episodes, with fines counted more."""
    router = _router(task, policy, short_seed(seed))
    results = evaluate_candidates(replace(task, env="period"), router, candidates, episodes, seed)
    return np.asarray(penalised_payoff(results.payoff, results.fines).mean(axis=1))


def fitness_of(task: Task, policy: Policy, seed: int) -> float:
    return _fitness(task, policy, 1, affordable_episodes(task, 1, RESPONSE_EPISODES), seed).item()


def loss_to_best_response(task: Task, policy: Policy, seed: int) -> float:
    """What the policy loses, if anything, against sellers' best response."""
    sellers = quick_response(_router(task, policy, short_seed(seed)), task, seed)
    responding = replace(task, scenario=load_scenario(task.scenario, sellers=sellers))
    return max(fitness_of(task, policy, seed) - fitness_of(responding, policy, seed), 0.0)
