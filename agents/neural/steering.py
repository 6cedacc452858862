"""What surrounds PPO on Steering-v0: the markets that it meets, and the scan at whose best it begins.

The payoff is a sawtooth in σ. Under a policy's noise a high, narrow peak looks worse than the even split.
A setting is a row of steady actions, with its target, as log(σ/σ_LB), in place of the first.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv

from agents.neural.training_env import Metrics, TrainingEnv
from agents.runs import Run
from agents.scoring import RESPONSE_EPISODES, quick_response
from agents.vec_env import Info, Step
from alloc_env import theory
from alloc_env.scenarios import load_scenario
from alloc_env.score import (
    Ranking,
    Round,
    affordable_episodes,
    evaluate_candidates,
    penalised_payoff,
    successive_halving,
)
from alloc_env.steering.envs import SteeredSimulation, income_of
from alloc_env.steering.helm import ACTIONS, FEATURES, SteeringController, action_space, observation_space
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.support.seeds import Purpose, first_seed, short_seed
from alloc_env.task import Task

Markets = Callable[[int], Task]  # a task for each seed
Policy = Callable[[Observations], Any]

# The upper bound on the policy's log deviation, at the start and at the end.
AFTER_SCAN = (-1.3, -2.3)
WITHOUT_SCAN = (-0.5, -2.0)
RANDOM_STARTS_UNTIL = 0.6  # without a scan, ever fewer episodes begin at a random target, up to this part
GROUP_SIZE = 16  # copies that share a drawn market
MODEST_GAIN = 0.1  # in units of reward; a market with less to gain weighs little more
WORST_REWARD = -3.0  # of a step, so that a rare disaster does not drown the rest

SCAN_STEPS = 0.4  # for each of PPO's
MIN_SCAN = 50  # episodes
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


class SteeringTrainingEnv(TrainingEnv):
    """The run's own market, or with `markets` a new draw of them for each episode."""

    def __init__(self, run: Run, markets: Markets | None) -> None:
        self.task = task = run.task
        envs = _SteeredMarkets(markets or task, run.settings.num_envs)
        super().__init__(envs, run, envs.metrics)
        reviews = math.ceil(task.scenario.episode.periods / task.scenario.behaviour.review_interval)
        self.scan_episodes = SCAN_STEPS * run.planned_steps / reviews
        self.scans = not (markets or task.scenario.hidden_costs) and self.scan_episodes >= MIN_SCAN
        self.scan_seed = first_seed(Purpose.TRAINING, run.seed) + 3 * 2**30  # past those of PPO's episodes
        self.answered = run.answered

    def before_rollout(self, model: Any, done: float) -> None:
        """Explore less and less. Noise makes a policy keep a margin that its mean does not need."""
        if not self.scans:
            self.envs.random_starts = 1 - done / RANDOM_STARTS_UNTIL
        elif not done:
            self._adopt(scan(self.task, self.scan_episodes, self.scan_seed, self.answered), model.policy)
        first, last = AFTER_SCAN if self.scans else WITHOUT_SCAN
        model.policy.log_std.data.clamp_(max=first + done * (last - first))

    def _adopt(self, setting: Floats, policy: Any) -> None:
        """Make an MlpPolicy's mean the setting, with the first unit of each layer and the last biases."""
        target, *actions = setting
        first, _, second, _ = policy.mlp_extractor.policy_net
        with torch.no_grad():
            for layer in (first, second):
                layer.weight[0] = layer.bias[0] = 0.0
            first.weight[0, OVER_ORDERS] = -STEEPNESS
            first.bias[0] = STEEPNESS * (target - SteeringController(self.task).log_orders)
            second.weight[0, 0] = 1.0
            policy.action_net.weight.zero_()
            policy.action_net.weight[0, 0] = REACH
            policy.action_net.bias[:] = torch.as_tensor([0.0, *actions])


