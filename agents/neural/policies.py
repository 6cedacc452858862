"""Policies in which one small network scores every seller, so that none can be a favourite by name.

Users' Stable-Baselines3 checkpoints name these classes by their path.
"""

from typing import Any, cast

import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.distributions import DiagGaussianDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from agents.network import PATTERNS, location, log_deviation
from agents.settings import STEERING, TrainingSettings
from alloc_env.task import Task


class SellerNetwork(nn.Module):
    """From flat [N·width] inputs, the actor gives `outputs` numbers a seller and the critic one value.

    The last `patterns` of a seller's inputs are those of its rank.
    """

    def __init__(self, width: int, hidden: int, patterns: int, outputs: int) -> None:
        super().__init__()
        self.width = width
        self.patterns = patterns
        self.outputs = outputs
        last = nn.Linear(hidden, outputs + patterns)
        nn.init.normal_(last.weight, std=0.01)
        nn.init.zeros_(last.bias)
        self.actor = nn.Sequential(
            nn.Linear(width, hidden), nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU(), last
        )
        self.sellers = nn.Sequential(nn.Linear(width, hidden), nn.SiLU())
        self.critic = nn.Sequential(nn.Linear(hidden, 2 * hidden), nn.SiLU(), nn.Linear(2 * hidden, 1))

    def forward_actor(self, inputs: Tensor) -> Tensor:
        rows = inputs.reshape(-1, self.width)
        outputs: Tensor = self.actor(rows)
        if self.patterns:
            first = location(outputs.T, rows.T[-self.patterns :])
            outputs = torch.cat([first[:, None], outputs[:, 1 : self.outputs]], dim=1)
        return outputs.view(len(inputs), -1)

    def forward_critic(self, inputs: Tensor) -> Tensor:
        return cast(Tensor, self.critic(self.sellers(inputs.view(len(inputs), -1, self.width)).mean(dim=1)))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(inputs), self.forward_critic(inputs)


def _sizes(policy: Any) -> tuple[int, int, int]:
    hidden, patterns = policy.net_arch
    return policy.observation_space.shape[1], hidden, patterns


class _SharedActorCritic:
    """It puts a `SellerNetwork` in place of all the layers of a policy."""

    outputs = 1  # for each seller

    def _build(self: Any, lr_schedule: Schedule) -> None:
        self.mlp_extractor: Any = SellerNetwork(*_sizes(self), self.outputs)
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)


class SharedOrderPolicy(_SharedActorCritic, ActorCriticPolicy):
    """The network gives each seller's logit."""


class SharedMaskablePolicy(_SharedActorCritic, MaskableActorCriticPolicy):
    """The same, for MaskablePPO."""


class SharedPeriodPolicy(_SharedActorCritic, ActorCriticPolicy):
    """The network gives each offset's deviation too. SB3's free one per action would let σ differ by name."""

    outputs = 2

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        log_std = log_deviation(latent_pi[:, 1::2], torch.tanh)
        return cast(DiagGaussianDistribution, self.action_dist).proba_distribution(latent_pi[:, ::2], log_std)


class _Dueling(SellerNetwork):
    def forward(self, inputs: Tensor) -> Any:
        advantages, value = super().forward(inputs)
        return value + advantages - advantages.mean(dim=1, keepdim=True)


class SharedDQNPolicy(DQNPolicy):
    def make_q_net(self) -> QNetwork:
        network = QNetwork(**self._update_features_extractor(self.net_args | {"net_arch": []}))
        cast(Any, network).q_net = _Dueling(*_sizes(self), outputs=1)
        return network.to(self.device)


def algorithm_for(task: Task, settings: TrainingSettings) -> Any:
    if settings.algorithm == "dqn":
        return DQN
    is_masked = settings.algorithm == "ppo" and task.per_order and task.scenario.has_capacities
    return MaskablePPO if is_masked else PPO


def policy_for(task: Task, settings: TrainingSettings) -> tuple[Any, dict[str, Any]]:
    """The policy and its keyword arguments."""
    if settings.algorithm in STEERING:
        return "MlpPolicy", {"net_arch": [settings.hidden] * 2}
    if settings.policy == "mlp":
        return "MlpPolicy", {}
    by_order = {PPO: SharedOrderPolicy, MaskablePPO: SharedMaskablePolicy, DQN: SharedDQNPolicy}
    policy = by_order[algorithm_for(task, settings)] if task.per_order else SharedPeriodPolicy
    return policy, {"net_arch": [settings.hidden, PATTERNS * bool(settings.ranks)]}
