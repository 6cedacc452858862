"""Where PPO begins on one market: at the best of some steady settings of the rule.

The payoff is a sawtooth in σ. Under a policy's noise a high, narrow tooth looks worse than the even split.
"""

from typing import Any, NamedTuple

import numpy as np
import torch

from agents.steering.merits import Policy, loss_to_answer, merit_of, merits_of
from alloc_env.score.candidates import affordable_episodes
from alloc_env.steering.helm import ACTIONS, FEATURES, Helm, action_space
from alloc_env.support.arrays import Floats
from alloc_env.task import Task

EPISODES = 800  # of a whole scan; with fewer to spend it has fewer targets
ROUNDS = ((10, 8), (4, 24))  # after the first: how many go on, each at three targets, and their episodes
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
FINAL_EPISODES = 64
ANSWERS = 5  # the most settings that sellers answer
NEAR = (-0.03, 0.06)  # of log σ: targets so near one that was answered would fare much as it did
STEEPNESS, REACH = 3.0, 1.3


class Steady(NamedTuple):
    target: float  # log(σ/σ_LB)
    actions: Floats  # with that target in place of the first


def scan(task: Task, episodes: float, first_seed: int, answered: bool = False) -> Steady:
    """Try several shapes at every target, and then finer targets near the best."""
    helm, part = Helm(task, task.per_order), min(episodes / EPISODES, 1.0)
    names = ACTIONS[: action_space(task.per_order).shape[0]]
    shapes = [[shape.get(name, 0.0) for name in names] for shape in SHAPES if shape.keys() <= set(names)]
    targets, spacing = np.linspace(0, helm.top - 0.4, max(round(36 * part), 2), retstep=True)
    rows = np.array([[target, *shape[1:]] for shape in shapes for target in targets])
    merits = _merits(task, rows, 2, first_seed)
    # The best tooth may not hold against an answer, so there the one further round is wider.
    moves = [-2, -1, 0, 1] if answered else [-1, 0, 1]
    for number, (kept, wanted) in enumerate(ROUNDS[:1] if answered else ROUNDS, start=1):
        rows = rows[np.argsort(-merits, kind="stable")]
        rows = (_varied(rows, kept) if answered else rows[:kept]).repeat(len(moves), axis=0)
        rows[:, 0] = (rows[:, 0] + np.resize(moves, len(rows)) * spacing / 3**number).clip(0, helm.top)
        merits = _merits(task, rows, max(round(wanted * part), 1), first_seed + number * EPISODES)
    best = best_that_holds(task, rows, merits, first_seed) if answered else rows[merits.argmax()]
    return Steady(float(best[0]), best)


def _varied(rows: Floats, count: int) -> Floats:
    """About `count` of the first rows, among them the first of each of several targets."""
    firsts = np.sort(np.unique(rows[:, 0], return_index=True)[1])
    return np.asarray(rows[np.union1d(np.arange(min(count // 2, len(rows))), firsts[: count - 2])])


def best_that_holds(task: Task, rows: Floats, merits: Floats, first_seed: int) -> Floats:
    """The row with the best merit after its loss to an answer. No answer raises one, so few need trying."""
    best, most, hopes = rows[0], -np.inf, merits.copy()
    for _ in range(ANSWERS):
        if hopes[tried := hopes.argmax()] <= most:
            break
        row = rows[tried]
        loss = loss_to_answer(task, _holding(task, row), first_seed)
        if merits[tried] - loss > most:
            best, most = row, merits[tried] - loss
        near = (rows[:, 0] - row[0] > NEAR[0]) & (rows[:, 0] - row[0] < NEAR[1])
        hopes[near] -= loss / 2
        hopes[near & (rows[:, 1:] == row[1:]).all(axis=1)] = -np.inf
    return np.asarray(best)


def falls_short(task: Task, policy: Policy, steady: Steady, first_seed: int, answered: bool = False) -> bool:
    """Whether the policy earns less than the steady setting, on the same new episodes."""
    seed, both = first_seed + (len(ROUNDS) + 1) * EPISODES, (policy, _holding(task, steady.actions))
    merits = np.array([merit_of(task, each, FINAL_EPISODES, seed) for each in both])
    if answered and merits[0] >= merits[1]:
        merits -= [loss_to_answer(task, each, seed) for each in both]
    return bool(merits[0] < merits[1])


def _holding(task: Task, row: Floats) -> Policy:
    """A steady setting as a policy."""
    orders = Helm(task, task.per_order).orders

    return lambda features: _steadily(row, row[0] - orders - features[:, FEATURES.index("over_orders")])


def _merits(task: Task, rows: Floats, episodes: int, first_seed: int) -> Floats:
    """Of each row of a target and the further actions."""
    episodes = affordable_episodes(task, len(rows), episodes)
    each = rows.repeat(episodes, axis=0)
    return merits_of(task, lambda _, now: _steadily(each, each[:, 0] - now), len(rows), episodes, first_seed)


def _steadily(rows: Floats, distances: Floats) -> Floats:
    """The actions of steady settings whose targets are so far off, in a form that two tanh units can take."""
    actions = np.broadcast_to(rows, (len(distances), rows.shape[-1])).copy()
    actions[:, 0] = np.clip(REACH * np.tanh(np.tanh(STEEPNESS * distances)), -1, 1)
    return actions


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
