"""The routers that PPO or DQN trained, rebuilt from a record and weights. Acting needs no torch."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.network import (
    CLIP,
    EXPLORATION,
    Activation,
    Network,
    SellerInputs,
    location,
    log_deviation,
    stretched,
)
from agents.runs import Run, Weights
from alloc_env.observation import Observation
from alloc_env.rollout import globals_kept
from alloc_env.router import TaskRouter, key_of, market_of
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.steering.helm import action_space
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.arrays import Observations
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.lookahead import Scales
from alloc_env.wrappers.transform import WrappedEnvInfo
from alloc_env.wrappers.units import units_of

MLP_LAYERS = ("mlp_extractor.policy_net.0", "mlp_extractor.policy_net.2", "action_net")
ACTORS = {  # by algorithm and policy: the layers' names in Stable-Baselines3, and what lies between them
    ("ppo", "shared"): ([f"mlp_extractor.actor.{k}" for k in (0, 2, 4)], Activation.SILU),
    ("ppo", "mlp"): (MLP_LAYERS, Activation.TANH),
    ("dqn", "shared"): ([f"q_net.q_net.actor.{k}" for k in (0, 2, 4)], Activation.SILU),
    ("dqn", "mlp"): ([f"q_net.q_net.{k}" for k in (0, 2, 4)], Activation.RELU),
}


class _FromRun:
    """A router whose run has a Stable-Baselines3 model."""

    run: Run
    weights: Weights

    @cached_property
    def model(self) -> Any:
        """The Stable-Baselines3 model, with these weights. It has inputs of its own, so score the router."""
        from agents.neural.learner import Learner

        markets = (lambda _: self.run.task) if self.run.settings.algorithm == "general" else None
        policy = {key: value for key, value in self.weights.items() if key.startswith("policy.")}
        with globals_kept():
            return Learner(self.run, policy, markets=markets).model

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "model"}

    def _layers(self, names: Iterable[str]) -> list[tuple[Observations, Observations]]:
        return [
            (self.weights[f"policy.{name}.weight"], self.weights[f"policy.{name}.bias"]) for name in names
        ]


class LearnedRouter(_FromRun, TaskRouter):
    """A neural network, trained by reinforcement learning (PPO or DQN), that routes the orders itself.

    `train` and `load_router` give one. It draws from its policy, as in training, where it had the shaping,
    price and features of `for_learning`. In place of shuffling, one small network scores every seller, so no
    input tells who a seller is.

    By period the network gives each offset's mean and deviation. Noise for each seller cannot express a
    lottery, so sellers also draw ranks in each period, and the network weighs three patterns over the ranks:
    equal and opposite offsets, a lottery, and an even slope. By order, ranks let it bunch orders.

    Args:
        scenario: The `Scenario` in which it acts, by default the run's.
        run: The run's record, which `train` describes.
        weights: The run's arrays, by name.
        seed: Of the router's random numbers.
        env: If given, it must be the one that it was trained in.
    """

    def __init__(
        self,
        run: Run,
        weights: Weights,
        scenario: Scenario | None = None,
        seed: int | None = None,
        env: EnvKind | None = None,
    ) -> None:
        if env not in (None, run.env):
            raise InputError(
                f"it was trained with --env {run.env}, and only a searched router acts with --env {env} too"
            )
        task = Task(scenario or run.scenario, run.env, run.allocation)
        settings = run.settings
        if run.normalisation is None:
            raise InputError("this run was found by search, and has no network: load it with load_router")
        self.run = run
        self.weights = weights
        self._moments = run.normalisation.observations
        self.scales = Scales(**run.normalisation.scales)
        if _takes_new_scales(run, task.scenario):
            self.scales = units_of(task, None if settings.theory else False).scales
        self.inputs = SellerInputs(
            WrappedEnvInfo.plain(task), self.scales, bool(settings.modes), bool(settings.ranks)
        )
        names, activation = ACTORS[settings.algorithm, settings.policy]
        layers = self._layers(names)
        if settings.policy == "shared" and len(layers[0][1]) != settings.hidden:
            raise ValueError(f"the weights are not those of {settings.hidden} hidden units")
        self.network = Network(layers, activation)
        super().__init__(task, seed)

    def preferences(self, view: Observation) -> NDArray[Any]:
        scores = self.distribution(view)[0]
        if self.run.settings.algorithm == "dqn":
            exploring = self.rng.random((len(scores), 1)) < EXPLORATION
            return np.where(exploring, self.rng.random(scores.shape), scores)
        # With Gumbel noise added, the highest score is a draw from the softmax.
        return np.asarray(scores - np.log(self.rng.standard_exponential(scores.shape, np.float32) + 1e-30))

    def offsets(self, view: Observation) -> NDArray[Any]:
        means, log_deviations = self.distribution(view)
        offsets = self.rng.normal(means, np.exp(log_deviations))
        unit = self.scales.sigma
        if self.run.settings.ranks:
            offsets = stretched(offsets, self.task.max_offset / unit)
        return unit * offsets

    def distribution(self, view: Observation) -> tuple[NDArray[Any], Any]:
        """[copies, N] scores by order. By period, offsets' means in units of σ_ref, and log deviations."""
        moments = self._moments
        if moments:
            standard = (view.values - moments.mean) / np.sqrt(np.add(moments.variance, 1e-8))
            return self.network(np.clip(standard, -CLIP, CLIP).T).T, self.weights.get("policy.log_std")
        self.inputs.key = int(key_of(self.rng))
        columns = self.inputs.columns(view.values)
        outputs = self.network(columns.reshape(len(columns), -1)).reshape(-1, *columns.shape[1:])
        locations = location(outputs, columns[len(columns) - len(self.inputs.patterns) :]).T
        return locations, None if self.task.per_order else log_deviation(outputs[1], np.tanh).T


