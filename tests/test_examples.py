"""Each example runs briefly. What the full runs earn is in docs/training.md."""

import runpy
import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import experiments
from alloc_env import load_scenario

EXAMPLES = Path(__file__).parents[1] / "examples"
SHORT = load_scenario("paper").replace(episode={"periods": 100})


@pytest.fixture
def run(monkeypatch):
    """Run an example as a program, scoring it on a few short episodes. Gives its names and its result."""
    results, evaluate = [], partial(experiments.evaluate, scenario=SHORT, episodes=4)
    monkeypatch.setattr(experiments, "evaluate", lambda router, *_, **__: results.append(evaluate(router)))
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__"), results[0]

    return run


def test_stock_ppo_takes_fifteen_lines(run, monkeypatch):
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps: learn(model, 1))
    names, result = run("stock_ppo.py")
    assert names["model"].num_timesteps == 64 * 128
    assert result.bound_ok
    assert len((EXAMPLES / "stock_ppo.py").read_text(encoding="utf-8").splitlines()) <= 15


@pytest.mark.slow
def test_plain_torch_ppo_begins_to_bunch_orders(run):
    """Orders routed at random give each seller a σ of √(0.5² + 15 · 0.1 · 0.9) = 1.26."""
    assert run("torch_ppo.py", "--steps", "100000")[1].sigma > 1.5


def test_advantages_stop_at_an_episodes_end_and_count_what_a_time_limit_cut_off():
    advantages_of = runpy.run_path(str(EXAMPLES / "torch_ppo.py"))["advantages_of"]
    ended, terminated = torch.tensor([[0.0, 0], [1, 1], [0, 0]]), torch.tensor([[0.0, 0], [0, 1], [0, 0]])
    errors = np.array([1 + 0.95 * 2 - 2, 1 - 2])  # of the last step, cut off or terminal
    found = advantages_of(torch.ones(3, 2), torch.full((4, 2), 2.0), terminated, ended)
    np.testing.assert_allclose(found[:2], [errors[0] + 0.95 * 0.9 * errors, errors], atol=1e-6)


def test_the_constrained_learners_multiplier_follows_its_limit(run):
    names, result = run("constrained_ppo.py", "--steps", "1", "--limit", "1")
    strict = names["Lagrangian"](gym.make_vec("AllocEnv/OrderRouting-v0", 2), 1e-3)
    strict.reset(seed=0)
    rewards = [strict.step(np.zeros(2, int))[1] for _ in range(64)]
    assert names["priced"].multiplier < 0.1 < strict.multiplier
    assert np.sum(rewards) < 0
    assert result.bound_ok


def test_the_scripted_router_reaches_the_most_sigma_that_whole_orders_allow(run):
    assert run("scripted_router.py")[1].sigma == pytest.approx(4.77, rel=0.1)
