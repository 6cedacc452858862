"""What policies for Steering-v0 earn on training episodes, before and after sellers have learnt them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from agents.answering import answer
from alloc_env.scenarios import load_scenario
from alloc_env.score.candidates import affordable_episodes, wary
from alloc_env.score.period_weights import Weights
from alloc_env.steering.router import SteeringRouter
from alloc_env.steering.simulation import SteeredSimulation
from alloc_env.support.arrays import Floats, Observations
from alloc_env.support.seeds import short_seed
from alloc_env.task import Task

ANSWER_EPISODES, ANSWER_STEPS = 16, 300  # less than an evaluation's answer takes, as there are several

Policy = Callable[[Observations], Any]


def merits_of(
    task: Task, act: Callable[[Observations, Floats], Any], candidates: int, episodes: int, first_seed: int
) -> Floats:
    """Each candidate's score on the same episodes, with fines counted more."""
    simulation, weights = SteeredSimulation(task, candidates * episodes), Weights(task.scenario)
    simulation.seed([*range(first_seed, first_seed + episodes)] * candidates)
    features, interval = simulation.reset(), simulation.helm.interval
    payoff, fines = np.zeros((2, simulation.copies))
    for start in range(0, len(weights.values), interval):
        outcome = simulation.step(act(features, simulation.course.target))
        features = outcome.observations
        payoff += weights.values[start : start + interval].mean() * outcome.payoff
        fines += outcome.fine / weights.periods
    return np.asarray(wary(payoff - fines, fines).reshape(candidates, episodes).mean(axis=1))


def merit_of(task: Task, policy: Policy, episodes: int, first_seed: int) -> float:
    episodes = affordable_episodes(task, 1, episodes)
    return float(merits_of(task, lambda features, _: policy(features), 1, episodes, first_seed)[0])


def loss_to_answer(task: Task, policy: Policy, first_seed: int) -> float:
    """What the policy loses, if anything, once sellers have learnt it."""
    played: dict[str, Any] = {"env": task.env, "allocation": task.allocation}
    router = SteeringRouter(policy, task.scenario, lots=task.per_order, **played)
    router.plays_whole_periods = True  # as in training
    seed = 2**31 + short_seed(first_seed) % 2**31  # never that of the answer in an evaluation
    sellers = answer(router, task.scenario, seed=seed, episodes=ANSWER_EPISODES, steps=ANSWER_STEPS, **played)
    answered = replace(task, scenario=load_scenario(task.scenario, sellers=sellers))
    before, after = (merit_of(each, policy, ANSWER_EPISODES, first_seed) for each in (task, answered))
    return max(before - after, 0.0)