def _takes_new_scales(run: Run, target: Scenario) -> bool:
    """In another market, features are in that market's units. Version 1 kept its own at the same N."""
    kept = run.format_version == 1 and target.n_sellers == run.scenario.n_sellers
    return run.settings.policy == "shared" and not kept and market_of(target) != market_of(run.scenario)


class SteeredRouter(_FromRun, SteeringRouter):
    """A neural network, trained by PPO, that adjusts a fixed routing rule at each of the sellers' reviews.

    `train` and `load_router` give one. It acts in either environment, with its policy's mean: the rule has
    randomness of its own. The algorithm `steering` is PPO on Steering-v0, with these additions:

    - A scan. PPO begins at the best of some steady settings, found on 1,000 to 1,500 episodes, and with
      `answered` held against up to five best responses. With hidden costs or in a very short run there is no
      scan, and early episodes begin at a random target instead.
    - The scan's setting is the first checkpoint. If none of PPO's beats it, `run.kept_scan` is true, and the
      router is the result of a grid search and not of PPO.
    - The policy's deviation has a falling limit, as noise makes its mean keep a needless margin.
    - Rewards, but not fines, fade in over three of sellers' memories: raising σ costs now and pays for good.

    The algorithm `general` trains one network for any market, on a new draw of `markets` for every 16
    episodes. Those meet the same demand, and each is paid what it earns over the others. A market's rewards
    are weighted by the inverse of what the theory says there is to gain, which the network never sees. It
    finds a market's best σ within the episode, from where sellers stay and leave. It can converge to a local
    maximum, and lose where there is little to gain.

    Args:
        scenario: The `Scenario` in which it acts, by default the run's.
        run: The run's record, which `train` describes.
        weights: The run's arrays, by name.
        env, allocation: By default those of its training.
    """

    def __init__(
        self,
        run: Run,
        weights: Weights,
        scenario: Scenario | None = None,
        seed: int | None = None,
        env: EnvKind | None = None,
        allocation: Allocation | None = None,
    ) -> None:
        self.run = run
        self.weights = weights
        layers = self._layers(MLP_LAYERS)
        lots = run.task.per_order or run.settings.algorithm == "general"
        if len(layers[0][1]) != run.settings.hidden or layers[-1][1].shape != action_space(lots).shape:
            raise ValueError("the weights are not those of the run's network")
        self.transfers = run.settings.algorithm == "general"
        self.network = Network(layers, Activation.TANH)
        super().__init__(
            self._mean,
            scenario or run.scenario,
            env=env or run.env,
            allocation=allocation or run.allocation,
            lots=lots,
            seed=seed,
        )

    def _mean(self, features: Observations) -> Observations:
        return self.network(features.T).T
