"""What surrounds PPO on Steering-v0: the markets that it meets, its rewards, and where it begins."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv

from agents.neural.scan import OVER_ORDERS, REACH, STEEPNESS, scan
from agents.neural.training_env import Metrics, TrainingEnv
from agents.runs import Run
from agents.settings import Markets
from agents.vec_env import Info, Step
from alloc_env import theory
from alloc_env.steering.envs import SteeredSimulation, income_of
from alloc_env.steering.helm import SteeringController, action_space, observation_space
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import Task

# The upper bound on the policy's log deviation, at the start and at the end.
AFTER_SCAN = (-1.3, -2.3)
WITHOUT_SCAN = (-0.5, -2.0)
RANDOM_STARTS_UNTIL = 0.6  # without a scan, ever fewer episodes begin at a random target, up to this part
GROUP_SIZE = 16  # copies that share a drawn market
MODEST_GAIN = 0.1  # in units of reward; a market with less to gain weighs little more
WORST_REWARD = -3.0  # of a step, so that a rare disaster does not drown the rest

SCAN_STEPS = 0.4  # for each of PPO's
MIN_SCAN = 50  # episodes


class SteeringTrainingEnv(TrainingEnv):
    """The run's own market, or with `markets` a new draw of them for each episode."""

    def __init__(self, run: Run, markets: Markets | None) -> None:
        task = run.task
        self.task = task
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
                layer.weight[0] = 0.0
                layer.bias[0] = 0.0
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
                group = self._new_group(len(members))
                self._groups[number] = group
                parts = (number + 1) / len(self._members) if self.drawn else (members + 1) / self.num_envs
                group.steps_left = np.ceil(parts * group.steps_left)
            elif self.drawn and not self._groups[number].steps_left[0]:
                self._groups[number] = self._new_group(len(members))
            elif options["reset_mask"][members].any():
                self._groups[number].restart(options["reset_mask"][members], self.random_starts, self._rng)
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
