"""PPO in plain torch, on the native vector environment under `for_learning`."""

import argparse
from collections.abc import Callable

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from torch import Tensor, nn
from torch.distributions import Categorical

import experiments
from alloc_env.wrappers import as_router, for_learning

COPIES = 128
ROLLOUT = 64
BATCH = 1024
EPOCHS = 4
GAMMA = 0.95
LAMBDA = 0.9
CLIP = 0.2
RATE = 2e-3


def network(inputs: int, outputs: int, last_gain: float) -> nn.Sequential:
    layers = [nn.Linear(inputs, 64), nn.Linear(64, 64), nn.Linear(64, outputs)]
    for layer, gain in zip(layers, (2**0.5, 2**0.5, last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])


def advantages_of(rewards: Tensor, values: Tensor, terminated: Tensor, ended: Tensor) -> Tensor:
    """Generalised advantage estimates. `values` has one more row than the others."""
    errors = rewards + GAMMA * values[1:] * (1 - terminated) - values[:-1]
    for t in reversed(range(len(errors) - 1)):
        errors[t] += GAMMA * LAMBDA * (1 - ended[t]) * errors[t + 1]
    return errors


def train(envs: VectorEnv, steps: int, seed: int) -> Callable[[np.ndarray], np.ndarray]:
    """The trained policy, as a function from a batch of features to choices."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    envs = gym.wrappers.vector.NormalizeReward(envs, gamma=GAMMA)
    observation = torch.from_numpy(envs.reset(seed=seed * COPIES)[0])
    inputs = observation.shape[1]
    n_sellers = int(envs.single_action_space.n)
    actor = network(inputs, n_sellers, 0.01)
    critic = network(inputs, 1, 1.0)
    parameters = [*actor.parameters(), *critic.parameters()]
    optimiser = torch.optim.Adam(parameters, RATE, eps=1e-5)
    updates = max(steps // (COPIES * ROLLOUT), 1)
    restarting = np.zeros(COPIES, bool)

    for update in range(updates):
        optimiser.param_groups[0]["lr"] = RATE * (1 - update / updates)
        seen = [observation]
        choices = []
        results = []
        with torch.no_grad():
            for _ in range(ROLLOUT):
                choices.append(draw(actor(observation)))
                features, reward, terminated, truncated, _ = envs.step(choices[-1].numpy())
                results.append([reward, terminated, terminated | truncated, restarting])
                observation = torch.from_numpy(features)
                restarting = terminated | truncated
                seen.append(observation)
            states = torch.stack(seen)
            actions = torch.stack(choices)
            rewards, terminal, ended, restarted = torch.tensor(np.array(results, np.float32)).unbind(1)
            values = critic(states)[..., 0]
            advantages = advantages_of(rewards, values, terminal, ended)
            before = Categorical(logits=actor(states[:-1])).log_prob(actions)
        # The step after an episode's last only resets that copy, so there is nothing to learn from it.
        columns = (states[:-1], actions, before, advantages, advantages + values[:-1])
        data = [column[restarted == 0] for column in columns]

        for _ in range(EPOCHS):
            for rows in torch.randperm(len(data[0])).tensor_split(COPIES * ROLLOUT // BATCH):
                state, action, old, advantage, target = (column[rows] for column in data)
                advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
                ratio = (Categorical(logits=actor(state)).log_prob(action) - old).exp()
                gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage).mean()
                optimiser.zero_grad()
                (0.5 * (critic(state)[:, 0] - target).square().mean() - gain).backward()
                nn.utils.clip_grad_norm_(parameters, 0.5)
                optimiser.step()
    actor.requires_grad_(False)
    return lambda features: draw(actor(torch.from_numpy(features))).numpy()


def draw(logits: Tensor) -> Tensor:
    return torch.multinomial(logits.softmax(dim=-1), 1)[:, 0]


def command_line() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser()
    parser.add_argument("--steps", type=int, default=2_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=512)
    return parser


if __name__ == "__main__":
    options = command_line().parse_args()
    markets = for_learning(gym.make_vec("AllocEnv/OrderRouting-v0", COPIES, scenario="paper"))
    router = as_router(train(markets, options.steps, options.seed), "paper")
    print(experiments.evaluate(router, "paper", episodes=options.episodes))
