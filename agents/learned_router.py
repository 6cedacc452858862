"""The router that PPO or DQN trained, rebuilt from its record and weights."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from agents.policies import policy_for
from agents.runs import Run, Weights
from agents.training_env import learner_spaces
from alloc_env.errors import InputError
from alloc_env.observation import Observation
from alloc_env.router import TaskRouter
from alloc_env.scenario import Scenario
from alloc_env.task import Task
from alloc_env.wrappers.lookahead import Scales, seller_features

EXPLORATION = 0.02  # DQN's final fraction of random choices
CLIP = 10.0  # of VecNormalize's observations


class LearnedRouter(TaskRouter):
    """Acts as it did in training, drawing from its policy. `run` is its record, with the learning curve."""

    def __init__(
        self, run: Run, weights: Weights, scenario: Scenario | None = None, seed: int | None = None
    ) -> None:
        super().__init__(Task(scenario or run.scenario, run.env, run.allocation), seed)
        if run.normalisation is None:
            raise InputError("this run was found by search, and has no network: load it with load_router")
        self.run, self.weights, self.scales = run, weights, Scales(**run.normalisation.scales)
        self._moments = run.normalisation.observations
        policy_class, options = policy_for(run.task, run.settings)
        with torch.random.fork_rng(devices=[]):
            self.policy: Any = policy_class(*learner_spaces(run.task, run.settings), lambda _: 0.0, **options)
        self.policy.load_state_dict(tensors_named("policy.", weights))

    def preferences(self, view: Observation) -> NDArray[Any]:
        with torch.inference_mode():
            inputs = self._inputs(view)
            if self.run.settings.algorithm == "dqn":
                exploring = self.rng.random((len(inputs), 1)) < EXPLORATION
                return np.where(
                    exploring, self.rng.random(view.count.shape), self.policy.q_net(inputs).numpy()
                )
            logits = self.policy.action_net(
                self.policy.mlp_extractor.forward_actor(inputs.flatten(1))
            ).numpy()
        # With Gumbel noise added, the highest score is a draw from the softmax.
        return np.asarray(logits - np.log(self.rng.standard_exponential(logits.shape, np.float32) + 1e-30))

    def offsets(self, view: Observation) -> NDArray[Any]:
        with torch.inference_mode():
            normal = self.policy.get_distribution(self._inputs(view)).distribution
        return np.asarray(self.scales.sigma * self.rng.normal(normal.loc.numpy(), normal.scale.numpy()))

    def _inputs(self, view: Observation) -> torch.Tensor:
        moments = self._moments
        if moments is None:
            return torch.from_numpy(seller_features(np.ascontiguousarray(view.values), self.scales))
        standard = (view.values - moments.mean) / np.sqrt(np.add(moments.variance, 1e-8))
        return torch.from_numpy(np.clip(standard, -CLIP, CLIP).astype(np.float32))


def tensors_named(prefix: str, weights: Weights) -> dict[str, torch.Tensor]:
    return {
        key.removeprefix(prefix): torch.tensor(value)
        for key, value in weights.items()
        if key.startswith(prefix)
    }
