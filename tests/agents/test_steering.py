import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import agents
from agents import TrainingSettings, training
from agents.runs import read_run
from alloc_env import InputError
from alloc_env.wrappers import as_router
from experiments import evaluate

NAME = "AllocEnv/Steering-v0"
BRIEF = TrainingSettings(
    algorithm="steering", steps=128, num_envs=8, rollout_steps=4, batch_size=32, epochs=2
)


def decided(router, features):
    """Its actions at a first review."""
    everyone = np.ones(len(features), bool)
    return router._decide(features, everyone, everyone)


def test_steering_has_defaults_of_its_own_which_a_change_of_algorithm_takes():
    changed = TrainingSettings(epochs=9).replace(algorithm="steering")
    assert changed == TrainingSettings(algorithm="steering", epochs=9)
    assert changed.rollout_steps != TrainingSettings().rollout_steps
    assert changed.replace(algorithm="ppo") == TrainingSettings(epochs=9)


@pytest.mark.parametrize("setting", [{"theory": True}, {"ranks": True}])
def test_it_refuses_the_other_learners_features(small, setting):
    with pytest.raises(InputError, match="features of its own"):
        agents.train(small, settings=BRIEF.replace(**setting))


def test_the_vec_env_returns_what_single_environments_would(small):
    check_env(gym.make(NAME, scenario=small))
    ours = agents.SteeringVecEnv(small, 2, env="order", seed=4)
    theirs = DummyVecEnv([lambda: gym.make(NAME, scenario=small, env="order")] * 2)
    theirs._seeds = ours.seed()
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (6, 2, 7)):
        np.testing.assert_equal(ours.step(actions), theirs.step(actions))


@pytest.mark.slow
def test_a_run_resumes_and_its_folder_acts_as_its_model_in_both_environments(small, tmp_path, monkeypatch):
    def stop(label, done):
        if done >= 0.5:
            raise KeyboardInterrupt

    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    with pytest.raises(KeyboardInterrupt):
        agents.train(small, settings=BRIEF, out=tmp_path, progress=stop)
    before, done = read_run(tmp_path)[0], []
    trained = agents.train(small, settings=BRIEF, out=tmp_path, progress=lambda _, part: done.append(part))
    assert (before.steps, min(done), trained.run.steps) == (64, 0.75, 128)
    assert trained.run.curve[:2] == before.curve
    steps = {state["step"].item() for state in trained.model.policy.optimizer.state.values()}
    assert steps == {4 * 2}  # updates × epochs, over both sittings
    features = np.random.default_rng(0).uniform(-2, 2, (9, *trained.model.observation_space.shape))
    for env in ("order", "period"):
        router = agents.load_router(tmp_path, env=env)
        expected = trained.model.predict(features, deterministic=True)[0]
        np.testing.assert_array_equal(router.model.predict(features, deterministic=True)[0], expected)
        np.testing.assert_allclose(decided(router, features), expected, atol=1e-5)


@pytest.mark.slow
def test_the_seed_decides_the_router(small):
    first, again, other = (
        agents.train(small, seed=seed, settings=BRIEF).weights["policy.action_net.weight"]
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_users_model_becomes_a_router_behind_its_statistics(small, algorithm, tmp_path):
    env = VecNormalize(agents.SteeringVecEnv(small, 2, seed=0))
    options = {"n_steps": 4, "batch_size": 8, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 99}
    model = algorithm("MlpPolicy", env, seed=0, **options).learn(8)
    features = env.get_original_obs()
    expected = model.predict(env.normalize_obs(features), deterministic=True)[0]
    np.testing.assert_array_equal(decided(as_router(model, small), features), expected)
    last_layer = model.policy.action_net if algorithm is PPO else model.actor.mu
    payoffs = []
    for change_in_sigma in (-3, 3):  # in this market every seller bears more σ, and pays for the stock
        last_layer.bias.data[0] = change_in_sigma
        payoffs.append(evaluate(as_router(model, small, "period"), small, env="period", episodes=2).payoff)
    assert payoffs[1] > payoffs[0] + 1
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="no statistics with it"):
        as_router(algorithm.load(tmp_path / "model.zip"), small)


@pytest.mark.slow
def test_a_model_whose_rewards_alone_were_normalised_needs_no_statistics(small, tmp_path):
    env = VecNormalize(agents.SteeringVecEnv(small, 2, seed=0), norm_obs=False)
    PPO("MlpPolicy", env, n_steps=3, batch_size=6, n_epochs=1, seed=0).learn(6).save(tmp_path / "model.zip")
    model, features = PPO.load(tmp_path / "model.zip"), env.get_original_obs()
    expected = model.predict(features, deterministic=True)[0]
    np.testing.assert_array_equal(decided(as_router(model, small), features), expected)
