"""A model is scored on the inputs, and with the noise, that it had in training, or is refused."""

import base64
import json
import warnings
import zipfile

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise, OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from agents import RoutingVecEnv
from alloc_env import InputError, load_scenario, wrappers
from alloc_env.rollout import seeded
from alloc_env.task import Task
from alloc_env.wrappers import as_router
from alloc_env.wrappers.model_router import router_for
from alloc_env.wrappers.transform import RECORD
from experiments import evaluate
from experiments.scoring.play.sb3_models import load_model
from tests.alloc_env.playing import make

SETTINGS = {
    PPO: {"n_steps": 16, "batch_size": 16, "n_epochs": 1},
    A2C: {},
    DQN: {"buffer_size": 200, "learning_starts": 32},
    SAC: {"buffer_size": 200, "learning_starts": 32, "train_freq": 8, "batch_size": 16},
}
SETTINGS |= {TD3: SETTINGS[SAC], CrossQ: SETTINGS[SAC], ARS: {"n_delta": 2, "zero_policy": False}}
SETTINGS |= dict.fromkeys((DDPG, TQC, QRDQN), SETTINGS[SAC]) | dict.fromkeys(
    (MaskablePPO, RecurrentPPO), SETTINGS[PPO]
)
SETTINGS[TRPO] = {"n_steps": 16, "batch_size": 16}


def model_of(algorithm, env, steps=0, **settings):
    model = algorithm(
        next(iter(algorithm.policy_aliases)),
        env,
        **SETTINGS[algorithm] | {"policy_kwargs": {"net_arch": [8]}} | settings,
    )
    return model.learn(steps) if steps else model


def reloaded(model, tmp_path, **options):
    model.save(tmp_path / "model.zip")
    return type(model).load(tmp_path / "model.zip", **options)


def payoff(router, scenario, env="period"):
    return evaluate(router, scenario, env=env, episodes=2).payoff


def inputs_of(model):
    """A list that fills with what the model is shown."""
    seen, predict = [], model.predict
    model.predict = lambda inputs, **options: seen.append(inputs) or predict(inputs, **options)
    return seen


def actions_of(model, task, copies, steps):
    """[steps, copies, ...] for one observation over and over."""
    router, first = router_for(model, task), make(task.env, task.scenario).reset(seed=0)[0]
    with seeded(router, 0) as router:
        return np.array([router.predict(np.tile(first, (copies, 1)))[0] for _ in range(steps)])


@pytest.mark.parametrize("recorded", [True, False])
def test_a_model_is_given_its_features_where_they_have_the_shape_of_plain_observations(tmp_path, recorded):
    paper = load_scenario("paper").replace(episode={"periods": 40})
    model = model_of(PPO, RoutingVecEnv(paper, 2, env="period", for_learning=True), 32)
    assert model.observation_space.shape == Task(paper).observation_space.shape
    if not recorded:  # as release 1.1 saved it
        delattr(model.observation_space, RECORD)
        delattr(model.action_space, RECORD)
    model.save(tmp_path / "model.zip")
    seen = inputs_of(loaded := load_model(tmp_path / "model.zip"))
    expected = payoff(as_router(model, paper, "period"), paper)
    assert payoff(loaded, paper) == payoff(model.policy, paper) == expected
    assert all(row in model.observation_space for inputs in seen for row in inputs)


@pytest.mark.parametrize(
    "names", ["ScaleFeatures", "ScaleOffsets", "ScaleFeatures ScaleOffsets", "ShuffleSellers", "ForLearning"]
)
def test_only_the_wrappers_of_its_training_are_put_around_a_model(small, tmp_path, names):
    env, plain = make("signed", small), make("signed", small)
    for name in names.split():
        env = getattr(wrappers, name)(env)
    model, action = reloaded(model_of(PPO, env), tmp_path), np.float32([0.1, 0, 0, -0.1])
    model.predict = lambda inputs, **_: (np.tile(action, (len(inputs), 1)), None)
    router = router_for(model, plain.unwrapped.task)
    router.set_random_seed(0)
    env.reset(seed=0)
    observation = plain.reset(seed=0)[0]
    for _ in range(20):
        env.step(action)
        observation = plain.step(router.predict(observation)[0])[0]
    trained, scored = (each.unwrapped.history()["allocation"] for each in (env, plain))
    np.testing.assert_allclose(np.sort(scored), np.sort(trained), atol=1e-4)
    assert len({*scored.argmax(axis=1)}) == (1 if "Scale" in names else 4)


