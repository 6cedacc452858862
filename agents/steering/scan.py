"""Where PPO begins on one market: at the best of some steady settings of the rule.

The payoff is a sawtooth in σ. Under a policy's noise a high, narrow tooth looks worse than the even split.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from alloc_env.score.candidates import affordable_episodes, wary
from alloc_env.score.period_weights import Weights
from alloc_env.steering.helm import ACTIONS, FEATURES, Helm, action_space
from alloc_env.steering.simulation import SteeredSimulation
from alloc_env.support.arrays import Floats, Observations
from alloc_env.task import Task

EPISODES = 800  # of a whole scan; with fewer to spend it has fewer targets
ROUNDS = ((10, 8), (4, 24))  # after the first: how many go on, each at three targets, and their episodes
SHAPES: tuple[dict[str, float], ...] = (
    {},
    {"winners": -0.4},
    {"winners": 0.4},
    {"winners": 0.8},
    {"lots": 0.7},
)
FINAL_EPISODES = 96
STEEPNESS, REACH = 3.0, 1.3

Policy = Callable[[Observations], Any]


class Steady(NamedTuple):
    target: float  # log(σ/σ_LB)
    actions: Floats  # with that target in place of the first


def scan(task: Task, episodes: float, first_seed: int) -> Steady:
    """Try several shapes at every target, and then finer targets near the best."""
    helm, part = Helm(task, task.per_order), min(episodes / EPISODES, 1.0)
    names = ACTIONS[: action_space(task.per_order).shape[0]]
    shapes = [[shape.get(name, 0.0) for name in names] for shape in SHAPES if shape.keys() <= set(names)]
    targets, spacing = np.linspace(0, helm.top - 0.4, max(round(36 * part), 2), retstep=True)
    rows = np.array([[target, *shape[1:]] for shape in shapes for target in targets])
    merits = _merits(task, rows, 2, first_seed)
    for number, (kept, wanted) in enumerate(ROUNDS, start=1):
        rows = rows[np.argsort(-merits, kind="stable")[:kept]].repeat(3, axis=0)
        rows[:, 0] = (rows[:, 0] + np.resize([-1, 0, 1], len(rows)) * spacing / 3**number).clip(0, helm.top)
        merits = _merits(task, rows, max(round(wanted * part), 1), first_seed + number * EPISODES)
    best = rows[merits.argmax()]
    return Steady(float(best[0]), best)


def falls_short(task: Task, policy: Policy, steady: Steady, first_seed: int) -> bool:
    """Whether the policy earns less than the steady setting, on the same new episodes."""
    seed = first_seed + (len(ROUNDS) + 1) * EPISODES
    episodes = affordable_episodes(task, 1, FINAL_EPISODES)
    learned = _play(task, lambda features, _: policy(features), 1, episodes, seed)
    return bool(learned < _merits(task, steady.actions[None], episodes, seed))


def _merits(task: Task, rows: Floats, episodes: int, first_seed: int) -> Floats:
    """Of each row of a target and the further actions."""
    episodes = affordable_episodes(task, len(rows), episodes)
    each = rows.repeat(episodes, axis=0)

    def act(features: Observations, targets: Floats) -> Floats:
        return np.column_stack([towards(each[:, 0] - targets), each[:, 1:]])

    return _play(task, act, len(rows), episodes, first_seed)


def _play(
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


def towards(distance: Floats) -> Floats:
    """The action for a target that is so much too low, in a form that two tanh units can take."""
    return np.asarray(np.clip(REACH * np.tanh(np.tanh(STEEPNESS * distance)), -1, 1))


@torch.no_grad()
def begin_at(policy: Any, steady: Steady, task: Task) -> None:
    """Make an MlpPolicy's mean that setting, with the first unit of each layer and the last biases."""
    first, _, second, _ = policy.mlp_extractor.policy_net
    for layer in (first, second):
        layer.weight[0] = layer.bias[0] = 0.0
    first.weight[0, FEATURES.index("over_orders")] = -STEEPNESS
    first.bias[0] = STEEPNESS * (steady.target - Helm(task, task.per_order).orders)
    second.weight[0, 0] = 1.0
    policy.action_net.weight.zero_()
    policy.action_net.weight[0, 0] = REACH
    policy.action_net.bias[:] = torch.as_tensor([0.0, *steady.actions[1:]])
