"""Scoring leaves a user's model and process as they were, and gives the model the inputs that it knows."""

import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from alloc_env import InputError
from experiments import compare, evaluate
from experiments.scoring.play.sb3_models import load_model
from tests.alloc_env.playing import ORDER


def environments(scenario):
    return make_vec_env(lambda: gym.make(ORDER, scenario=scenario), 2, seed=0)


def trained(venv, callback=None):
    return PPO("MlpPolicy", venv, n_steps=32, n_epochs=1, seed=0).learn(192, callback)


def test_evaluating_from_a_callback_changes_no_weight(small):
    scores = []

    class Scoring(BaseCallback):
        def _on_step(self):
            if self.n_calls == 40:
                scores.extend(evaluate(self.model, small, episodes=2).payoff for _ in range(2))
            return True

    plain, watched = (trained(environments(small), callback).policy for callback in (None, Scoring()))
    assert scores[0] == scores[1]
    np.testing.assert_array_equal(plain.parameters_to_vector(), watched.parameters_to_vector())


def test_global_generators_are_seeded_for_the_router_and_then_given_back(small):
    def draws():
        return random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002

    class Global:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return np.full(len(observation), int(100 * sum(draws())) % 4), state

    def run(seed, comparing):
        random.seed(seed), np.random.seed(seed), torch.manual_seed(seed)  # noqa: NPY002
        board = comparing and compare(small, {"mine": Global()}, episodes=2, baselines=["uniform"])
        return draws(), board and board["mine"].payoff

    (after, payoff), (untouched, _) = run(1, True), run(1, False)
    assert after == untouched
    assert payoff == run(2, True)[1]


def test_a_model_under_vec_normalize_is_scored_with_its_statistics_or_refused(small, tmp_path):
    venv = VecNormalize(environments(small))
    model = trained(venv)
    model.policy.action_net.weight.data *= 1000  # so that its inputs decide its actions
    mean, variance = venv.obs_rms.mean.copy(), venv.obs_rms.var.copy()

    class ByHand:
        def predict(self, observation, **keywords):
            return model.predict(((observation - mean) / np.sqrt(variance + 1e-8)).clip(-10, 10), **keywords)

    expected = evaluate(ByHand(), small, episodes=2).payoff
    assert evaluate(model, small, episodes=2).payoff == expected
    np.testing.assert_array_equal(venv.obs_rms.mean, mean)

    model.save(tmp_path / "model.zip")
    venv.save(tmp_path / "statistics.pkl")
    loaded = load_model(tmp_path / "model.zip", tmp_path / "statistics.pkl")
    assert evaluate(loaded, small, episodes=2).payoff == expected
    with pytest.raises(InputError, match="--vec-normalize"):
        evaluate(load_model(tmp_path / "model.zip"), small, episodes=2)


def test_a_file_that_is_no_model_is_refused(save):
    with pytest.raises(InputError, match="not a Stable-Baselines3 model"):
        load_model(save(b"PK", "model.zip"))
