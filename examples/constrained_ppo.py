"""Lagrangian PPO: earn the most while the mean of `info["cost"]` stays under a limit.

It stacks the wrappers itself, with a price of its own where `for_learning` has `PriceNeutrality`.
"""

from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from torch_ppo import COPIES, command_line, train

import experiments
from alloc_env.wrappers import as_router
from alloc_env.wrappers.vector import ScaleFeatures, ShapeReward, ShuffleSellers

RATE = 1e-3  # of the multiplier's logarithm, each step
MEMORY = 100  # periods, as the sellers of `paper` have


class Lagrangian(VectorWrapper):
    """Takes multiplier × cost from the reward, and moves the multiplier by dual ascent."""

    def __init__(self, envs: VectorEnv, limit: float) -> None:
        super().__init__(envs)
        self.limit = limit
        self.multiplier = 0.1
        self.costs = np.zeros(envs.num_envs)
        self.restarting = np.zeros(envs.num_envs, bool)
        self.recent: deque[float] = deque(maxlen=15_000)  # mean costs over about an episode

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        # A rise in the cost lasts for a memory, far past the discount, so charge for all of it at once.
        rise = np.where(self.restarting, 0.0, info["cost"] - self.costs)
        rewards = rewards - self.multiplier * MEMORY * rise / self.limit
        self.costs = info["cost"]
        self.restarting = terminated | truncated
        self.recent.append(self.costs.mean())
        self.multiplier = np.clip(
            self.multiplier * np.exp(RATE * (self.recent[-1] / self.limit - 1)), 0.01, 3
        )
        return observations, rewards, terminated, truncated, info


if __name__ == "__main__":
    parser = command_line()
    parser.add_argument("--limit", type=float, default=0.005)
    options = parser.parse_args()
    markets = gym.make_vec("AllocEnv/OrderRouting-v0", COPIES, scenario="paper")
    priced = Lagrangian(ShuffleSellers(ScaleFeatures(ShapeReward(markets))), options.limit)
    router = as_router(train(priced, options.steps, options.seed), "paper")
    print(f"mean cost {np.mean(priced.recent):.4f}, limit {priced.limit}, multiplier {priced.multiplier:.3f}")
    print(experiments.evaluate(router, "paper", episodes=options.episodes))