@pytest.mark.slow
@pytest.mark.parametrize("normalised", [True, False])
@pytest.mark.parametrize("with_env", [True, False])
@pytest.mark.parametrize(
    ("algorithm", "kind", "for_learning"),
    [
        (PPO, "order", False),
        (PPO, "period", True),
        (A2C, "period", False),
        (DQN, "order", False),
        (SAC, "period", True),
    ],
)
def test_statistics_that_may_be_lost_are_never_passed_over(
    small, tmp_path, algorithm, kind, for_learning, with_env, normalised
):
    env = RoutingVecEnv(small, 2, env=kind, for_learning=for_learning)
    model = model_of(algorithm, VecNormalize(env, norm_obs=normalised), 64, seed=0)
    loaded = reloaded(model, tmp_path, env=env if with_env else None)
    with warnings.catch_warnings(action="error"):
        if with_env and algorithm in (DQN, SAC):  # nothing is left that tells
            with pytest.warns(UserWarning, match="load it without `env`"):
                router_for(loaded, env.task)
        elif normalised or with_env:
            with pytest.raises(InputError, match="has no statistics with it"):
                router_for(loaded, env.task)
        else:
            np.testing.assert_array_equal(
                actions_of(loaded, env.task, 8, 2), actions_of(model, env.task, 8, 2)
            )


def test_features_by_order_are_judged_by_the_last_inputs_and_doubt_is_never_silent(small, tmp_path):
    env = RoutingVecEnv(small, 2, for_learning=True)
    as_router(reloaded(model_of(DQN, env, 64), tmp_path), small)
    ppo, dqn = (model_of(algorithm, VecNormalize(env), 64) for algorithm in (PPO, DQN))
    for model, given in ((ppo, None), (dqn, None), (ppo, env), (ppo, VecNormalize(env))):
        with pytest.raises(InputError, match="has no statistics with it"):
            as_router(reloaded(model, tmp_path, env=given), small)
    with pytest.warns(UserWarning, match="load it without `env`"):
        as_router(reloaded(dqn, tmp_path, env=env), small)


@pytest.mark.parametrize("wrapper", ["NormalizeObservation", "FrameStackObservation"])
def test_a_model_that_has_lost_its_wrapper_is_refused(small, tmp_path, wrapper):
    env = getattr(gym.wrappers, wrapper)(make("period", small), *[2] * ("Stack" in wrapper))
    with pytest.raises(InputError, match="pass wrap="):
        payoff(reloaded(model_of(A2C, env, 10), tmp_path), small)


@pytest.mark.parametrize(
    "order", [[VecFrameStack], [VecFrameStack, VecNormalize], [VecNormalize, VecFrameStack]]
)
def test_frames_are_stacked_as_in_training(small, tmp_path, order):
    env = DummyVecEnv([lambda: make("period", small)])
    for wrapper in order:
        env = wrapper(env, 3) if wrapper is VecFrameStack else wrapper(env)
    model, files = model_of(A2C, env, 10), [tmp_path / "model.zip"]
    model.save(files[0])
    if statistics := model.get_vec_normalize_env():
        statistics.training = False
        statistics.save(tmp_path / "statistics.pkl")
        files.append(tmp_path / "statistics.pkl")
    seen, plain = inputs_of(loaded := load_model(*files)), make("period", small)
    router = router_for(loaded, plain.unwrapped.task)
    for seed in (0, 1):
        env.seed(seed)
        stacked, observation = env.reset(), plain.reset(seed=seed)[0]
        for step in range(4):
            actions = router.predict(observation[None], episode_start=[step == 0])[0]
            np.testing.assert_allclose(seen[-1], stacked, rtol=1e-6)
            stacked, observation = env.step(actions)[0], plain.step(actions[0])[0]


def test_state_dependent_noise_is_seeded_and_the_models_own_is_left(small, tmp_path):
    model = model_of(PPO, make("period", small), use_sde=True)
    loads = [reloaded(model, tmp_path) for _ in range(2)]
    before = [each.policy.action_dist.exploration_mat for each in loads]
    assert not torch.equal(*before)
    assert len({payoff(each, small) for each in loads}) == 1
    assert loads[0].policy.action_dist.exploration_mat is before[0]


