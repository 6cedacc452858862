"""The Gymnasium contract of a single environment."""

import copy
import pickle
import random
import warnings

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from alloc_env import InputError, Observation, save_scenario
from tests.alloc_env.playing import (
    BRIEF,
    KINDS,
    PAPER,
    history_of,
    make,
    play,
    random_actions,
    same,
    with_sellers,
)

every_kind = pytest.mark.parametrize("kind", KINDS)

# Every array of the state is in use here, and an audit falls inside the episode.
RICH = with_sellers(
    BRIEF,
    forecaster=["autoregressive", "informed", "moving-average"],
    stock_rule=["fractile", "normal", "normal"],
    lead_time_fbp=[2, 0, 1],
).replace(demand={"ar": [0.5], "ma": [0.3]}, audit={"interval": 40}, episode={"periods": 70})


@every_kind
@pytest.mark.parametrize("checker", [check_env, check_env_for_sb3], ids=["gymnasium", "sb3"])
def test_the_checkers_pass_without_warnings(kind, checker):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        checker(make(kind, render_mode="rgb_array").unwrapped, skip_render_check=False)
    assert [str(warning.message) for warning in caught] == []


@every_kind
def test_a_seed_gives_the_same_episodes_on_a_reused_and_a_fresh_environment(kind):
    reused, fresh = make(kind, RICH), make(kind, RICH)
    other = play(reused, seed=1)
    reused.reset()
    reused.step(reused.action_space.sample())
    for seed in (7, None):
        steps = play(fresh, seed=seed)
        assert same(play(reused, seed=seed), steps)
        assert same(reused.unwrapped.history(), fresh.unwrapped.history())
        assert not same(steps, other)
        other = steps


@every_kind
def test_unseeded_environments_differ_and_leave_the_global_generators_alone(kind):
    before = pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002
    one, other = (history_of(make(kind, RICH), seed=None)["demand"] for _ in range(2))
    assert (one != other).any()
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before  # noqa: NPY002


@every_kind
def test_the_time_limit_is_a_truncation(kind):
    steps = play(make(kind, BRIEF))
    assert [step[2:4] for step in steps[1:]] == [(False, False)] * (len(steps) - 2) + [(False, True)]
    assert Observation(steps[-1][0]).period == 12


@every_kind
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"]
)
def test_a_clone_taken_mid_period_runs_alike_and_shares_nothing(kind, clone):
    env = make(kind, RICH)
    view, policy = Observation(env.reset(seed=0)[0]), random_actions(env.action_space)
    while view.period < 45 or (kind == "order" and not view.routed):
        view = Observation(env.step(policy())[0])

    def go_on(each):
        policy = random_actions(each.action_space, seed=1)
        return [each.step(policy()) for _ in range(20)] + play(each, seed=None)

    twin = clone(env)
    assert same(go_on(twin), go_on(env))


@every_kind
def test_nothing_that_was_returned_is_overwritten_or_read_back(kind):
    scenario = BRIEF if kind == "signed" else with_sellers(BRIEF, capacity=[1, 1, 2])
    env, returned, snapshots = make(kind, scenario), [], []
    policy = random_actions(env.action_space)
    for turn in range(16):
        result = env.reset(seed=turn) if turn % 8 == 0 else env.step(policy())
        masks = env.unwrapped.action_masks() if kind == "order" else None
        returned.append((result, masks, env.unwrapped.history()))
        snapshots.append(copy.deepcopy(returned[-1]))
    assert same(returned, snapshots)

    policy = random_actions(env.action_space)

    def scribbling(observation):
        observation[:] = -1
        for values in env.unwrapped.history().values():
            values[...] = 0
        return policy()

    assert same(history_of(env, scribbling), history_of(make(kind, scenario)))


BAD_CHOICES = [-1, 3, 2**70, 1.0, np.nan, "1", None, [1], np.array([0, 1])]
BAD_OFFSETS = [
    0,
    [0, 0],
    [[0, 0, 0]],
    [0, [0], 0],
    [0, 1.001, 0],
    [0, np.nan, 0],
    [-np.inf, 0, 0],
    "abc",
    None,
]


@every_kind
def test_an_action_outside_the_space_is_named_and_changes_nothing(kind):
    env, expected = make(kind, BRIEF), "a whole number from 0 to 2" if kind == "order" else "3 finite offsets"
    policy = random_actions(env.action_space)

    def fumbling(_):
        for action in BAD_CHOICES if kind == "order" else BAD_OFFSETS:
            with pytest.raises(InputError, match=f"outside the action space: expected {expected}"):
                env.unwrapped.step(action)
        return policy()

    assert same(play(env, fumbling), play(make(kind, BRIEF)))


@every_kind
def test_a_step_outside_an_episode_is_named_and_changes_nothing(kind):
    env, untouched = make(kind, BRIEF).unwrapped, make(kind, BRIEF).unwrapped
    action = env.action_space.sample()
    with pytest.raises(ResetNeeded, match="no episode has begun"):
        env.step(action)
    assert same(play(env), play(untouched))
    with pytest.raises(ResetNeeded, match="the episode has ended"):
        env.step(action)
    assert same(env.history(), untouched.history())
    assert same(play(env, seed=None), play(untouched, seed=None))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"seed": -1}, "seed should be"),
        ({"seed": 1.5}, "seed should be"),
        ({"options": {"x": 1}}, "no options"),
    ],
)
def test_a_bad_reset_is_named_and_the_episode_goes_on(arguments, cause):
    env = make("order", BRIEF)
    policy = random_actions(env.action_space)

    def fumbling(_):
        with pytest.raises(InputError, match=cause):
            env.unwrapped.reset(**arguments)
        return policy()

    assert same(play(env, fumbling), play(make("order", BRIEF)))


@every_kind
def test_settings_pass_through_make_from_a_file_and_from_the_spec(kind, tmp_path):
    save_scenario(RICH, tmp_path / "rich.toml")
    expected = play(make(kind, RICH))
    for source in (tmp_path / "rich.toml", str(tmp_path / "rich.toml"), RICH):
        env = make(kind, source, render_mode="ansi").spec.make()
        assert (env.unwrapped.scenario, env.render_mode) == (RICH, "ansi")
        assert same(play(env), expected)
    assert (env.unwrapped.history()["demand"] % 1).any() == (kind == "signed")


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match="senario"):
        make("order", PAPER, senario="odd")
