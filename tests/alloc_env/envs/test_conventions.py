"""What other libraries expect of a Gymnasium environment."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from alloc_env import InputError, save_scenario
from tests.alloc_env.playing import (
    BRIEF,
    KINDS,
    make,
    make_vec,
    play,
    random_actions,
    run,
    same,
    with_sellers,
)

CAPPED = with_sellers(BRIEF, capacity=[1, 2, 9])


def native_and_sync(kind, scenario, mode=AutoresetMode.NEXT_STEP, **more):
    return (
        make_vec(kind, scenario, 3, autoreset_mode=mode, **more),
        make_vec(
            kind, scenario, 3, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **more
        ),
    )


@pytest.mark.parametrize("form", ["scenario", "path", "dict"])
def test_a_spec_goes_through_json_and_makes_the_same_environment(form, tmp_path):
    save_scenario(CAPPED, tmp_path / "mine.toml")
    given = {"scenario": CAPPED, "path": tmp_path / "mine.toml", "dict": CAPPED.model_dump()}[form]
    env, envs = make("order", given), make_vec("order", given, 2, autoreset_mode=AutoresetMode.SAME_STEP)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == CAPPED
    assert same(play(again), play(env))
    assert same(run(gym.make_vec(EnvSpec.from_json(envs.spec.to_json())), 60), run(envs, 60))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["order", "period"])
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limit", [1, 7, 38, -1])
def test_a_step_limit_acts_as_on_single_environments(kind, mode, limit):
    native, singles = native_and_sync(kind, CAPPED, mode, max_episode_steps=limit)
    assert same(run(native, 100), run(singles, 100))


def test_a_bad_step_limit_is_named():
    with pytest.raises(InputError, match="max_episode_steps should be a whole number of at least 1"):
        make_vec("order", BRIEF, 2, max_episode_steps=0)


@pytest.mark.parametrize("kind", KINDS)
def test_attributes_and_calls_are_those_of_single_environments(kind):
    pair = native_and_sync(kind, BRIEF if kind == "signed" else CAPPED, render_mode="ansi")
    for envs in pair:
        run(envs, 5)
        envs.set_attr("label", ["a", "b", "c"])
    own = "action_masks" if kind == "order" else "max_offset"
    for name in ("scenario", "allocation", "action_space", "render", "label", own):
        assert same(pair[0].get_attr(name), pair[1].call(name))
    assert pair[0].get_attr("spec")[0].kwargs == pair[1].get_attr("spec")[0].kwargs
    with pytest.raises(AttributeError):
        pair[0].get_attr("max_offset" if kind == "order" else "action_masks")
    with pytest.raises(AttributeError, match="share one scenario"):
        pair[0].set_attr("scenario", "odd")
    with pytest.raises(InputError, match="one for each of 3 copies"):
        pair[0].set_attr("label", [1, 2])


def test_copies_keep_their_history_on_request():
    (plain, singles), recording = native_and_sync("order", BRIEF), make_vec("order", BRIEF, 3, record=True)
    for envs in (plain, singles, recording):
        run(envs, 20)
    assert same(recording.call("history"), singles.call("history"))
    with pytest.raises(InputError, match="record=True"):
        plain.call("history")


def test_info_has_a_mask_to_sample_from_where_sellers_have_capacities():
    env = make("order", with_sellers(BRIEF, capacity=[1, 2, 27]).replace(demand={"mean": 30}))
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [1, 1, 1]
    mask = [env.step(seller)[4]["action_mask"] for seller in (0, 1, 1)][-1]
    assert {env.action_space.sample(mask) for _ in range(20)} == {2}
    assert "action_mask" not in make("order", BRIEF).reset()[1] | make("period", CAPPED).reset()[1]


@pytest.mark.parametrize("kind", KINDS)
def test_the_numbers_in_info_have_one_type(kind):
    infos = [step[-1] for step in play(make(kind, BRIEF))]
    batches = [step[-1] for step in run(make_vec(kind, BRIEF, 2), 3)]
    for key in ("cost", "payoff", "fine"):
        assert {type(info[key]) for info in infos} == {type(info[key][0]) for info in batches} == {np.float64}


def test_an_unclipped_action_is_refused_with_the_remedy():
    env, envs = make("period", BRIEF), make_vec("period", BRIEF, 2)
    for each, clipped in ((env, gym.wrappers.ClipAction), (envs, gym.wrappers.vector.ClipAction)):
        each.reset(seed=0)
        action = 50 * random_actions(each.action_space)()
        with pytest.raises(InputError, match="ClipAction"):
            each.step(action)
        clipped(each).step(action)
    with pytest.raises(InputError) as refusal:
        env.step(np.full(3, np.nan))
    assert "ClipAction" not in str(refusal.value)


@pytest.mark.parametrize("kind", ["order", "period"])
def test_gymnasiums_class_is_a_direct_base_as_skrl_demands(kind):
    assert gym.Env in type(make(kind, BRIEF).unwrapped).__bases__
    assert gym.vector.VectorEnv in type(make_vec(kind, BRIEF, 2)).__bases__
