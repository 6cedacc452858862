"""A model meets its wrappers of training wherever it is played: routing, steering or selling."""

import copy
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, RescaleAction
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import agents
import baselines
import experiments
from alloc_env import InputError, LiveRouter, ModelSellers, Observation, load_scenario, parallel_env
from alloc_env.wrappers import ScaleFeatures, ShuffleSellers, as_router, for_learning
from tests.alloc_env.playing import BRIEF, make

SHORT = BRIEF.replace(episode={"periods": 40}, behaviour={"review_interval": 5})
ADAPTIVE = load_scenario(SHORT, sellers="adaptive")


class Blind(gym.ObservationWrapper):
    def observation(self, seen):
        seen = seen.copy()
        Observation(seen).sigma[...] = 0
        return seen


class Delayed(gym.Wrapper):
    """Each action takes effect a step late."""

    def reset(self, **options):
        self.waiting = np.zeros(self.action_space.shape, np.float32)
        return self.env.reset(**options)

    def step(self, action):
        action, self.waiting = self.waiting, action
        return self.env.step(action)


def stacked_and_late(env):
    return FrameStackObservation(Delayed(env), 3)


WRAPS = {
    "blind": Blind,
    "rescaled actions": lambda env: RescaleAction(env, np.float32(0), np.float32(1)),
    "with memory": stacked_and_late,
    "under features": lambda env: ScaleFeatures(Blind(env)),
}


def model_on(env, steps=0, algorithm=PPO):
    """It has no noise, and its actions depend on its inputs."""
    policy = {"net_arch": [8], "log_std_init": -40} | ({} if algorithm is PPO else {"lstm_hidden_size": 4})
    name = next(iter(algorithm.policy_aliases))
    model = algorithm(
        name, env, n_steps=8, batch_size=8, n_epochs=0 if steps else 1, seed=0, policy_kwargs=policy
    )
    if steps:
        model.train = lambda: None
        del model.learn(steps).train
    model.policy.action_net.weight.data *= 30
    return model


def reloaded(model, tmp_path, **options):
    model.save(tmp_path / "model.zip")
    return type(model).load(tmp_path / "model.zip", **options)


def played(router, env, seed=3):
    """The allocations of an episode, by `predict` alone."""
    seen, _ = env.reset(seed=seed)
    state = None
    over = False
    starting = True
    while not over:
        action, state = router.predict(seen, state, np.array([starting]))
        seen, _, terminated, truncated, _ = env.step(action)
        over = terminated or truncated
        starting = False
    return env.unwrapped.history()["allocation"]


def inputs_of(model):
    """A list that fills with what the model is shown, and whether it had a state."""
    calls = []
    predict = model.predict

    def noting(inputs, state=None, **options):
        calls.append((inputs, state is not None))
        return predict(inputs, state, **options)

    model.predict = noting
    return calls


@pytest.mark.parametrize("name", WRAPS)
def test_a_model_acts_as_in_its_own_environment_or_is_refused(name, tmp_path):
    wrap = WRAPS[name]
    model = model_on(wrap(make("signed", SHORT)), steps=8)
    own = played(model, wrap(make("signed", SHORT)))
    assert np.ptp(own, axis=1).max() > 1
    saved = reloaded(model, tmp_path)
    for router in (
        as_router(model, SHORT, "period", "signed"),
        as_router(saved, SHORT, "period", "signed", wrap=wrap),
    ):
        for _ in range(2):  # the second episode forgets the first
            np.testing.assert_allclose(played(router, make("signed", SHORT)), own, atol=1e-3)
    with pytest.raises(InputError, match="pass wrap="):
        as_router(saved, SHORT, "period", "signed")


def test_each_episode_of_an_evaluation_has_wrappers_of_its_own(tmp_path):
    model = reloaded(model_on(stacked_and_late(make("signed", SHORT))), tmp_path)
    options = {"env": "period", "allocation": "signed", "wrap": stacked_and_late}
    one, three = (experiments.evaluate(model, SHORT, episodes=count, **options) for count in (1, 3))
    assert three.payoffs[0] == pytest.approx(one.payoff, rel=1e-4)
    board = experiments.compare(SHORT, {"mine": model}, episodes=3, baselines=[], **options)
    assert board["mine"].payoff == three.payoff


