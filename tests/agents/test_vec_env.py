"""The SB3 adapter behaves as DummyVecEnv does, and SB3's tools work with it and with single environments."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy as evaluate_with_masks
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

from agents import RoutingVecEnv, SellerVecEnv, SteeringVecEnv, TrainingSettings, train
from alloc_env import InputError
from alloc_env.simulation.batch import Simulation
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import Task
from alloc_env.wrappers import for_learning
from baselines import Random, Uniform
from tests.alloc_env.playing import (
    BRIEF,
    IDS,
    KINDS,
    keywords,
    make,
    play,
    random_actions,
    same,
    with_sellers,
)

both = pytest.mark.parametrize("kind", ["order", "period"])

FRAGILE = BRIEF.replace(platform={"margin": 27}, behaviour={"patience": 4, "review_interval": 2})
CAPPED = with_sellers(BRIEF, capacity=[1, 2, 9])


def adapter(kind, scenario, copies, **more):
    env = "order" if kind == "order" else "period"
    return RoutingVecEnv(num_envs=copies, env=env, **keywords(kind, scenario), **more)


def steps_of(envs, count):
    """What each step returns, and the infos of the latest resets; nothing is copied on the way."""
    policy = random_actions(envs.action_space)
    steps = [envs.step(np.array([policy() for _ in range(envs.num_envs)])) for _ in range(count)]
    return [(*step[:3], tuple(step[3])) for step in steps] + [tuple(envs.reset_infos)]


@pytest.mark.parametrize("kind", KINDS)
def test_it_matches_dummy_vec_env_across_episode_ends(kind):
    native, singles = adapter(kind, FRAGILE, 4, seed=3), DummyVecEnv([lambda: make(kind, FRAGILE)] * 4)
    singles._seeds = native.seed()
    assert same(native.reset(), singles.reset())
    steps = steps_of(native, 250)
    assert same(steps, steps_of(singles, 250))
    last = [info for *_, infos in steps[:-1] for info in infos if "terminal_observation" in info]
    assert {info["TimeLimit.truncated"] for info in last} == {True, False}
    assert all("cost" in info for info in last)


@both
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))], ids=["copy", "pickle"]
)
def test_a_clone_runs_alike_and_shares_nothing(kind, clone):
    envs = adapter(kind, BRIEF, 3)
    envs.reset()
    steps_of(envs, 5)
    twin = clone(envs)
    assert same(steps_of(twin, 60), steps_of(envs, 60))


@both
def test_seeds_repeat_on_any_threads_and_leave_the_global_generator_alone(kind):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    fresh, reused = adapter(kind, BRIEF, 5, seed=1), adapter(kind, BRIEF, 5, num_threads=2)
    reused.seed()
    reused.reset()
    steps_of(reused, 7)
    reused.seed(1)
    assert same([fresh.reset(), *steps_of(fresh, 60)], [reused.reset(), *steps_of(reused, 60)])
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("kind", KINDS)
def test_settings_pass_through_make_vec_env_and_the_adapter(kind):
    made = make_vec_env(IDS[kind], 2, seed=0, env_kwargs=keywords(kind, FRAGILE))
    native = adapter(kind, FRAGILE, 2, seed=0, render_mode="rgb_array")
    made._seeds = native.seed()
    for name in ("scenario", "allocation", "render_mode"):
        assert made.get_attr(name) == native.get_attr(name)
    assert native.get_attr("scenario", 1) == [FRAGILE]
    assert same(made.reset(), native.reset())
    assert same(made.render(), native.render())


@both
def test_evaluate_policy_reports_the_episodes_real_return(kind):
    env = make(kind, BRIEF)
    router = Uniform(BRIEF, env=kind, seed=0)
    expected = sum(step[1] for step in play(env, lambda seen: router.predict(seen)[0], seed=4)[1:])
    for envs in (DummyVecEnv([lambda: Monitor(make(kind, BRIEF))]), VecMonitor(adapter(kind, BRIEF, 1))):
        envs.seed(4)
        assert evaluate_policy(Uniform(BRIEF, env=kind, seed=0), envs, 1)[0] == pytest.approx(expected)


@both
@pytest.mark.parametrize("native", [True, False], ids=["adapter", "singles"])
def test_ppo_trains_under_normalisation_with_an_eval_callback(kind, native):
    def build():
        envs = adapter(kind, BRIEF, 2) if native else DummyVecEnv([lambda: make(kind, BRIEF)] * 2)
        return VecNormalize(VecMonitor(envs))

    callback = EvalCallback(build(), n_eval_episodes=2, eval_freq=64, verbose=0)
    model = PPO("MlpPolicy", build(), n_steps=64, n_epochs=1, seed=0).learn(128, callback)
    assert len(model.ep_info_buffer) >= 2
    assert 15 * 12 < callback.best_mean_reward < 100 * 12 * 3  # commission on a few orders a period


@pytest.mark.parametrize("native", [True, False], ids=["adapter", "singles"])
def test_maskable_ppo_picks_no_full_seller_in_evaluation(native):
    envs = VecMonitor(
        adapter("order", CAPPED, 2) if native else DummyVecEnv([lambda: make("order", CAPPED)] * 2)
    )
    model, allowed, seen = MaskablePPO("MlpPolicy", envs, n_steps=32, n_epochs=1, seed=0).learn(64), [], []
    predict = model.predict

    def note(observations, **options):
        actions, state = predict(observations, **options)
        masks = observations[:, 6:21:7]
        allowed.extend(masks[[0, 1], actions])
        seen.append(masks)
        return actions, state

    model.predict = note
    evaluate_with_masks(model, envs, 4, deterministic=False)
    assert all(allowed)
    assert not np.all(seen)


@pytest.mark.filterwarnings("ignore:The theory does not apply")
@pytest.mark.parametrize("kind", KINDS)
def test_for_learning_matches_dummy_vec_env_over_the_wrappers(kind):
    scenario = FRAGILE if kind == "signed" else CAPPED
    native = adapter(kind, scenario, 3, seed=3, for_learning=True, modes=True)
    singles = DummyVecEnv([lambda: for_learning(make(kind, scenario), modes=True)] * 3)
    singles._seeds = native.seed()
    # FRAGILE has no best σ. Shaping then pools the copies' orders, so rewards part at its first update.
    count = 50 if kind == "signed" else 150
    assert same([native.reset(), *steps_of(native, count)], [singles.reset(), *steps_of(singles, count)])
    assert native.get_attr("observation_space") == singles.get_attr("observation_space")
    if kind == "order":
        assert same(get_action_masks(native), get_action_masks(singles))


@both
def test_attributes_are_those_that_dummy_vec_env_finds(kind):
    pair = adapter(kind, CAPPED, 2, seed=0), DummyVecEnv([lambda: make(kind, CAPPED)] * 2)
    names = [
        "scenario",
        "max_offset",
        "action_masks",
        "action_space",
        "history",
        "num_envs",
        "simulation",
        "mine",
    ]
    assert [pair[0].has_attr(name) for name in names] == [pair[1].has_attr(name) for name in names]
    for envs in pair:
        envs.reset()
        envs.set_attr("mine", 5, 1)
        assert envs.get_attr("mine", [1]) == [5]
        if kind == "order":
            assert envs.get_attr("action_masks")[1]().tolist() == [True] * 3
        else:
            assert envs.get_attr("max_offset") == [Task(CAPPED, "period").max_offset] * 2


def test_only_the_order_environment_offers_masks():
    assert not is_masking_supported(adapter("period", CAPPED, 2))
    envs = adapter("order", with_sellers(BRIEF, capacity=[1, 2, 99]).replace(demand={"mean": 30}), 2, seed=0)
    envs.reset()
    envs.step(np.array([0, 1]))
    assert get_action_masks(envs).tolist() == [[False, True, True], [True, True, True]]


def test_misuse_is_named():
    envs = adapter("order", BRIEF, 2)
    with pytest.raises(ResetNeeded, match="no episode has begun"):
        envs.step(np.array([0, 0]))
    envs.reset()
    with pytest.raises(InputError, match="outside the action space"):
        envs.step(np.array([0, 3]))
    with pytest.raises(AttributeError, match="share one scenario"):
        envs.set_attr("scenario", "odd")


def test_it_takes_other_sellers():
    assert RoutingVecEnv("paper", 2, sellers="adaptive").scenario.traits("forecaster") == ["adaptive"] * 10


@pytest.mark.parametrize(
    "build",
    [
        lambda scenario: RoutingVecEnv(scenario, 6, env="period"),
        lambda scenario: SteeringVecEnv(scenario, 6),
        lambda scenario: SellerVecEnv(scenario, Random(scenario, env="period"), 6),
    ],
    ids=["routing", "steering", "sellers"],
)
def test_neighbouring_seeds_share_no_stream_of_demand(build, small):
    streams = set()
    for seed in range(5):
        envs = build(small.replace(behaviour={"review_interval": 2}))
        PPO("MlpPolicy", envs, seed=seed, n_steps=32)
        envs.reset()
        for _ in range(15):
            envs.step(np.zeros((envs.num_envs, *envs.action_space.shape), np.float32))
        streams |= set(map(tuple, envs.envs.simulation.world.ledger[:, :15].sum(axis=2)))
    assert len(streams) == 5 * 6


@pytest.mark.parametrize("algorithm", ["ppo", "steering", "search"])
def test_runs_with_neighbouring_seeds_share_no_episode(algorithm, small, monkeypatch):
    used, seed_copies = [], Simulation.seed
    validation = first_seed(Purpose.VALIDATION, 0)  # whose episodes all runs share

    def note(simulation, seeds):
        used[-1].update(seed for seed in seeds if seed is not None and seed < validation)
        seed_copies(simulation, seeds)

    monkeypatch.setattr(Simulation, "seed", note)
    settings = TrainingSettings(algorithm=algorithm, steps=1, num_envs=8, rollout_steps=2, population=4)
    for seed in range(3):
        used.append(set())
        train(small, env="period", seed=seed, settings=settings)
    assert len(set.union(*used)) == sum(map(len, used)) > 0
