"""Each script in examples/ runs briefly, and does what it is there to show."""

import re
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import experiments
from alloc_env import load_scenario
from baselines import Uniform

EXAMPLES = Path(__file__).parents[1] / "examples"
ORDER = "AllocEnv/OrderRouting-v0"
RANDOM_SIGMA = (0.5**2 + 15 * 0.1 * 0.9) ** 0.5  # on `paper`, if each order goes to a random seller
LARGEST_SIGMA = ((15**2 + 5**2) / 10 - 1.5**2) ** 0.5  # that whole orders allow there: √(E[D²]/N − μ²/N²)


@pytest.fixture
def run(monkeypatch, capsys):
    """Run an example as a program, scoring it on a few episodes. Gives its names and the result it prints."""
    results, evaluate = [], experiments.evaluate
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(name, *arguments, periods=200):
        def briefly(router, scenario, **options):
            short = load_scenario(scenario).replace(episode={"periods": periods})
            results.append(evaluate(router, short, **options | {"episodes": 8}))
            return results[-1]

        monkeypatch.setattr(experiments, "evaluate", briefly)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        names = runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        assert capsys.readouterr().out.endswith(f"{results[-1]}\n")
        return names, results[-1]

    return run


@pytest.fixture
def lagrangian(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return runpy.run_path(str(EXAMPLES / "constrained_ppo.py"))["Lagrangian"]


def assert_begins_to_bunch_orders(result):
    assert result.sigma > 1.1 * RANDOM_SIGMA
    assert result.unranked_because is None


@pytest.mark.slow
@pytest.mark.long
def test_stock_ppo_learns(run, monkeypatch):
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps: learn(model, steps // 20))
    assert_begins_to_bunch_orders(run("stock_ppo.py")[1])


@pytest.mark.parametrize("page", ["README.md", "docs/training.md"])
def test_the_recommended_settings_are_those_of_the_example_that_is_measured(monkeypatch, page):
    script = re.search(r"```py\n(.*?)```", (EXAMPLES.parent / page).read_text(encoding="utf-8"), re.DOTALL)[1]
    assert len(script.splitlines()) <= 15
    runs = []

    def record(model, steps):
        env = model.env
        names = ("n_envs", "n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda")
        names += ("policy_kwargs",) * (page != "README.md")  # which matter only for continuous actions
        settings = [getattr(model, name) for name in names]
        runs.append([steps, *settings, model.lr_schedule(0.5), env.clip_obs, env.gamma, env.reset().tolist()])

    monkeypatch.setattr(PPO, "learn", record)
    monkeypatch.setattr(experiments, "compare", lambda *given, **options: None)
    exec(script, {})
    train = runpy.run_path(str(EXAMPLES / "stock_ppo.py"))["train"]
    train(load_scenario("paper", sellers="adaptive"), "order", "orders", seed=0)
    assert runs[0] == runs[1]


@pytest.mark.long
def test_stock_ppo_learns_to_steer_above_an_even_split(run, monkeypatch):
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps: learn(model, steps // 5))
    result = run("steering.py", periods=1000)[1]
    even = experiments.evaluate(Uniform("hidden-costs", env="period"), "hidden-costs", env="period")
    assert result.payoff > even.payoff + 5
    assert result.unranked_because is None
    assert len((EXAMPLES / "steering.py").read_text(encoding="utf-8").splitlines()) <= 15


@pytest.mark.slow
@pytest.mark.long
def test_plain_torch_ppo_learns(run):
    assert_begins_to_bunch_orders(run("torch_ppo.py", "--steps", "80000")[1])


def test_advantages_stop_at_an_episodes_end_and_count_what_a_time_limit_cut_off():
    advantages_of = runpy.run_path(str(EXAMPLES / "torch_ppo.py"))["advantages_of"]
    ended, terminated = torch.tensor([[0.0, 0], [1, 1], [0, 0]]), torch.tensor([[0.0, 0], [0, 1], [0, 0]])
    errors = np.array([1 + 0.95 * 2 - 2, 1 - 2])  # of the last step, cut off or terminal
    found = advantages_of(torch.ones(3, 2), torch.full((4, 2), 2.0), terminated, ended)
    np.testing.assert_allclose(found[:2], [errors[0] + 0.95 * 0.9 * errors, errors], atol=1e-6)


@pytest.mark.slow
def test_the_constrained_learner_trains_under_the_limit_it_is_given(run):
    """One update is 64 steps. Far under the limit, each takes a thousandth off the multiplier of 0.1."""
    names, result = run("constrained_ppo.py", "--steps", "1", "--limit", "1000")
    assert names["priced"].multiplier == pytest.approx(0.1 * np.exp(-0.064), rel=1e-5)
    assert result.sigma == pytest.approx(RANDOM_SIGMA, rel=0.05)


def test_the_lagrangian_charges_for_each_rise_in_cost_and_raises_its_price_over_the_limit(lagrangian):
    scenario, limit = load_scenario("paper").replace(episode={"periods": 3}), 0.01
    bare, priced = gym.make_vec(ORDER, 1, scenario=scenario), gym.make_vec(ORDER, 1, scenario=scenario)
    priced = lagrangian(priced, limit)
    bare.reset(seed=0)
    priced.reset(seed=0)
    favourite, cost, multiplier, truncated = np.zeros(1, int), 0.0, 0.1, False
    while not truncated:
        _, reward, _, truncated, info = bare.step(favourite)
        charge = multiplier * scenario.behaviour.memory * (info["cost"] - cost) / limit
        assert priced.step(favourite)[1] == pytest.approx(reward - charge)
        cost = info["cost"]
        multiplier *= np.exp(1e-3 * (cost / limit - 1))
    assert priced.multiplier > 0.1
    assert priced.step(favourite)[1] == 0  # the cost falls to zero at a restart, which earns no refund


def test_the_scripted_router_gives_one_seller_each_period_and_keeps_shares_even(run):
    result = run("scripted_router.py", periods=1000)[1]
    assert (np.count_nonzero(result.allocation, axis=1) <= 1).all()
    assert result.sigma == pytest.approx(LARGEST_SIGMA, rel=0.1)
    assert result.unranked_because is None
    # In a fair lottery, sellers' totals would have a deviation of σ·√periods.
    assert result.allocation.sum(axis=0).std() < LARGEST_SIGMA * 1000**0.5 / 3


@pytest.mark.slow
def test_general_gains_on_an_unseen_market_and_stays_under_its_ceiling(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["unseen_markets.py", "--markets", "1", "--episodes", "4"])
    (share,) = runpy.run_path(str(EXAMPLES / "unseen_markets.py"))["shares"]
    assert 0 < share < 1.05
    assert f"mean {share:.3f}" in capsys.readouterr().out