def test_wrap_is_taken_wherever_a_model_is_played(tmp_path):
    model = reloaded(model_on(Blind(make("period", SHORT)), steps=8), tmp_path)
    calls = inputs_of(model)

    def live(**wrap):
        LiveRouter(model, SHORT, **wrap).save(tmp_path / "shop.live")
        LiveRouter.load(tmp_path / "shop.live", model, **wrap).route("first")

    def sellers(**wrap):
        markets = agents.SellerVecEnv(SHORT, model, 2, env="period", **wrap)
        markets.reset()
        markets.step(np.zeros((6, 2)))

    def beside_agents(**wrap):
        env = parallel_env(SHORT, router=model, env="period", **wrap)
        env.reset()
        env.step(dict.fromkeys(env.agents, (0, 0)))

    def watch(**wrap):
        experiments.watch(SHORT, {"mine": model}, env="period", **wrap)

    def vary(**wrap):
        options = {"env": "period", "episodes": 1, "baselines": []}
        experiments.vary(SHORT, {"storage_fee": [2]}, {"mine": model}, **options, **wrap)

    for place in (live, sellers, beside_agents, watch, vary):
        with pytest.raises(InputError, match="pass wrap="):
            place()
        calls.clear()
        place(wrap=Blind)
        assert calls
        assert not any(Observation(inputs).sigma.any() for inputs, _ in calls)


def test_a_wrappers_statistics_are_frozen_and_new_ones_are_refused(tmp_path):
    env = NormalizeObservation(make("signed", SHORT))
    model = model_on(env, steps=16)
    env.update_running_mean = False
    own = played(model, env)
    env.update_running_mean = True
    for wrap in (None, NormalizeObservation):
        router = as_router(model, SHORT, "period", "signed", wrap=wrap)
        np.testing.assert_allclose(played(router, make("signed", SHORT)), own, atol=1e-3)
    with pytest.raises(InputError, match="NormalizeObservation is new"):
        as_router(reloaded(model, tmp_path), SHORT, "period", "signed", wrap=NormalizeObservation)


def test_wrappers_that_show_the_reward_or_lose_the_environment_are_refused():
    class ShowsReward(gym.Wrapper):
        def step(self, action):
            seen, reward, *rest = self.env.step(action)
            return seen + np.float32(reward), reward, *rest

    model = model_on(make("period", SHORT))
    for wrap, message in ((ShowsReward, "no reward"), (lambda _: make("period", SHORT), "that it is given")):
        with pytest.raises(InputError, match=message):
            experiments.evaluate(model, SHORT, env="period", episodes=1, wrap=wrap)
    with pytest.raises(InputError, match="a router already"):
        experiments.evaluate(baselines.Uniform(SHORT), SHORT, wrap=Blind)


@pytest.mark.long
def test_a_wrapper_in_a_subprocess_is_named():
    for wrap, refused in ((Blind, True), (for_learning, False)):
        envs = SubprocVecEnv([lambda wrap=wrap: wrap(make("period", SHORT))], start_method="fork")
        try:
            if refused:
                with pytest.raises(InputError, match="trained under Blind"):
                    as_router(model_on(envs), SHORT, "period")
            else:
                as_router(model_on(envs), SHORT, "period")
        finally:
            envs.close()


def test_the_record_outlives_a_stack_of_frames(tmp_path):
    """Without it, a model on shuffled sellers would favour the seller in its favourite place."""
    envs = VecFrameStack(DummyVecEnv([lambda: ShuffleSellers(make("signed", SHORT))]), 2)
    model = reloaded(model_on(envs), tmp_path)
    model.predict = lambda inputs, **_: (np.tile(np.float32([0.1, 0, -0.1]), (len(inputs), 1)), None)
    allocation = played(as_router(model, SHORT, "period", "signed", seed=0), make("signed", SHORT))
    assert set(allocation.argmax(axis=1)) == {0, 1, 2}


@pytest.mark.parametrize("wrap", [None, for_learning])
def test_features_keep_their_units_against_adaptive_sellers(wrap, tmp_path):
    model = reloaded(model_on(for_learning(make("period", SHORT))), tmp_path)
    calls = inputs_of(model)
    seen, _ = make("period", ADAPTIVE).reset(seed=0)
    for scenario in (SHORT, ADAPTIVE):
        as_router(model, scenario, "period", wrap=wrap, seed=0).predict(seen)
    np.testing.assert_array_equal(calls[0][0], calls[1][0])
    assert (
        experiments.evaluate(model, SHORT, env="period", episodes=2, sellers="adaptive", wrap=wrap).payoff > 0
    )


def test_general_plays_other_sellers_as_if_it_had_been_loaded_for_them():
    routers = (agents.load_pretrained(each, env="period", algorithm="general") for each in (SHORT, ADAPTIVE))
    assert (
        len({experiments.evaluate(router, ADAPTIVE, env="period", episodes=2).payoff for router in routers})
        == 1
    )


def test_a_seeded_market_repeats_a_models_draws_and_leaves_every_other_generator():
    model = PPO("MlpPolicy", for_learning(make("period", SHORT)), n_steps=8, batch_size=8)
    env = parallel_env(SHORT, router=model, env="period")

    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    def episode():
        before = states()
        env.reset(seed=0)
        for _ in range(5):
            env.step(dict.fromkeys(env.agents, (0, 0)))
        assert states() == before
        torch.rand(1)
        return env.history()["allocation"]

    np.testing.assert_array_equal(episode(), episode())
    assert model.env._seeds == [None]


