"""The native vector environments return what Gymnasium's own would over single ones."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from alloc_env import InputError, Observation
from tests.alloc_env.playing import BRIEF, KINDS, PAPER, make_vec, random_actions, run, same, with_sellers

every_kind = pytest.mark.parametrize("kind", KINDS)

# Sellers barely break even and have no patience, so some episodes terminate and others are truncated.
FRAGILE = BRIEF.replace(platform={"margin": 27}, behaviour={"patience": 4, "review_interval": 2})


def market(kind, scenario=FRAGILE):
    return scenario if kind == "signed" else with_sellers(scenario, capacity=[2, 1, 3])


@pytest.mark.slow
@every_kind
@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_matches_single_environments_across_episode_ends(kind, mode):
    native = make_vec(kind, market(kind), 6, autoreset_mode=mode)
    singles = make_vec(
        kind, market(kind), 6, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}
    )
    assert not isinstance(native, SyncVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (
        singles.observation_space,
        singles.action_space,
    )
    results = run(native, 200)
    assert same(results, run(singles, 200))
    ends = np.array([result[2:4] for result in results if len(result) == 5])
    assert ends.any(axis=(0, 2)).all()  # some terminated, and some were truncated


@every_kind
def test_the_default_mode_returns_the_final_step_and_resets_on_the_next(kind):
    envs = make_vec(kind, BRIEF, 1)
    assert envs.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    results = run(envs, 80)[1:]
    end = next(k for k, result in enumerate(results) if result[3][0])
    (final, _, terminated, _, info), (first, reward, *_) = results[end : end + 2]
    assert (Observation(final).period, terminated) == (12, False)
    assert info["cost"] > 0
    assert Observation(first).period < 6
    assert reward == 0


def test_masks_match_those_of_single_environments():
    native, singles = (
        make_vec("order", market("order"), 4, vectorization_mode=way) for way in (None, "sync")
    )
    policy, masks, expected = random_actions(native.action_space), [], []
    native.reset(seed=0)
    singles.reset(seed=0)
    for _ in range(60):
        actions = policy()
        native.step(actions)
        singles.step(actions)
        masks.append(native.action_masks())
        expected.append(singles.call("action_masks"))
    np.testing.assert_array_equal(masks, expected)
    assert not np.all(masks)


@every_kind
def test_two_threads_give_the_results_of_one(kind):
    scenario = market(kind, BRIEF.replace(episode={"periods": 45}))  # long enough for an audit
    assert same(run(make_vec(kind, scenario, 37, num_threads=2), 200), run(make_vec(kind, scenario, 37), 200))


@every_kind
def test_a_seed_gives_the_same_episodes_when_reused_and_a_list_seeds_each_copy(kind):
    envs = make_vec(kind, market(kind), 3)
    first = run(envs, 60, seed=5)
    assert not same(run(envs, 60, seed=6), first)
    assert same(run(envs, 60, seed=[5, 6, 7]), first)


@every_kind
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))], ids=["copy", "pickle"]
)
def test_a_clone_runs_alike_and_shares_nothing(kind, clone):
    envs = make_vec(kind, market(kind), 5)
    run(envs, 7)

    def go_on(each):
        policy = random_actions(each.action_space, seed=1)
        return [each.step(policy()) for _ in range(60)]

    twin = clone(envs)
    assert same(go_on(twin), go_on(envs))


@every_kind
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_later_step_overwrites_nothing(kind, mode):
    envs = make_vec(kind, market(kind), 3, autoreset_mode=mode)
    policy, returned = random_actions(envs.action_space), [envs.reset(seed=0)]
    snapshots = copy.deepcopy(returned)
    for _ in range(60):
        returned.append(envs.step(policy()))
        snapshots.append(copy.deepcopy(returned[-1]))
    assert same(returned, snapshots)


@every_kind
@pytest.mark.parametrize("threads", [1, 2])
def test_one_bad_action_is_named_and_no_copy_moves(kind, threads):
    envs, untouched = make_vec(kind, BRIEF, 4, num_threads=threads), make_vec(kind, BRIEF, 4)
    actions = random_actions(envs.action_space)()
    envs.reset(seed=0)
    untouched.reset(seed=0)
    spoilt = actions.copy()
    spoilt[3] = 7
    with pytest.raises(InputError, match=r"outside the action space.*got 7(\.0)? at index \[3"):
        envs.step(spoilt)
    with pytest.raises(InputError, match=r"for each of 4 copies.*shape \(3,"):
        envs.step(actions[:3])
    assert same(envs.step(actions), untouched.step(actions))


def test_actions_of_any_layout_and_precision_mean_the_same():
    actions = np.random.default_rng(0).integers(-8, 9, (4, 3)) / 8
    forms = [actions.astype(np.float32), np.asfortranarray(actions), actions.astype(">f8"), actions.tolist()]
    envs = make_vec("signed", BRIEF, 4)
    envs.reset(seed=0)
    expected = envs.step(actions)
    for form in forms:
        envs.reset(seed=0)
        assert same(envs.step(form), expected)


def test_a_step_outside_an_episode_is_refused():
    envs, actions = make_vec("period", BRIEF, 2, autoreset_mode="Disabled"), np.zeros((2, 3))
    with pytest.raises(ResetNeeded, match="no episode has begun"):
        envs.step(actions)
    envs.reset(seed=0)
    for _ in range(12):
        envs.step(actions)
    with pytest.raises(ResetNeeded, match=r"has ended in copies \[0 1\]"):
        envs.step(actions)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"seed": [1]}, "a list of 2"),
        ({"seed": [1, -1]}, "seed should be a whole number"),
        ({"options": {"mask": 1}}, "only option is 'reset_mask'"),
        ({"options": {"reset_mask": [1, 0]}}, "2 booleans"),
        ({"options": {"reset_mask": [True, False]}}, "the first reset must reset every copy"),
    ],
)
def test_a_bad_reset_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        make_vec("order", PAPER, 2).reset(**arguments)


@pytest.mark.parametrize("setting", [{"autoreset_mode": "never"}, {"num_threads": 0}, {"render_mode": "svg"}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))} should be"):
        make_vec("order", PAPER, 2, **setting)
