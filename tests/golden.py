"""Short trajectories under fixed actions. Each release's stored/…/golden.npz holds what it gave."""

from pathlib import Path

import gymnasium as gym
import numpy as np

import alloc_env

SCENARIOS = (
    *("paper", "high-volume", "odd", "hidden-costs", "seasonal"),
    *("lost-sales", "congested", "fractile", "multi-step", "share-floor"),
)
KINDS = ("order", "period", "signed")
CASES = [(name, kind) for name in SCENARIOS for kind in KINDS]
CASES_OF_1_2 = [
    *((name, kind) for name in ("mixed", "lumpy", "paper+adaptive") for kind in KINDS),
    *((f"{name}+adaptive", "period") for name in (*SCENARIOS[1:], "lumpy")),
]
PERIODS = 262  # past the first audit, and the first review at which a seller may leave
KEPT = [0, 20, 41, 249, 250, 259]  # periods whose every value is compared


def scattered(step, count):
    """Numbers from 0 to 1 that depend on no library's generator."""
    return (np.arange(step * count, (step + 1) * count) ** 2 * 7919 % 10007) / 10007


def trajectory(name, kind):
    """The first seller is favoured, so that modes change and an audit fines. By order, 43 periods."""
    market, _, sellers = name.partition("+")
    scenario = alloc_env.load_scenario(market, sellers=sellers or None)
    by_order = kind == "order"
    env = gym.make(
        f"AllocEnv/{'Order' if by_order else 'Period'}Routing-v0",
        scenario=scenario,
        allocation="signed" if kind == "signed" else "orders",
    ).unwrapped
    observations, rewards, costs, ended = {0: env.reset(seed=11)[0]}, [], [], False
    while max(observations) < (43 if by_order else PERIODS) and not ended:
        wishes = scattered(len(rewards), scenario.n_sellers) + 0.15 * np.eye(scenario.n_sellers)[0]
        action = wishes.argmax() if by_order else 8 * wishes / env.max_offset
        observation, reward, ended, _, info = env.step(action)
        observations[int(alloc_env.Observation(observation).period)] = observation
        rewards.append(reward)
        costs.append(info["cost"])
    history = env.history()
    kept = [period for period in KEPT if period < len(history["demand"])]
    return {
        "rewards": np.array([reward for reward in rewards if reward]),
        "cost": np.array([len(costs), sum(costs)]),
        "observations": np.array([observations[period] for period in kept if period in observations]),
        **{key: np.concatenate([values[kept], values.sum(axis=0)[None]]) for key, values in history.items()},
    }


def check(name, kind):
    now = trajectory(name, kind)
    prefix = f"{name}/{kind}/"
    release = "release-1.1" if (name, kind) in CASES else "release-1.2"
    with np.load(Path(__file__).with_name("stored") / release / "golden.npz") as stored:
        then = {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}
    assert {"rewards", "observations", "base_stock"} < then.keys()
    for key, values in then.items():
        error = 1e-5 if values.dtype == np.float32 else 1e-8  # other processors round otherwise
        np.testing.assert_allclose(now[key], values, rtol=error, atol=error, err_msg=prefix + key)
