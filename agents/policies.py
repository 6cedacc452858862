"""Policies in which one small network scores every seller, so that none can be a favourite by name."""

import math
from typing import Any, cast

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.distributions import DiagGaussianDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from agents.settings import TrainingSettings
from alloc_env.task import Task
from alloc_env.wrappers.lookahead import FEATURES

START_LOG_STD = math.log(0.5)  # of a period's offsets, in units of σ_ref
LOG_STD_RANGE = 3.0


class SellerNetwork(nn.Module):
    """From flat [N·FEATURES] inputs, the actor gives `outputs` numbers a seller and the critic one value."""

    def __init__(self, hidden: int, outputs: int) -> None:
        super().__init__()
        last = nn.Linear(hidden, outputs)
        nn.init.normal_(last.weight, std=0.01)
        nn.init.zeros_(last.bias)
        self.actor = nn.Sequential(
            nn.Linear(FEATURES, hidden), nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU(), last
        )
        self.sellers = nn.Sequential(nn.Linear(FEATURES, hidden), nn.SiLU())
        self.critic = nn.Sequential(nn.Linear(hidden, 2 * hidden), nn.SiLU(), nn.Linear(2 * hidden, 1))

    def forward_actor(self, inputs: Tensor) -> Tensor:
        return cast(Tensor, self.actor(inputs.reshape(-1, FEATURES)).view(len(inputs), -1))

    def forward_critic(self, inputs: Tensor) -> Tensor:
        return cast(Tensor, self.critic(self.sellers(inputs.view(len(inputs), -1, FEATURES)).mean(dim=1)))

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(inputs), self.forward_critic(inputs)


def _build_shared(policy: Any, lr_schedule: Schedule, outputs: int) -> None:
    policy.mlp_extractor = SellerNetwork(policy.net_arch[0], outputs)
    policy.action_net, policy.value_net = nn.Identity(), nn.Identity()
    policy.optimizer = policy.optimizer_class(
        policy.parameters(), lr=lr_schedule(1), **policy.optimizer_kwargs
    )


class SharedOrderPolicy(ActorCriticPolicy):
    def _build(self, lr_schedule: Schedule) -> None:
        _build_shared(self, lr_schedule, outputs=1)


class SharedMaskablePolicy(MaskableActorCriticPolicy):
    def _build(self, lr_schedule: Schedule) -> None:
        _build_shared(self, lr_schedule, outputs=1)


class SharedPeriodPolicy(ActorCriticPolicy):
    """The network gives each offset's deviation too. SB3's free one per action would let σ differ by name."""

    def _build(self, lr_schedule: Schedule) -> None:
        _build_shared(self, lr_schedule, outputs=2)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        log_std = START_LOG_STD + LOG_STD_RANGE * torch.tanh(latent_pi[:, 1::2] / LOG_STD_RANGE)
        return cast(DiagGaussianDistribution, self.action_dist).proba_distribution(latent_pi[:, ::2], log_std)


class _Dueling(SellerNetwork):
    def forward(self, inputs: Tensor) -> Any:
        advantages, value = super().forward(inputs)
        return value + advantages - advantages.mean(dim=1, keepdim=True)


class SharedDQNPolicy(DQNPolicy):
    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        cast(Any, network).q_net = _Dueling(self.net_arch[0], outputs=1)
        return network


def is_masked(task: Task, settings: TrainingSettings) -> bool:
    return settings.algorithm == "ppo" and task.per_order and task.scenario.has_capacities


def policy_for(task: Task, settings: TrainingSettings) -> tuple[type[BasePolicy], dict[str, Any]]:
    """The policy's class and its keyword arguments."""
    choices: tuple[type[BasePolicy], type[BasePolicy]]
    if settings.algorithm == "dqn":
        choices = SharedDQNPolicy, DQNPolicy
    elif is_masked(task, settings):
        choices = SharedMaskablePolicy, MaskableActorCriticPolicy
    else:
        choices = SharedOrderPolicy if task.per_order else SharedPeriodPolicy, ActorCriticPolicy
    return (choices[0], {"net_arch": [settings.hidden]}) if settings.policy == "shared" else (choices[1], {})
