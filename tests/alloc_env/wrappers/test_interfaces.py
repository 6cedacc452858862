"""Every wrapper is an ordinary Gymnasium one, and its single and vector forms agree."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from alloc_env import DemandWarning, InputError, wrappers
from alloc_env.scenarios import BUILT_IN
from alloc_env.wrappers import for_learning, influence, vector
from tests.alloc_env.playing import BRIEF, KINDS, make, make_vec, play, run, same, with_sellers

NAMES = ["ShapeReward", "PriceNeutrality", "ScaleFeatures", "ShuffleSellers", "ScaleOffsets", "ForLearning"]
CASES = [(name, kind) for name in NAMES for kind in KINDS if (name, kind) != ("ScaleOffsets", "order")]
FRAGILE = BRIEF.replace(platform={"margin": 27}, behaviour={"patience": 4, "review_interval": 2})


def market(kind, theory=False):
    """Sellers have capacities where they may. Without the theory, episodes end in both ways."""
    base = BRIEF if theory else FRAGILE
    return base if kind == "signed" else with_sellers(base, capacity=[1, 2, 9])


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_both_checkers_pass(name, kind):
    env = getattr(wrappers, name)(make(kind, market(kind, theory=True)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", DemandWarning)
        warnings.filterwarnings("ignore", ".*different from the unwrapped version")
        check_env(env, skip_render_check=True)
        check_for_sb3(env)


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("name", "kind", "theory"),
    [*((*case, False) for case in CASES), *(("ForLearning", kind, True) for kind in KINDS)],
)
def test_single_and_vector_give_the_same_numbers(name, kind, mode, theory, monkeypatch):
    """Without the theory, that holds while both have the same reward for an error: vectors pool copies."""

    def fixed_rewards(shaping):
        forget(shaping)
        shaping.rewards[:] = np.cos(shaping.grid)

    forget = influence.ResponseShaping.forget
    monkeypatch.setattr(influence.ResponseShaping, "forget", fixed_rewards)
    monkeypatch.setattr(influence, "UPDATE_SAMPLES", np.inf)
    native = getattr(vector, name)(make_vec(kind, market(kind, theory), 3, autoreset_mode=mode))
    makers = [lambda: getattr(wrappers, name)(make(kind, market(kind, theory)))] * 3
    singles = SyncVectorEnv(makers, autoreset_mode=mode)
    steps = 150 if name in ("PriceNeutrality", "ForLearning") else 50  # the multiplier moves after 128
    assert same(run(native, steps), run(singles, steps))
    assert native.autoreset_mode == singles.autoreset_mode
    if kind == "order":
        assert same(native.call("action_masks"), singles.call("action_masks"))


def test_a_large_batch_gives_each_copy_what_it_would_get_alone():
    """Kernels take copies in blocks, and several at a time."""
    envs, chosen = for_learning(make_vec("order", BRIEF, 83)), [0, 7, 8, 63, 64, 79, 80, 82]
    few = for_learning(make_vec("order", BRIEF, len(chosen)), modes=False)
    assert same(envs.reset(seed=0)[0][chosen], few.reset(seed=chosen)[0])
    for actions in np.random.default_rng(0).integers(3, size=(40, 83)):
        assert same([part[chosen] for part in envs.step(actions)[:2]], few.step(actions[chosen])[:2])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("theory", "modes"), [(True, None), (False, True)])
def test_for_learning_is_the_stack_of_the_others(kind, theory, modes):
    one, other = (make_vec(kind, market(kind, theory), 3) for _ in range(2))
    stack = vector.PriceNeutrality(vector.ShapeReward(one, theory), theory)
    stack = vector.ShuffleSellers(vector.ScaleFeatures(stack, theory, modes))
    stack = stack if kind == "order" else vector.ScaleOffsets(stack, theory)
    at_once = for_learning(other, theory=theory, modes=modes)
    assert same(run(at_once, 150), run(stack, 150))


def test_it_wraps_gymnasiums_own_vector_environments_too():
    sync = make_vec("order", BRIEF, 2, vectorization_mode="sync")
    assert same(run(for_learning(sync), 60), run(for_learning(make_vec("order", BRIEF, 2)), 60))


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("kind", ["order", "period"])
def test_every_built_in_scenario_gives_features_in_their_space(name, kind):
    envs = for_learning(make_vec(kind, name, 2))
    steps = run(envs, 120)
    assert all(step[0] in envs.observation_space for step in steps)
    assert np.isfinite([step[1] for step in steps[1:]]).all()


def test_the_spec_goes_through_json_and_clones_run_alike():
    env = for_learning(make("period", BRIEF), theory=False, modes=True)
    others = (
        gym.make(EnvSpec.from_json(env.spec.to_json())),
        copy.deepcopy(env),
        pickle.loads(pickle.dumps(env)),
    )
    assert all(same(play(other), play(env)) for other in others)


def test_rescaling_the_features_keeps_what_they_say():
    env = wrappers.ScaleFeatures(make("order", BRIEF))
    seen = np.array(
        [step[0] for step in play(gym.wrappers.RescaleObservation(env, np.float32(0), np.float32(1)))]
    )
    assert 0 <= seen.min() < seen.max() <= 1
    assert seen[:, 0].std() > 0.02


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda: for_learning(gym.make("CartPole-v1")), "for AllocEnv's environments"),
        (lambda: for_learning("paper"), "expected an environment"),
        (lambda: for_learning(for_learning(make("order", BRIEF))), "reads plain observations"),
        (lambda: for_learning(make("order", BRIEF), theory="no"), "theory should be True, False or None"),
        (lambda: wrappers.ShapeReward(wrappers.PriceNeutrality(make("order", BRIEF))), "replaces the reward"),
        (lambda: wrappers.ScaleOffsets(make("order", BRIEF)), "for the period environment"),
        (lambda: wrappers.ScaleFeatures(make_vec("order", BRIEF, 2)), "wrappers.vector.ScaleFeatures"),
        (lambda: vector.ScaleFeatures(make("order", BRIEF)), "wrappers.ScaleFeatures"),
    ],
)
def test_misuse_is_named(wrap, message):
    with pytest.raises(InputError, match=message):
        wrap()


@pytest.mark.parametrize(
    ("kind", "action"),
    [("order", 3), ("order", -1), ("order", 0.5), ("period", [0, np.nan, 0]), ("period", [0, 0])],
)
def test_a_bad_action_is_still_refused(kind, action):
    env = for_learning(make(kind, BRIEF))
    env.reset(seed=0)
    with pytest.raises(InputError, match="outside the action space"):
        env.step(action)


@pytest.mark.slow
@pytest.mark.long
def test_neither_the_wrappers_nor_a_shipped_router_load_torch():
    program = (
        "import sys, agents, alloc_env.wrappers; agents.load_pretrained('paper'); "
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["False"]


def test_shaping_does_without_the_theory_where_no_sigma_is_feasible():
    assert same(
        play(for_learning(make("order", FRAGILE))), play(for_learning(make("order", FRAGILE), theory=False))
    )


def test_beyond_the_theory_shaping_quietly_does_without_it():
    market = BRIEF.replace(behaviour={"stock_rule": "fractile"})
    one, other = make("order", market), make("order", market)
    with warnings.catch_warnings(action="error"):
        assert same(play(for_learning(one)), play(for_learning(other, theory=False)))
    with pytest.raises(InputError, match="set theory to false"):
        for_learning(make("order", market), theory=True)
