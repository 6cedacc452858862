import gymnasium as gym
import numpy as np
import pytest

from alloc_env import InputError, LiveRouter, Observation, SteeringRouter, load_scenario
from alloc_env.steering.helm import FEATURES
from experiments import evaluate

MARKET = load_scenario("high-volume").replace(episode={"periods": 200})
TARGET = FEATURES.index("target")


def climb(features, actions=6):
    """To σ = σ_LB·e^1.58, in steps of up to 0.4. The feature is twice that logarithm, less 3."""
    change = np.cbrt((0.16 - features[:, TARGET]) / 0.8).round(1)
    return np.column_stack([change, np.zeros((len(change), 5)), np.ones(len(change))])[:, :actions]


def climb_to_lots(features):
    return climb(features, 7)


def test_the_router_sees_what_the_environment_shows():
    """Below the first swing nothing is left to the rule's draws."""
    market, seen = MARKET.replace(platform={"storage_fee": 9.0}, hidden_costs={}), []
    router = SteeringRouter(
        lambda features: seen.append(features[0]) or [[0, 0, 0, -1, 0, 0]],
        market,
        env="period",
        allocation="signed",
    )
    plain = gym.make("AllocEnv/PeriodRouting-v0", scenario=market, allocation="signed")
    observation, state = plain.reset(seed=3)[0], None
    for _ in range(61):
        action, state = router.predict(observation, state)
        observation = plain.step(action)[0]
    env = gym.make("AllocEnv/Steering-v0", scenario=market, allocation="signed")
    shown = [env.reset(seed=3)[0], *(env.step(np.array([0, 0, 0, -1, 0, 0]))[0] for _ in range(3))]
    np.testing.assert_allclose(seen, shown, atol=1e-3)


def test_the_state_alone_carries_an_episode_and_an_episodes_start_clears_it():
    env = gym.make_vec("AllocEnv/PeriodRouting-v0", 2, scenario=MARKET)
    observations, state = env.reset(seed=0)[0], None
    for _ in range(120):  # a new router for every call
        actions, state = SteeringRouter(climb, MARKET, env="period", seed=0).predict(observations, state)
        observations = env.step(actions)[0]
    np.testing.assert_allclose(Observation(observations).sigma, 0.6 * np.exp(1.58), rtol=0.05)
    router, kept = SteeringRouter(climb, MARKET, env="period", seed=0), [part.copy() for part in state]
    mixed = router.predict(observations, state, np.array([True, False]))[0]
    np.testing.assert_array_equal(mixed[0], router.predict(observations)[0][0])
    np.testing.assert_array_equal(mixed[1], router.predict(observations, state)[0][1])
    assert not np.array_equal(mixed[0], router.predict(observations, state)[0][0])
    assert all(map(np.array_equal, state, kept))


def test_a_loop_that_drops_the_state_plays_the_same_episodes():
    def actions_of(keeps_state):
        router = SteeringRouter(climb, MARKET, env="period", seed=0)
        env = gym.make("AllocEnv/PeriodRouting-v0", scenario=MARKET)
        for periods in (70, 10, 30):
            observation, state = env.reset(seed=periods)[0], None
            for _ in range(periods):
                action, state = router.predict(observation, state if keeps_state else None)
                observation = env.step(action)[0]
                yield action

    np.testing.assert_array_equal([*actions_of(False)], [*actions_of(True)])


def test_it_deals_lots_by_order_and_swings_by_period():
    market = load_scenario("paper").replace(episode={"periods": 160})
    by_order, by_period = (
        evaluate(SteeringRouter(climb_to_lots, market, env=env, lots=True), market, env=env, episodes=2)
        for env in ("order", "period")
    )
    assert by_order.allocation[120:].max() == 5 < by_period.allocation[120:].max()
    assert ((by_order.allocation[120:] % 5 > 0).sum(axis=1) <= 1).all()


def test_a_router_that_asks_for_whole_periods_deals_its_lots_without_predict():
    market = load_scenario("paper").replace(episode={"periods": 160})
    router = SteeringRouter(climb_to_lots, market, lots=True)
    router.plays_whole_periods, router.predict = True, lambda *_, **__: pytest.fail("it was asked by order")
    late = evaluate(router, market, episodes=2).allocation[120:]
    assert late.max() == 5
    assert ((late % 5 > 0).sum(axis=1) <= 1).all()


def test_it_routes_live_orders_across_a_save(tmp_path):
    live = LiveRouter(SteeringRouter(climb, "paper"), "paper", seed=0)
    for period in range(30):
        live.route(f"{period}")
        live.close_period()
    live.save(tmp_path / "shop")
    again = LiveRouter.load(tmp_path / "shop", SteeringRouter(climb, "paper"))
    assert [again.route(f"x{k}") for k in range(20)] == [live.route(f"x{k}") for k in range(20)]


def test_a_wrong_policy_or_state_is_refused():
    observation = gym.make("AllocEnv/OrderRouting-v0").reset(seed=0)[0]
    with pytest.raises(InputError, match="needs lots=True"):
        SteeringRouter(climb_to_lots).predict(observation)
    with pytest.raises(InputError, match="should be a function"):
        SteeringRouter("model")
    router = SteeringRouter(climb)
    with pytest.raises(InputError, match="last gave for 2 observations"):
        router.predict([observation] * 2, router.predict(observation)[1])
