import copy
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

import baselines
from alloc_env import InputError, ModelSellers, Observation, load_scenario, parallel_env
from alloc_env.scenarios import BUILT_IN
from alloc_env.support.seeds import short_seed

PLATFORM = "platform_0"


def brief(name, periods, **changes):
    return load_scenario(name).replace(episode={"periods": periods}, **changes)


def policy(observations):
    """It uses its last orders and its stock, and changes its mode at every review."""
    return np.stack(
        [np.tanh(observations[..., 14] + observations[..., 4]) / 2, 0.5 - observations[..., 0]], -1
    )


def sellers_actions(observations):
    return {agent: policy(seen) for agent, seen in observations.items() if agent != PLATFORM}


def assert_same(history, other):
    assert history.keys() == other.keys()
    for key in history:
        np.testing.assert_array_equal(history[key], other[key], err_msg=key)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("name", BUILT_IN)
def test_pettingzoo_accepts_it(name, routed):
    scenario = brief(name, 3 if routed else 22)
    router = baselines.Random(scenario) if routed else None
    parallel_api_test(parallel_env(scenario, router=router))
    parallel_seed_test(lambda: parallel_env(scenario, router=router))


def test_it_can_be_played_in_turns_and_drawn(small):
    env = parallel_to_aec(parallel_env(small, render_mode="ansi"))
    env.reset(seed=0)
    for agent in env.agent_iter(10):
        env.step(np.zeros(env.action_space(agent).shape, np.float32))
    assert len(env.unwrapped.history()["profit"]) == 2
    assert isinstance(env.render(), str)


@pytest.mark.parametrize("name", ["paper", "multi-step", "seasonal", "congested"])
def test_agents_get_what_the_same_policies_get_in_gymnasium(name):
    """The platform favours one seller, so it is fined. Its view of modes is from before the sellers' move."""
    scenario = brief(name, 80)
    env = parallel_env(scenario)
    single = gym.make("AllocEnv/PeriodRouting-v0", scenario=scenario, sellers=ModelSellers(policy))
    offsets = np.eye(10, dtype=np.float32)[0] * np.float32(8 / env.max_offset)
    observations, expected, rewards = env.reset(seed=3)[0], single.reset(seed=3)[0], []
    while env.agents:
        before = Observation(expected)
        observations, reward, _, truncated, infos = env.step(
            sellers_actions(observations) | {PLATFORM: offsets}
        )
        expected, earned, _, timed_out, info = single.step(offsets)
        assert (reward[PLATFORM], infos[PLATFORM], truncated["seller_3"]) == (earned, info, timed_out)
        rewards.append([reward[f"seller_{n}"] for n in range(10)])
        seen, now = Observation(observations[PLATFORM]), Observation(expected.copy())
        for field in ["fbp", *["stayed_at", "left_at"] * seen.further]:
            getattr(now, field)[...] = getattr(before, field)
        if seen.further:
            now.over_room[...], now.over_throughput[...] = seen.over_room, seen.over_throughput
        np.testing.assert_array_equal(seen.values, now.values)
    history = single.unwrapped.history()
    assert_same(env.history(), history)
    np.testing.assert_array_equal(rewards, history["profit"])
    assert history["fine"].sum() > 0
    assert (history["fbp"][19] != history["fbp"][20]).all()


def test_the_platform_does_not_see_the_advice_before_sellers_have_followed_it():
    env, rng = parallel_env(brief("paper", 65), allocation="signed"), np.random.default_rng(0)
    observations, seen = env.reset(seed=0)[0], []
    while env.agents:
        advised = {agent: [0.2, observations[agent][13]] for agent in env.agents}
        observations = env.step(advised | {PLATFORM: rng.uniform(-1, 1, 10)})[0]
        seen.append(Observation(observations[PLATFORM]).fbp)
    np.testing.assert_array_equal(seen, env.history()["fbp"])
    assert (seen[0] != seen[-1]).any()


@pytest.mark.filterwarnings("ignore::alloc_env.DemandWarning")
def test_with_a_router_a_step_is_a_period_even_if_it_has_no_orders(small):
    scenario = small.replace(demand={"mean": 1.5}, episode={"periods": 45})
    env, steps = parallel_env(scenario, router=baselines.Random(scenario)), 0
    observations = env.reset(seed=1)[0]
    while env.agents:
        observations, steps = env.step(sellers_actions(observations))[0], steps + 1
    single = gym.make("AllocEnv/OrderRouting-v0", scenario=scenario, sellers=ModelSellers(policy))
    router, observation, over = baselines.Random(scenario, seed=short_seed(1)), single.reset(seed=1)[0], False
    while not over:
        observation, _, _, over, _ = single.step(router.predict(observation)[0])
    assert_same(env.history(), single.unwrapped.history())
    assert steps == 45
    assert (env.history()["demand"] == 0).sum() > 5


def test_a_router_that_is_played_a_period_at_a_time_keeps_its_lots(small):
    env = parallel_env(small, router=baselines.Lots(small, 3))
    actions = sellers_actions(env.reset(seed=0)[0])
    for _ in range(10):
        env.step(actions)
    assert ((env.history()["allocation"] % 3 > 0).sum(axis=1) <= 1).all()


