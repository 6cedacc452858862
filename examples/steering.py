import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import experiments
from alloc_env.wrappers import as_router

torch.set_num_threads(1)  # a network this small is faster on one
env = VecNormalize(agents.SteeringVecEnv("hidden-costs", 64), norm_obs=False, gamma=0.95)
options = {"n_steps": 50, "batch_size": 640, "n_epochs": 6, "gamma": 0.95, "gae_lambda": 0.85}
model = PPO("MlpPolicy", env, learning_rate=lambda left: 3e-3 * left, seed=0, **options)
model.learn(400_000)
print(experiments.evaluate(as_router(model, "hidden-costs", "period"), "hidden-costs", env="period"))
