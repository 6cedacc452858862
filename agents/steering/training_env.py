"""What PPO meets in `train`: one market, or a new draw of markets in each episode."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from alloc_env import theory
from alloc_env.core.state import Outcome
from alloc_env.steering.helm import action_space, observation_space
from alloc_env.steering.simulation import SteeredSimulation
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import Task

Markets = Callable[[int], Task]  # a task for each seed

TOGETHER = 16  # copies that share a drawn market
MODEST = 0.1  # a gain, in units of reward, below which a market weighs little more
# The memories over which rewards fade in, and the power by which they do. A new market takes a wide search.
SETTLING, SEARCHING = (3, 2), (5, 3)
WORST = 3.0  # a step's reward is no lower than minus this, so that a rare disaster does not drown the rest


def weight_of(task: Task) -> float:
    """About 1 over what there is to gain by the theory, so that no market drowns the others in training."""
    scenario, platform = task.scenario, task.scenario.platform
    try:
        solution = theory.solve(scenario)
    except theory.InfeasibleMarketError:
        return 1.0
    gain = (solution.payoff_star if task.signed else solution.order_ceiling) - solution.payoff_uniform
    income = (platform.fulfillment_payoff + platform.storage_payoff) * scenario.demand.mean
    return 1 / (MODEST + max(gain, 0.0) / (income or 1.0))


def settled(simulation: SteeredSimulation, outcome: Outcome, memories: int, power: int) -> Floats:
    """The reward, faded in while sellers settle. Fines and lost sellers count in full.

    Raising σ or probing for it costs now and pays for good, which a discount would get wrong.
    """
    scenario, fines = simulation.task.scenario, outcome.fine / simulation.unit
    settling = min(memories * scenario.behaviour.memory, scenario.episode.periods / 2)
    weight = np.where(outcome.terminated, 1.0, np.minimum(simulation.view.period / settling, 1.0) ** power)
    return np.asarray(weight * (outcome.reward + fines) - fines)


class TrainingEnv(VecEnv):
    """Its first episodes are cut at different steps, so that every rollout holds every stage of one.

    The copies of a drawn market meet the same demand, and each is paid what it earns over the others. Its own
    actions do not move that baseline, which takes out the luck of the draw.
    """

    def __init__(self, markets: Task | Markets, copies: int, first_seed: int) -> None:
        self.markets, self.next_seed = markets, first_seed
        self.rng, self.scattered = np.random.default_rng(first_seed), 0.0
        size = copies if isinstance(markets, Task) else TOGETHER
        self.groups = [slice(start, min(start + size, copies)) for start in range(0, copies, size)]
        self.simulations: dict[int, SteeredSimulation] = {}
        self.steps_left, self.weights = np.zeros(copies), np.ones(copies)
        self.totals = np.zeros(4)  # periods, and sums over them of payoff net of fines, cost and σ
        lots = markets.per_order if isinstance(markets, Task) else True
        super().__init__(copies, observation_space(), action_space(lots))

    def reset(self) -> Observations:
        features = np.concatenate([self._begin(number) for number in range(len(self.groups))])
        one = isinstance(self.markets, Task)
        for number, group in enumerate(self.groups):
            parts = (np.arange(self.num_envs) + 1) / self.num_envs if one else (number + 1) / len(self.groups)
            self.steps_left[group] = np.ceil(parts * self.steps_left[group])
        return features

    def _begin(self, number: int) -> Observations:
        group = self.groups[number]
        seeds = range(self.next_seed, self.next_seed + group.stop - group.start)
        task = self.markets if isinstance(self.markets, Task) else self.markets(seeds[0])
        if not isinstance(task, Task):
            raise InputError(f"`markets` should give a Task for each seed, got {task!r:.60}")
        simulation = self.simulations[number] = SteeredSimulation(task, len(seeds))
        simulation.seed(seeds if task is self.markets else [seeds[0]] * len(seeds))
        self.next_seed, self.weights[group] = seeds.stop, 1.0 if task is self.markets else weight_of(task)
        self.steps_left[group] = np.ceil(task.scenario.episode.periods / simulation.helm.interval)
        return self._restart(simulation, None)

    def _restart(self, simulation: SteeredSimulation, chosen: Bools | None) -> Observations:
        """The payoff is a sawtooth in σ. So that PPO meets each tooth, episodes may begin at any target."""
        chances, heights = self.rng.random((2, simulation.copies))
        return simulation.reset(
            chosen, np.where(chances < self.scattered, heights * simulation.helm.cap, 0.0)
        )

    def step_async(self, actions: NDArray[Any]) -> None:
        self.actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        features = np.empty((self.num_envs, *observation_space().shape), np.float32)
        rewards, ended = np.empty(self.num_envs, np.float32), np.empty(self.num_envs, bool)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        self.steps_left -= 1
        for number, group in enumerate(self.groups):
            simulation, periods = self.simulations[number], self.simulations[number].view.period.copy()
            outcome = simulation.step(self.actions[group, : simulation.shape[1]])
            closed = simulation.view.period - periods
            net, sigma = (outcome.payoff - outcome.fine).sum(), (closed @ simulation.view.sigma).mean()
            self.totals += closed.sum(), net, closed @ outcome.cost, sigma
            features[group] = outcome.observations
            drawn = simulation.steered is not self.markets
            faded = settled(simulation, outcome, *(SEARCHING if drawn else SETTLING))
            rewards[group] = np.maximum(self.weights[group] * faded, -WORST)
            if drawn and (others := simulation.copies - 1):
                rewards[group] -= (rewards[group].sum() - rewards[group]) / others
            cut = self.steps_left[group] == 0
            ended[group] = over = outcome.terminated | outcome.truncated | cut
            for copy in np.flatnonzero(over):
                infos[group.start + copy] = {
                    "terminal_observation": outcome.observations[copy],
                    "TimeLimit.truncated": not outcome.terminated[copy],
                }
            if cut.any() and not isinstance(self.markets, Task):
                features[group] = self._begin(number)
            elif over.any():
                features[group] = self._restart(simulation, over)
        return features, rewards, ended, infos

    def take_stock(self) -> dict[str, float] | None:
        """Means per period since the last call."""
        (periods, *sums), self.totals = self.totals.tolist(), np.zeros(4)
        return (
            dict(zip(("payoff", "cost", "sigma"), np.divide(sums, periods), strict=True)) if periods else None
        )

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [
            None if attr_name == "render_mode" else getattr(self, attr_name)
            for _ in self._get_indices(indices)
        ]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
