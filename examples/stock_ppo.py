"""SB3's stock PPO, for any market. Run it, or `alloc-env suite --algorithm examples/stock_ppo.py:train`."""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import experiments

SETTINGS = {"n_steps": 16, "batch_size": 512, "n_epochs": 2, "gamma": 0.95, "gae_lambda": 0.7}
SETTINGS |= {"learning_rate": lambda left: 4e-3 * left, "policy_kwargs": {"log_std_init": -2}}


def train(scenario, env, allocation, seed):
    torch.set_num_threads(1)
    markets = agents.RoutingVecEnv(scenario, 256, env=env, allocation=allocation, for_learning=True)
    markets = VecNormalize(markets, clip_obs=5, gamma=0.95)
    steps = 2_000_000 if env == "order" or scenario.behaviour.lost_sales else 600_000
    return PPO("MlpPolicy", markets, seed=seed, **SETTINGS).learn(steps)


if __name__ == "__main__":
    print(experiments.evaluate(train("paper", "order", "orders", seed=0), "paper"))