def test_a_seller_sees_and_earns_nothing_of_the_others(small):
    """The other sellers' orders, stocks and modes differ, and its own orders do not."""
    results = []
    for sign in (1, -1):
        env = parallel_env(small, allocation="signed")
        env.reset(seed=0)
        actions = dict.fromkeys(env.agents, np.full(2, sign / 2))
        actions |= {PLATFORM: [0, 0.1 * sign, -0.1 * sign, 0], "seller_0": [0.2, 1]}
        steps = [env.step(actions) for _ in range(25)]
        results.append([[[*step[0][agent], step[1][agent]] for step in steps] for agent in env.agents[1:3]])
    np.testing.assert_array_equal(results[0][0], results[1][0])
    assert results[0][1] != results[1][1]


@pytest.mark.parametrize(("mode", "cover"), [(-1, 2), (1, 3)])
def test_an_action_is_safety_stock_over_the_chosen_modes_lead_time(mode, cover):
    env = parallel_env("multi-step")
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, (0, mode)) | {PLATFORM: np.zeros(10), "seller_1": (0.4, 1)})
    stocks = env.history()["base_stock"][0]
    assert stocks[0] == pytest.approx(10 * cover)
    assert stocks[1] == pytest.approx(30 + 0.4 * 5 * 0.6 * 3**0.5)


def test_a_seller_that_hoards_to_end_the_episode_pays_for_it_and_ends_it_for_all(small):
    scenario = small.replace(behaviour={"patience": 20}, platform={"storage_fee": 100.0})
    env = parallel_env(scenario, router=baselines.Random(scenario))
    env.reset(seed=0)
    while env.agents:
        _, rewards, terminated, _, _ = env.step(dict.fromkeys(env.agents, (0.2, -1)) | {"seller_0": (1, 1)})
    assert all(terminated.values())
    assert len(env.history()["profit"]) < 80
    assert rewards["seller_0"] < 0
    with pytest.raises(gym.error.ResetNeeded):
        env.step({})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seller_2": [np.nan, 0]}, "seller_2's action should be two numbers from -1 to 1, got nan"),
        ({"seller_1": [0, 0, 0]}, r"seller_1's action should have shape \(2,\)"),
        ({"seller_1": ["a", "b"]}, "should be numbers"),
        ({"seller_1": None}, "seller_1 has no action"),
        ({"seller_9": [0, 0]}, "'seller_9' is not an agent"),
        ({PLATFORM: [0, 0, 2, 0]}, "outside the action space"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(small, change, message):
    env = parallel_env(small)
    good = sellers_actions(env.reset(seed=0)[0]) | {PLATFORM: np.zeros(4)}
    env.step(good)  # a first period would open the shelves anew
    twin = pickle.loads(pickle.dumps(env))
    bad = good | {"seller_0": [1, 1]} | change
    with pytest.raises(InputError, match=message):
        env.step({agent: action for agent, action in bad.items() if action is not None})
    assert env.step(good)[1] == twin.step(good)[1]
    assert_same(env.history(), twin.history())


@pytest.mark.parametrize(
    ("options", "message"),
    [({"env": "order"}, 'needs env="period"'), ({"sellers": "adaptive"}, "`sellers` cannot be given")],
)
def test_what_it_cannot_play_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        parallel_env(**options)


@pytest.mark.parametrize("name", ["scenario", "max_offset"])
def test_its_market_cannot_be_assigned(name):
    env = parallel_env("paper")
    with pytest.raises(AttributeError):
        setattr(env, name, getattr(parallel_env("high-volume"), name))


def allocations(env, seed=None):
    env.reset(seed=seed)
    for _ in range(12):
        env.step({agent: np.zeros(env.action_space(agent).shape) for agent in env.agents})
    return env.history()["allocation"]


def test_copies_draw_other_demand_and_other_routes_unless_they_are_seeded():
    env = parallel_env("paper", router=baselines.Random("paper"))
    first, second = (allocations(copy.deepcopy(env)) for _ in range(2))
    assert first.sum(axis=1).tolist() != second.sum(axis=1).tolist()
    np.testing.assert_array_equal(*(allocations(copy.deepcopy(env), seed=1) for _ in range(2)))
    steady = load_scenario("paper").replace(demand={"sigma": 0.01})
    env = parallel_env(steady, router=baselines.Random(steady))
    assert allocations(copy.deepcopy(env)).tolist() != allocations(copy.deepcopy(env)).tolist()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("router", [baselines.Random, lambda market: baselines.Lots(market, 3)])
def test_a_clone_taken_within_an_episode_goes_on_alike_with_a_router_of_its_own(small, clone, router):
    env = parallel_env(small, router=router(small))
    actions = sellers_actions(env.reset(seed=0)[0])
    env.step(actions)
    twin = clone(env)
    for each in (env, twin):
        for _ in range(5):
            each.step(actions)
    assert_same(env.history(), twin.history())


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize("name", ["paper", "congested"])
def test_the_state_is_every_agents_observation_and_reading_it_changes_nothing(name, routed):
    env, twin = (parallel_env(name, router=baselines.Random(name) if routed else None) for _ in range(2))
    with pytest.raises(gym.error.ResetNeeded):
        env.state()
    observations, _ = env.reset(seed=0)
    twin.reset(seed=0)
    for _ in range(22):
        seen = np.concatenate([*observations.values()])
        assert env.state() in env.state_space
        np.testing.assert_array_equal(env.state()[-len(seen) :], seen)
        actions = sellers_actions(observations) | ({} if routed else {PLATFORM: np.zeros(10)})
        observations = env.step(actions)[0]
        twin.step(actions)
    assert Observation(env.state()[:-300]).period == 22
    np.testing.assert_array_equal(env.state(), twin.state())


@pytest.mark.slow
def test_it_loads_no_torch():
    program = "import sys, alloc_env; alloc_env.parallel_env; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"
