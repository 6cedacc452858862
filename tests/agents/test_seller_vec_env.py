import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize

import baselines
from agents import SellerVecEnv
from alloc_env import ModelSellers, Observation, load_scenario, parallel_env
from tests.agents.newsvendor import excess_cost


class Trailing:
    """Each order goes to the seller that is furthest behind, with a bias to FBP. It draws nothing."""

    def predict(self, observation, state=None):
        view = Observation(observation)
        return (view.lead + view.count - view.fbp).argmin(axis=1), state


@pytest.mark.parametrize("margin", [True, False])
def test_it_returns_what_parallel_envs_do_across_an_episodes_end(small, margin):
    """Markets have different numbers of orders, and some none, so they wait for each other."""
    scenario = small.replace(demand={"mean": 2.0, "season": [0.5, 1.5]}, episode={"periods": 22})
    together = SellerVecEnv(scenario, Trailing(), 3, seed=7, margin=margin)
    apart = [parallel_env(scenario, router=Trailing()) for _ in range(3)]
    seeds = together.seed()[::4]
    expected = [[*env.reset(seed=seeds[m])[0].values()] for m, env in enumerate(apart)]
    np.testing.assert_array_equal(together.reset(), np.concatenate(expected))
    in_fbm = 85 - np.array([seller.fulfillment for seller in scenario.sellers])
    for period, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (25, 3, 4, 2))):
        observations, rewards, dones, infos = together.step(actions.reshape(12, 2))
        assert dones.tolist() == [info["TimeLimit.truncated"] for info in infos] == [period == 21] * 12
        for m, env in enumerate(apart):
            seen, profits, *_ = env.step(dict(zip(env.agents, actions[m], strict=True)))
            own, left_out = slice(4 * m, 4 * m + 4), 0 if margin else in_fbm * env.history()["allocation"][-1]
            np.testing.assert_allclose(rewards[own], np.array([*profits.values()]) - left_out, atol=1e-4)
            if not env.agents:
                last = [info["terminal_observation"] for info in infos[own]]
                np.testing.assert_array_equal(last, [*seen.values()])
                seen = env.reset()[0]
            np.testing.assert_array_equal(observations[own], [*seen.values()])


class Staying:
    def predict(self, observations, **_):
        return np.zeros((len(observations), 2)), None


def test_an_evaluation_of_a_few_episodes_counts_every_seller():
    """It asks for five episodes, as `EvalCallback` does, and the paper has ten sellers."""
    scenario = load_scenario("paper").replace(episode={"periods": 30})
    scored, played = (SellerVecEnv(scenario, Trailing(), 1, seed=0) for _ in range(2))
    played.reset()
    for _ in range(2):
        returns = sum(played.step(np.zeros((10, 2)))[1] for _ in range(30))
        assert returns[5:].mean() != pytest.approx(returns.mean(), rel=1e-3)
        assert evaluate_policy(Staying(), scored, 5)[0] == pytest.approx(returns.mean(), rel=1e-5)
        played.reset()


def test_the_cost_of_stock_is_for_what_is_left_or_short(small):
    env = parallel_env(small, router=Trailing())
    env.reset(seed=0)
    infos = env.step(dict(zip(env.agents, [(1, 1), (1, -1), (-1, 1), (-1, -1)], strict=True)))[-1]
    left = env.history()["inventory"][0]
    assert (left > 0).tolist() == [True, True, False, False]
    assert [info["stock_cost"] for info in infos.values()] == pytest.approx(left * [2.5, 0.8, -13, -8])


class InTurn:
    """It deals orders round the sellers, and remembers whose turn it is in an attribute."""

    def __init__(self):
        self.turn = np.zeros(1, int)

    def predict(self, observation):
        self.turn += 1
        return self.turn.repeat(len(observation)) % 4


class InTurnByState:
    def predict(self, observation, state=None, episode_start=None):
        turn = np.where(episode_start, 0, 0 if state is None else state) + 1
        return turn % 4, turn


@pytest.mark.parametrize("router", [InTurn, InTurnByState])
def test_a_router_that_remembers_meets_each_markets_orders_alone(small, router):
    env = SellerVecEnv(small, router(), 3, seed=0)
    env.reset()
    for _ in range(20):
        env.step(np.zeros((12, 2)))
    for market in range(3):
        totals = env.envs.simulation.history(market)["allocation"].cumsum(axis=0)
        assert np.ptp(totals, axis=1).max() == 1


@pytest.mark.slow
@pytest.mark.long
def test_stock_ppo_comes_near_the_least_cost_of_stock():
    scenario = load_scenario("high-volume")
    env = VecNormalize(
        SellerVecEnv(scenario, baselines.Random(scenario), 64, margin=False), norm_obs=False, gamma=0
    )
    options = {"n_steps": 20, "batch_size": 1280, "n_epochs": 4, "gamma": 0, "seed": 0}
    model = PPO("MlpPolicy", env, learning_rate=lambda left: 2e-3 * left, **options)
    short = scenario.replace(episode={"periods": 300})
    assert excess_cost(short, ModelSellers(model)) > 0.3
    assert excess_cost(short, ModelSellers(model.learn(1_000_000))) < 0.1