def steering_envs():
    return DummyVecEnv([lambda: gym.make("AllocEnv/Steering-v0", scenario=SHORT)])


def seller_envs():
    return agents.SellerVecEnv(SHORT, baselines.Uniform(SHORT, env="period"), 1)


def play_with(model, envs, **options):
    if envs is steering_envs:
        return experiments.evaluate(model, SHORT, env="period", episodes=2, **options)
    sellers = ModelSellers(model, **options)
    return experiments.evaluate(baselines.Uniform(SHORT), SHORT, episodes=2, sellers=sellers)


@pytest.mark.parametrize("envs", [steering_envs, seller_envs])
def test_steering_and_sellers_have_their_statistics_or_are_refused(envs, tmp_path):
    normalised = VecNormalize(envs())
    model = model_on(normalised, steps=24)
    calls = inputs_of(model)
    play_with(model, envs)
    first = copy.deepcopy(normalised.obs_rms)
    expected = (envs().reset()[0] - first.mean) / np.sqrt(first.var + 1e-8)
    np.testing.assert_allclose(calls[0][0][0], expected.clip(-10, 10), atol=1e-4)
    del model.predict
    for env in (None, envs()):
        with pytest.raises(InputError, match="has no statistics with it"):
            play_with(reloaded(model, tmp_path, env=env), envs)


@pytest.mark.parametrize("wrap", [None, lambda env: VecFrameStack(env, 3)])
@pytest.mark.parametrize("envs", [steering_envs, seller_envs])
def test_steering_and_sellers_have_their_frames(envs, wrap, tmp_path):
    model = reloaded(model_on(VecFrameStack(envs(), 3)), tmp_path)
    calls = inputs_of(model)
    play_with(model, envs, wrap=wrap)
    stacks = np.array([inputs for inputs, _ in calls[:8]])  # of one episode, whichever role
    stacks = stacks.reshape(*stacks.shape[:2], 3, -1)
    assert not stacks[0, :, :2].any()
    np.testing.assert_array_equal(stacks[1:, :, :2], stacks[:-1, :, 1:])
    assert (stacks[1:, :, 2] != stacks[:-1, :, 2]).any()


@pytest.mark.parametrize("envs", [steering_envs, seller_envs])
def test_recurrent_steering_and_sellers_have_their_state(envs):
    model = model_on(envs(), algorithm=RecurrentPPO)
    calls = inputs_of(model)
    assert play_with(model, envs).payoff == play_with(model, envs).payoff
    assert [has_state for _, has_state in calls[:4]] == [False, True, True, True]


def test_sellers_remember_each_market_apart():
    """Two environments share the sellers, and a vector one's copies open periods at different steps."""
    sellers = ModelSellers(model_on(seller_envs(), algorithm=RecurrentPPO))
    singles = [gym.make("AllocEnv/OrderRouting-v0", scenario=SHORT, sellers=sellers) for _ in range(2)]
    vector = gym.make_vec("AllocEnv/OrderRouting-v0", 2, scenario=SHORT, sellers=sellers, record=True)
    vector.reset(seed=0)
    for seed, env in enumerate(singles):
        env.reset(seed=seed)
    for step in range(100):
        vector.step(np.full(2, step % 3))
        for env in singles:
            env.step(step % 3)
    for number, env in enumerate(singles):
        together = vector.unwrapped.simulation.history(number)["base_stock"]
        np.testing.assert_allclose(env.unwrapped.history()["base_stock"], together, atol=1e-4)


@pytest.mark.parametrize("kind", ["order", "period"])
def test_autoreset_may_go_inside_or_outside(kind):
    brief = SHORT.replace(episode={"periods": 4})
    inside = for_learning(gym.wrappers.Autoreset(make(kind, brief)))
    outside = gym.wrappers.Autoreset(for_learning(make(kind, brief)))
    inside.reset(seed=0)
    outside.reset(seed=0)
    inside.action_space.seed(0)
    ends = 0
    while ends < 3:
        action = inside.action_space.sample()
        (seen, *results, _), (expected, *others, _) = inside.step(action), outside.step(action)
        np.testing.assert_array_equal(seen, expected)
        assert results == others
        ends += results[2]


@pytest.mark.long
@pytest.mark.parametrize("kind", ["order", "period"])
@pytest.mark.parametrize("policy", ["mlp", "shared"])
def test_the_model_inside_a_run_is_played_on_its_own_inputs_or_refused(kind, policy):
    settings = agents.TrainingSettings(steps=1, num_envs=2, policy=policy)
    model = agents.train(SHORT, env=kind, settings=settings).model
    if (kind, policy) == ("order", "mlp"):  # which learns on plain observations
        assert experiments.evaluate(model, SHORT, episodes=1).payoff > 0
    else:
        with pytest.raises(InputError, match="trained under"):
            experiments.evaluate(model, SHORT, env=kind, episodes=1)
