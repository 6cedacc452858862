import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from alloc_env import InputError, load_scenario
from alloc_env.scenarios import BUILT_IN
from alloc_env.steering.helm import FEATURES
from tests.alloc_env.playing import BRIEF, PAPER, run, same

NAME = "AllocEnv/Steering-v0"
FRAGILE = BRIEF.replace(platform={"margin": 27}, behaviour={"patience": 4, "review_interval": 2})
HOLD = np.zeros(6)


def played(env, actions, seed=0):
    env.reset(seed=seed)
    return [env.step(np.array(action, float)) for action in actions]


@pytest.mark.parametrize("options", [{}, {"env": "order", "sellers": "adaptive"}, {"allocation": "signed"}])
def test_gymnasium_accepts_it(options):
    check_env(gym.make(NAME, scenario=FRAGILE, **options).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_market_has_the_same_spaces_and_stays_within_them(name):
    env, first = gym.make(NAME, scenario=name), gym.make(NAME, scenario=BRIEF)
    assert (env.observation_space, env.action_space) == (first.observation_space, first.action_space)
    for observation, *_ in played(env, [np.ones(6)] * 6 + [-np.ones(6)] * 2):
        assert observation in env.observation_space


@pytest.mark.slow
@pytest.mark.parametrize("limit", [None, 4])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_environment_matches_single_ones_across_episode_ends(mode, limit):
    options = {"scenario": FRAGILE, "env": "order", "max_episode_steps": limit}
    native = gym.make_vec(NAME, 4, autoreset_mode=mode, **options)
    singles = gym.make_vec(NAME, 4, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    results = run(native, 25)
    assert same(results, run(singles, 25))
    assert np.array([result[2:4] for result in results if len(result) == 5]).any(axis=(0, 2)).all()


def test_a_step_is_a_review_interval_and_its_reward_the_real_one_less_what_demand_earns():
    """On `paper` all begin in FBP. An order earns 15 + 2, a period's mean orders 2 × 15 in store."""
    env = gym.make(NAME, scenario=PAPER.replace(episode={"periods": 50}))
    steps = played(env, [[1, 0, 0, 0, 0, 0]] * 3)
    history = env.unwrapped.history()
    assert [step[3] for step in steps] == [False, False, True]
    for (_, reward, _, _, info), start in zip(steps, (0, 20, 40), strict=True):
        payoff, demand = (history[name][start : start + 20] for name in ("payoff", "demand"))
        assert info["payoff"] == pytest.approx(payoff.sum())
        assert reward == pytest.approx((payoff - 17 * demand - 30).sum() / (20 * 4 * 15))
    with pytest.raises(ResetNeeded):
        env.step(HOLD)


def test_a_fine_comes_off_the_reward():
    market, actions = PAPER.replace(episode={"periods": 40}), [HOLD] * 2
    fined, free = (
        played(gym.make(NAME, scenario=market, audit_rule=lambda counts, found=found: found), actions)[-1]
        for found in (True, False)
    )
    assert fined[4]["fine"] > 0
    assert free[1] - fined[1] == pytest.approx(fined[4]["fine"] / (20 * 4 * 15))


def test_losing_a_seller_loses_the_remaining_periods():
    """No order can pay its way, so a seller leaves at the first review. Each later period had 15 × 19."""
    market = PAPER.replace(platform={"margin": 1}, behaviour={"patience": 1}, episode={"periods": 100})
    ((_, reward, terminated, *_),) = played(gym.make(NAME, scenario=market), [HOLD])
    ((_, usual, *_),) = played(gym.make(NAME, scenario=market.replace(behaviour={"patience": 99})), [HOLD])
    assert terminated
    assert usual - reward == pytest.approx(80 * 15 * 19 / (20 * 4 * 15))


def test_sigma_follows_the_target_evenly_and_stays_there():
    """An action of 1 adds 0.4 to the log of the target, which begins at σ_LB = 0.6; 0.5 adds 0.0725."""
    env = gym.make(NAME, scenario="high-volume")
    played(env, [[1, 0, 0, 0, 0, 0]] * 4 + [HOLD] * 3 + [[0.5, 0, 0, 0, 0, 0]])
    sigma = env.unwrapped.history()["sigma"].mean(axis=1)
    np.testing.assert_allclose(sigma[110:140], 0.6 * np.exp(1.6), rtol=0.01)
    np.testing.assert_allclose(sigma[140:] / sigma[140], np.exp(0.0725 * np.arange(20) / 20), rtol=0.015)


def test_by_order_the_seventh_action_deals_lots():
    """The target is 0.5·e^1.6, so a lot has 1.5 + (6.13 − 0.25)/1.5 orders, which rounds to 5."""
    env = gym.make(NAME, env="order")
    played(env, [[1, 0, 0, 0, 0, 0, 1]] * 4 + [[0, 0, 0, 0, 0, 0, 1]])
    counts = env.unwrapped.history()["allocation"][80:]
    assert counts.max() == 5
    assert ((counts % 5 > 0).sum(axis=1) <= 1).all()


def test_with_a_warehouse_swings_can_cancel_within_it():
    """In `congested` several sellers have left FBP at σ = 6. Signed allocation leaves no rounding."""
    spreads = []
    for balance in (0, 0.5):
        env = gym.make(NAME, scenario="congested", allocation="signed")
        played(env, [[1, 0, 0, 0, 0, 0]] * 6 + [[0, 0, 0, 0, 0, balance]] * 4)
        history = {name: values[-20:] for name, values in env.unwrapped.history().items()}
        shipped = (history["allocation"] * history["fbp"]).sum(axis=1)
        spreads.append((shipped - history["demand"] * history["fbp"].mean(axis=1)).std())
    assert spreads[1] < spreads[0] / 2


def test_observations_tell_of_sellers_costs_only_through_their_choices():
    dear = PAPER.replace(sellers=[each.replace(fulfillment=40.0, holding=1.0) for each in PAPER.sellers])
    dearer = dear.replace(sellers=[each.replace(fulfillment=60.0, backorder=7.0) for each in dear.sellers])
    actions = [[1, -1, 0, 0, 0, 0]] * 10
    one, other = ([step[0] for step in played(gym.make(NAME, scenario=m), actions)] for m in (dear, dearer))
    np.testing.assert_array_equal(one, other)
    assert played(gym.make(NAME), actions)[-1][0][FEATURES.index("fbp")] < one[-1][FEATURES.index("fbp")]


def test_nothing_tells_the_time_in_the_scored_half():
    early = [step[0][FEATURES.index("early")] for step in played(gym.make(NAME), [HOLD] * 30)]
    assert early[0] > early[23] > 0 == early[24] == early[29]


@pytest.mark.parametrize("action", [[2, 0, 0, 0, 0, 0], [np.nan] * 6, [0] * 7, "up", [[0], [0, 0]]])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = gym.make(NAME, scenario=load_scenario("odd")).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="expected 6 finite numbers from -1 to 1"):
        env.step(action)
    assert same(env.step(HOLD), played(env, [HOLD])[0])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original(clone):
    env = gym.make(NAME)
    played(env, [np.ones(6)] * 3)
    assert same(clone(env).step(HOLD), env.step(HOLD))


def test_a_step_in_which_a_users_sellers_fail_is_taken_back_whole():
    class Flaky:
        fails_in = None

        def act(self, view):
            if (view.period == self.fails_in).any():
                raise RuntimeError("not today")
            return view.base_stock + 1, view.fbp

    sellers, action = Flaky(), np.float32([1, 0, 0, 0, 0, 0])
    env, twin = (gym.make("AllocEnv/Steering-v0", sellers=each) for each in (sellers, Flaky()))
    for each in (env, twin):
        each.reset(seed=0)
        each.step(action)
    sellers.fails_in = 30  # halfway through the second interval
    with pytest.raises(InputError, match="not today"):
        env.step(action)
    sellers.fails_in = None
    np.testing.assert_equal(env.step(action), twin.step(action))
    np.testing.assert_equal(env.unwrapped.history(), twin.unwrapped.history())


def test_under_lots_a_weaker_pull_leaves_wins_nearly_independent():
    """If a part k of a lead reverts each period, 20 periods keep (1 − e^(−20k))/20k of their variance.

    Lots of 6 at σ = 2.5 have k = 6·by_lead/(3σ): 0.017, which keeps 0.85. The pull of swings would keep 0.55.
    """
    env = gym.make(NAME, env="order")
    played(env, [[1, 0, 0, -1, 0, 0, 1]] * 4 + [[0, 0, 0, -1, 0, 0, 1]] * 46)
    orders = env.unwrapped.history()["allocation"][200:]
    swings = orders - orders.mean(axis=1, keepdims=True)
    over_twenty = swings.reshape(-1, 20, 10).sum(axis=1)
    assert over_twenty.var() / (20 * swings.var()) > 0.65


@pytest.mark.parametrize(("env", "actions"), [("order", 7), ("period", 6)])
def test_a_copys_spec_makes_the_same_environment(env, actions):
    copies = gym.make_vec("AllocEnv/Steering-v0", 2, scenario="odd", env=env)
    single = gym.make(copies.get_attr("spec")[0])
    assert single.action_space.shape == (actions,)
    assert single.unwrapped.task == copies.task