class _Group:
    """Copies that play one market, with the reward of training.

    The copies of a `drawn` market meet the same demand, and each is paid what it earns over the others. Its
    own actions do not move that baseline, which takes out the luck of the draw.
    """

    def __init__(self, task: Task, copies: int, seed: int, drawn: bool) -> None:
        scenario = task.scenario
        self.simulation = SteeredSimulation(task, copies)
        self.simulation.seed([seed] * copies if drawn else range(seed, seed + copies))
        self.steps_left = np.full(copies, math.ceil(scenario.episode.periods / self.simulation.length))
        self.drawn = drawn
        self.weight = weight_of(task) if drawn else 1.0
        # A new market takes a wide search.
        self.burn_in = min((5 if drawn else 3) * scenario.behaviour.memory, scenario.episode.periods / 2)
        self.power = 3 if drawn else 2

    def restart(self, chosen: Bools | None, random_starts: float, rng: np.random.Generator) -> None:
        chances, heights = rng.random((2, self.simulation.copies))
        targets = np.where(chances < random_starts, heights * self.simulation.controller.cap, 0.0)
        self.features = self.simulation.reset(chosen, targets)

    def step(self, actions: Floats, metrics: Metrics) -> tuple[Observations, Observations, Bools, Bools]:
        """Rewards fade in while sellers settle, but fines and lost sellers count in full.

        Raising σ or probing for it costs now and pays for good, which a discount would get wrong.
        """
        simulation = self.simulation
        before = simulation.view.period.copy()
        outcome = simulation.step(actions[:, : simulation.shape[1]])
        view = simulation.view
        weighted_profit = simulation.task.scenario.platform.seller_weight * outcome.seller_profit
        net_payoff = outcome.payoff - outcome.fine + weighted_profit
        metrics.add(view.period - before, net_payoff.sum(), outcome.cost, view.sigma)
        fade = np.where(outcome.terminated, 1.0, np.minimum(view.period / self.burn_in, 1.0) ** self.power)
        fines = outcome.fine / simulation.unit
        rewards = np.maximum(self.weight * (fade * (outcome.reward + fines) - fines), WORST_REWARD)
        rewards = rewards.astype(np.float32)
        if self.drawn and len(rewards) > 1:
            rewards -= (rewards.sum() - rewards) / (len(rewards) - 1)
        self.features = outcome.observations
        self.steps_left -= 1
        return self.features, rewards, outcome.terminated, outcome.truncated | (self.steps_left == 0)


class _SteeredMarkets(VectorEnv[Observations, Any, Any]):
    """Its first episodes are cut at different steps, so that every rollout holds every stage of one."""

    def __init__(self, markets: Task | Markets, copies: int) -> None:
        self.markets = markets
        self.drawn = callable(markets)
        self.num_envs = copies
        self.single_observation_space = observation_space()
        self.single_action_space = action_space(callable(markets) or markets.per_order)
        self.copies = [SimpleNamespace(render_mode=None) for _ in range(copies)]
        self.metrics = Metrics()
        self.random_starts = 0.0  # the chance that an episode begins at a random target
        size = GROUP_SIZE if self.drawn else copies
        self._members = np.split(np.arange(copies), range(size, copies, size))
        self._groups: dict[int, _Group] = {}

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Observations, Info]:
        if seed and seed[0]:
            self._next_seed = seed[0]
            self._rng = np.random.default_rng(seed[0])
        for number, members in enumerate(self._members):
            if not options:
                group = self._groups[number] = self._new_group(len(members))
                parts = (number + 1) / len(self._members) if self.drawn else (members + 1) / self.num_envs
                group.steps_left = np.ceil(parts * group.steps_left)
            elif self.drawn and not self._groups[number].steps_left[0]:
                self._groups[number] = self._new_group(len(members))
            elif (chosen := options["reset_mask"][members]).any():
                self._groups[number].restart(chosen, self.random_starts, self._rng)
        return np.concatenate([group.features for group in self._groups.values()]), {}

    def _new_group(self, copies: int) -> _Group:
        task = self.markets(self._next_seed) if callable(self.markets) else self.markets
        if not isinstance(task, Task):
            raise InputError(f"`markets` should give a Task for each seed, got {task!r:.60}")
        group = _Group(task, copies, self._next_seed, self.drawn)
        group.restart(None, self.random_starts, self._rng)
        self._next_seed += copies
        return group

    def step(self, actions: Any) -> Step:
        steps = [group.step(actions[self._members[k]], self.metrics) for k, group in self._groups.items()]
        features, rewards, terminated, truncated = map(np.concatenate, zip(*steps, strict=True))
        return features, rewards, terminated, truncated, {}


def weight_of(task: Task) -> float:
    """About 1 over what there is to gain by the theory, so that no market drowns the others in training."""
    try:
        solution = theory.solve(task.scenario)
    except theory.InfeasibleMarketError:
        return 1.0
    gain = (solution.payoff_star if task.signed else solution.order_ceiling) - solution.payoff_uniform
    return 1 / (MODEST_GAIN + max(gain, 0.0) / income_of(task.scenario))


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
    return np.asarray(settings[np.union1d(np.arange(min(count // 2, len(settings))), firsts[: count - 2])])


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


def fitness_of(task: Task, policy: Policy, episodes: int, seed: int) -> float:
    return _fitness(task, policy, 1, affordable_episodes(task, 1, episodes), seed).item()


def loss_to_best_response(task: Task, policy: Policy, seed: int) -> float:
    """What the policy loses, if anything, once sellers have learnt it."""
    sellers = quick_response(_router(task, policy, short_seed(seed)), task, seed)
    answered = replace(task, scenario=load_scenario(task.scenario, sellers=sellers))
    before, after = (fitness_of(each, policy, RESPONSE_EPISODES, seed) for each in (task, answered))
    return max(before - after, 0.0)