@pytest.mark.parametrize(
    ("algorithm", "settings", "draws"),
    [(PPO, {}, [16]), (PPO, {"sde_sample_freq": np.int64(6)}, [6, 12, 16]), (SAC, {}, [8, 16])],
)
def test_each_episode_draws_its_noise_as_often_as_training_did(small, tmp_path, algorithm, settings, draws):
    settings = settings | {"policy_kwargs": {"net_arch": [8], "log_std_init": -6}}
    model_of(algorithm, make("period", small), use_sde=True, seed=0, **settings).save(tmp_path / "model.zip")
    model = load_model(tmp_path / "model.zip")
    for weights in model.policy.parameters():
        weights.data *= 0.01 if weights.shape[-1] > 8 else 1  # so that no action is at a bound
    actions = actions_of(model, Task(small, "period"), 3, 20)
    assert [step for step in range(1, 20) if (actions[step] != actions[step - 1]).any()] == draws
    assert len(np.unique(actions[0], axis=0)) == 3


@pytest.mark.parametrize(
    ("kind", "deviations"),  # Ornstein and Uhlenbeck's has variance σ²·dt·Σ_k (1 − θ·dt)^2k
    [(NormalActionNoise, [0.1, 0.1]), (OrnsteinUhlenbeckActionNoise, [0.01, 0.01 * np.hypot(1, 0.9985)])],
)
def test_a_deterministic_policy_has_its_action_noise_in_each_episode(small, tmp_path, kind, deviations):
    env = RoutingVecEnv(small, 2, env="period")
    model = model_of(TD3, env, 4, action_noise=kind(np.zeros(4), np.full(4, 0.1)))
    model.policy.load_from_vector(0 * model.policy.parameters_to_vector())
    model.save(tmp_path / "model.zip")
    actions = actions_of(load_model(tmp_path / "model.zip"), env.task, 500, 2)
    assert actions.std(axis=1).mean(axis=1) == pytest.approx(deviations, rel=0.06)


def test_dqn_tosses_a_coin_for_each_episode(small):
    model = model_of(DQN, make("order", small))
    model.exploration_rate = 0.4
    actions = actions_of(model, Task(small), 2000, 5)
    assert (actions != np.bincount(actions.ravel()).argmax()).mean(axis=1) == pytest.approx(
        [0.3] * 5, abs=0.04
    )


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [CrossQ, ARS, DDPG, TQC, TRPO, QRDQN, MaskablePPO, RecurrentPPO])
def test_other_algorithms_load_from_their_files(small, tmp_path, algorithm):
    kind = "order" if algorithm in (QRDQN, MaskablePPO) else "period"
    (model := model_of(algorithm, make(kind, small), 40)).save(tmp_path / "model.zip")
    assert payoff(load_model(tmp_path / "model.zip"), small, kind) == payoff(model, small, kind)


def as_if_by_another_python(path, *spoiled):
    """The spoiled pickles raise an error that SB3 does not catch."""
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    data = json.loads(files["data"])
    for key in spoiled:
        data[key][":serialized:"] = base64.b64encode(b"no pickle").decode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (
            files | {"data": json.dumps(data), "system_info.txt": "- Python: 3.8.1"}
        ).items():
            archive.writestr(name, content)
    return path


def test_another_pythons_bytecode_is_never_opened(small, tmp_path):
    class Activation(torch.nn.Tanh):
        def forward(self, inputs):
            return inputs

    env, path = make("period", small), tmp_path / "model.zip"
    (model := model_of(PPO, env, learning_rate=lambda left: left, clip_range=lambda left: left)).save(path)
    as_if_by_another_python(path, "learning_rate", "lr_schedule", "clip_range")
    assert payoff(load_model(path), small) == payoff(model, small)
    model_of(PPO, env, policy_kwargs={"activation_fn": Activation}).save(path)
    load_model(path)
    with pytest.raises(InputError, match=r"code of Python 3\.8 in its policy_kwargs"):
        load_model(as_if_by_another_python(path))


def test_predict_is_given_only_what_it_takes(small):
    class Full:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return observation[:, :4].argmin(axis=1), state

    class Bare:
        def predict(self, obs):
            return obs[:, :4].argmin(axis=1)

    class Needy:
        def predict(self, obs, weather):
            return obs

    assert payoff(Bare(), small, "order") == payoff(Full(), small, "order")
    assert len({payoff(as_router(each(), small), small, "order") for each in (Bare, Full)}) == 1
    with pytest.raises(InputError, match=r"may only need state.* 'weather'"):
        payoff(Needy(), small)
