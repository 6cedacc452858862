"""Stable-Baselines3's PPO on the raw actions, with one set of settings for every market.

Run it, or score it with `alloc-env suite --algorithm examples/stock_ppo.py:train --seeds 1`.
"""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import experiments
from alloc_env.wrappers import as_router

STEPS = {"period": 1_000_000, "order": 1_500_000}
# Shaping pays at once, so a short horizon loses nothing and has less noise.
OPTIONS = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "gamma": 0.6, "gae_lambda": 0.6}
NOISE = {"log_std_init": -2.0}  # by period, SB3's default would begin far past the best σ


def train(scenario, env, allocation, seed, norm_obs=True):
    torch.set_num_threads(1)  # a network this small is faster on one
    markets = agents.RoutingVecEnv(scenario, 128, env=env, allocation=allocation, for_learning=True)
    # On inputs as they come, it is fined in rare episodes, which can cost all of a small gain.
    markets = VecNormalize(markets, norm_obs=norm_obs, clip_obs=2.5, gamma=OPTIONS["gamma"])
    model = PPO("MlpPolicy", markets, lambda left: 3e-3 * left, policy_kwargs=NOISE, seed=seed, **OPTIONS)
    return as_router(model.learn(STEPS[env]), scenario, env, allocation)


if __name__ == "__main__":
    print(experiments.evaluate(train("paper", "order", "orders", seed=0), "paper"))
