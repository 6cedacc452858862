"""Whatever plays a router refuses one that was trained for another market."""

import warnings

import numpy as np
import pandas as pd
import pytest

import agents
import alloc_env
import baselines
import experiments
from agents.loading import PRETRAINED
from alloc_env import InputError, load_scenario

SHORT = load_scenario("paper").replace(episode={"periods": 60})
DEARER = SHORT.replace(name="dearer", platform={"storage_payoff": 2.25})
DAYS = pd.date_range("2025-01-01", periods=50)
LOG = pd.DataFrame(
    {"date": DAYS.repeat(10), "seller": np.tile(list("ABCDEFGHIJ"), 50), "quantity": 1 + np.arange(500) % 2}
)

PLAYERS = {
    "evaluate": lambda router, market, env: experiments.evaluate(router, market, env=env, episodes=1),
    "compare": lambda router, market, env: experiments.compare(
        market, {"it": router}, env=env, episodes=1, baselines=()
    ),
    "watch": lambda router, market, env: experiments.watch(market, {"it": router}, env=env),
    "backtest": lambda router, market, env: experiments.backtest(
        LOG, market, {"it": router}, env=env, episodes=1
    ),
    "answer": lambda router, market, env: agents.answer(router, market, env=env),
    "parallel_env": lambda router, market, env: alloc_env.parallel_env(market, router=router),
    "SellerVecEnv": lambda router, market, env: agents.SellerVecEnv(market, router, 1),
    "LiveRouter": lambda router, market, env: alloc_env.LiveRouter(router, market),
}


@pytest.mark.parametrize("player", PLAYERS)
@pytest.mark.parametrize(("env", "algorithm"), [("order", "ppo"), ("period", "ppo"), ("order", "search")])
def test_a_trained_router_is_refused_in_another_market(player, env, algorithm):
    router = agents.load_pretrained(SHORT, env=env, algorithm=algorithm)
    with pytest.raises(InputError, match=r"for 'paper', and 'dearer' differs in prices.*transfer=True"):
        PLAYERS[player](router, DEARER, env)


def test_a_steering_policy_is_refused_in_another_market():
    router = alloc_env.SteeringRouter(lambda features: np.zeros((len(features), 6)), SHORT)
    with pytest.raises(InputError, match="differs in prices"):
        experiments.evaluate(router, DEARER, episodes=1)


@pytest.mark.parametrize("player", ["evaluate", "backtest", "LiveRouter"])
def test_a_transferred_router_plays_the_market_that_it_was_loaded_for_and_no_other(player):
    router = agents.load_router(PRETRAINED / "paper-order", DEARER, transfer=True)
    PLAYERS[player](router, DEARER, "order")
    with pytest.raises(InputError, match="for 'dearer', and 'paper' differs"):
        PLAYERS[player](router, SHORT, "order")


@pytest.mark.parametrize(
    ("algorithm", "market"),
    [
        ("general", load_scenario(SHORT, sellers="adaptive")),
        ("general", load_scenario("odd").replace(episode={"periods": 60})),
        ("search", SHORT.replace(episode={"max_offset": 30.0})),
    ],
)
def test_a_router_scores_the_same_whichever_scenario_it_was_loaded_with(algorithm, market):
    routers = [agents.load_pretrained(each, env="period", algorithm=algorithm) for each in ("paper", market)]
    first, second = (experiments.evaluate(router, market, env="period", episodes=2) for router in routers)
    assert first.payoff == second.payoff


def test_a_script_for_another_market_warns_unless_it_has_no_settings_or_is_carried_over():
    with pytest.warns(UserWarning, match="this Lots is for 'paper', and 'dearer' differs in prices"):
        experiments.evaluate(baselines.Lots(SHORT), DEARER, episodes=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "this ")
        experiments.evaluate(baselines.Uniform(SHORT), DEARER, episodes=1)
        experiments.vary(
            SHORT, {"storage_payoff": [1, 3]}, {"it": baselines.Lots(SHORT)}, episodes=1, baselines=()
        )
