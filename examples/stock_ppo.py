import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import experiments
from alloc_env.wrappers import as_router

torch.set_num_threads(1)  # a network this small is faster on one
env = VecNormalize(agents.RoutingVecEnv("paper", 64, for_learning=True), norm_obs=False, gamma=0.95)
options = {"n_steps": 128, "batch_size": 1024, "n_epochs": 4, "gamma": 0.95, "gae_lambda": 0.9}
model = PPO("MlpPolicy", env, learning_rate=lambda left: 2e-3 * left, seed=0, **options)
model.learn(2_000_000)
print(experiments.evaluate(as_router(model, "paper"), "paper"))
