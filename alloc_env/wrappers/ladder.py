"""The payoff at each steady σ, by simulation. It stands in for the theory's V where that does not apply."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from alloc_env.observation import Observation
from alloc_env.router import OffsetRouter
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.score import (
    Ranking,
    Round,
    affordable_episodes,
    evaluate_candidates,
    successive_halving,
)
from alloc_env.steering.rule import Rule, RuleParameter, standardised
from alloc_env.support.arrays import Floats
from alloc_env.support.seeds import Purpose, first_seed, short_seed
from alloc_env.task import Task
from alloc_env.theory.market import order_cap

COARSE = (14, 4)  # rungs, and episodes on each
FINE = (30, 14)
WORK = 10_000  # sellers × periods of an episode. A larger market gets fewer episodes, but at least two.
PERIODS = 1000
MEMORIES = 10  # an episode is cut off when it has lasted both these and `PERIODS`
FIRST_SEED = first_seed(Purpose.TRAINING, 2**32 - 1)
CAUTION = 1.5  # standard errors
GAIN = 10.0  # a loose grip on σ, as a learner's is
PULL = 0.6  # and on leads


class Ladder(NamedTuple):
    sigmas: Floats  # that sellers had on each rung, rising from the even split's
    payoffs: Floats  # a period, net of fines, and less `CAUTION` errors of the gain over the first rung


class HeldSigma(OffsetRouter):
    """Steering's rule with bell-shaped swings, like a learner's noise, and a target σ for each copy."""

    def __init__(self, task: Task, targets: Floats, seed: int) -> None:
        super().__init__(task, seed)
        n_sellers = task.scenario.n_sellers
        self.rule = Rule(task)
        self.targets = targets[:, None]
        self.shape = standardised(ndtri((np.arange(n_sellers, 0, -1)[None] - 0.5) / n_sellers))
        self.parameters = np.zeros((1, len(RuleParameter)))
        self.parameters[0, RuleParameter.GAIN] = GAIN
        self.parameters[0, RuleParameter.PULL] = PULL * takes_leads_back(task.scenario)
        self.parameters[0, RuleParameter.RATE] = 1.0
        self.parameters[0, RuleParameter.POOL] = task.scenario.forecasts_differ

    def offsets(self, view: Observation) -> Floats:
        draws = self.draws(view, view.n_sellers + 1)
        return self.rule.offsets(view.values, draws, self.parameters, self.shape, self.targets)


def takes_leads_back(scenario: Scenario) -> bool:
    """Where shares must be even, unless some sellers would foresee that far better than others."""
    return scenario.audit.enabled and not scenario.audit.least_share and not scenario.forecasts_differ


def ladder_of(task: Task) -> Ladder:
    """The same in both environments, and measured once in a process."""
    # Two objects of a user's class make equal scenarios, whatever their attributes.
    objects = tuple(id(code.live) for codes in task.scenario.user_code.values() for code in codes)
    return _measure(task.scenario, task.allocation, objects)


@lru_cache(maxsize=32)
def _measure(scenario: Scenario, allocation: Allocation, objects: tuple[int, ...]) -> Ladder:
    """A coarse ladder finds the σ past which nothing pays, and a fine one climbs to there."""
    periods = min(scenario.episode.periods, max(PERIODS, round(MEMORIES * scenario.behaviour.memory)))
    scenario = scenario.replaying("train").replace(episode={"periods": periods})
    task = Task(scenario, "period", allocation).unbounded()
    least = scenario.sigma_lb
    highest = max(order_cap(scenario), least) * (12.0 if task.signed else 1.5)
    coarse = np.geomspace(least, highest, COARSE[0])
    curves = []

    def highest_likely_gain(targets: Floats, episodes: int, number: int) -> Floats:
        curves.append(_climb(task, targets, episodes, FIRST_SEED + number * COARSE[1]))
        _, payoffs, errors = curves[-1]
        return np.asarray(payoffs + CAUTION * errors - payoffs[0])

    def up_to_the_last_gain(ranked: list[Ranking]) -> Floats:
        targets, gains = ranked[0]
        last = np.searchsorted(coarse, targets[gains >= 0].max())
        return np.geomspace(least, coarse.take(last + 2, mode="clip"), FINE[0])

    rounds = Round(COARSE[1], lambda _: coarse), Round(FINE[1], up_to_the_last_gain)
    list(successive_halving(highest_likely_gain, rounds))
    sigmas, payoffs, errors = curves[-1]
    rising = np.append(True, sigmas[1:] > np.maximum.accumulate(sigmas)[:-1])
    return Ladder(sigmas[rising], (payoffs - CAUTION * errors)[rising])


def _climb(task: Task, targets: Floats, wanted: int, seed: int) -> tuple[Floats, Floats, Floats]:
    """Each rung's σ, its payoff, and the standard error of its gain over the first, on the same episodes."""
    work = task.scenario.n_sellers * task.scenario.episode.periods
    episodes = max(affordable_episodes(task, len(targets), min(wanted, wanted * WORK // work)), 2)
    router = HeldSigma(task, targets.repeat(episodes), short_seed(seed))
    results = evaluate_candidates(task, router, len(targets), episodes, seed)
    errors = (results.payoff - results.payoff[0]).std(axis=1, ddof=1) / np.sqrt(episodes)
    return results.sigma.mean(axis=1, dtype=float), results.payoff.mean(axis=1), errors
