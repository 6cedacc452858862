"""A platform that sees only its own records learns nothing of what sellers believe."""

import gymnasium as gym
import numpy as np
import pytest

from alloc_env import Observation, load_scenario
from alloc_env.core.observe import Layout
from alloc_env.live.start import Start
from alloc_env.live.tracker import MarketTracker
from alloc_env.multi_agent.parallel import PLATFORM, parallel_env
from alloc_env.observation import observation_space
from alloc_env.wrappers import ShuffleSellers
from baselines.sellers import MinMax
from tests.alloc_env.playing import KINDS, PAPER, make, make_vec, play, run, with_sellers

OWN = with_sellers(PAPER, 3).replace(
    demand={"mean": 3, "sigma": 3},  # one period in five has no orders
    platform={"sees": "own-records"},
    behaviour={"memory": 20, "review_interval": 5},
    episode={"periods": 60, "max_offset": 10},
)
# No seller ever chooses FBP, or ever leaves it, so nothing that the platform may see depends on beliefs.
NEVER_FBP = with_sellers(OWN, fulfillment=0.0).replace(platform={"fulfillment_fee": 60})
ALWAYS_FBP = with_sellers(OWN, fulfillment=80.0).replace(platform={"fulfillment_fee": 0})
BELIEFS = [
    {"forecaster": "informed"},
    {"forecaster": "smoothing"},
    {"forecaster": "moving-average"},
    {"forecaster": "adaptive"},
    {"stock_rule": "fractile", "ar_order": 15},
]
MARKETS = {
    "plain": {},
    "season": {"demand": {"season": [0.5, 1.0, 1.5], "trend": 0.01}},
    "least share": {"audit": {"least_share": 0.9}},
}


def seen(steps):
    return Observation([step[0] for step in steps]), [step[-1]["cost"] for step in steps]


def believing(scenario):
    """The same market with every other kind of seller."""
    yield from (scenario.replace(behaviour=behaviour) for behaviour in BELIEFS)
    yield with_sellers(scenario, lead_time_fbm=2, lead_time_fbp=1)
    yield load_scenario(scenario, sellers=MinMax())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("fbp", [False, True])
def test_the_same_orders_give_the_same_observations_and_costs_whatever_sellers_believe(kind, market, fbp):
    scenario = (ALWAYS_FBP if fbp else NEVER_FBP).replace(**MARKETS[market])
    usual, usual_costs = seen(play(make(kind, scenario)))
    assert (usual.fbp == fbp).all()
    assert usual.sigma.std() > 0.05
    assert (usual.stayed_at if fbp else usual.left_at)[-1].all()
    usual.stock[...] *= not fbp
    for other in believing(scenario):
        view, costs = seen(play(make(kind, other)))
        view.stock[...] *= not fbp
        assert np.array_equal(view.values, usual.values)
        assert costs == usual_costs


def test_by_default_the_observation_does_show_what_sellers_believe():
    scenario = NEVER_FBP.replace(platform={"sees": "sellers-beliefs"})
    usual, other = (seen(play(make("period", each)))[0] for each in (scenario, next(believing(scenario))))
    assert not np.allclose(usual.sigma, other.sigma)


def test_vector_steering_and_multi_agent_forms_show_nothing_either():
    def vector(scenario):
        return [(step[0], step[-1]["cost"]) for step in run(make_vec("order", scenario, 3), 250)]

    def steering(scenario):
        env = gym.make("AllocEnv/Steering-v0", scenario=scenario)
        return [(step[0], step[-1]["cost"]) for step in play(env)]

    for shown in (vector, steering):
        np.testing.assert_equal(shown(NEVER_FBP), shown(NEVER_FBP.replace(behaviour=BELIEFS[1])))

    single = play(make("period", NEVER_FBP), lambda _: np.array([0.2, 0.0, -0.1]))
    env = parallel_env(NEVER_FBP)
    observations, infos = env.reset(seed=0)
    for step in single:
        assert np.array_equal(observations[PLATFORM][:26], step[0][:26])  # its view of modes is older
        assert infos[PLATFORM]["cost"] == step[-1]["cost"]
        if env.agents:
            actions = dict.fromkeys(env.agents, np.array([0.3, -1.0])) | {PLATFORM: [0.2, 0.0, -0.1]}
            observations, *_, infos = env.step(actions)


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_a_frame_shows_nothing_either(mode):
    frames = []
    for scenario in (NEVER_FBP, NEVER_FBP.replace(behaviour=BELIEFS[1])):
        env = make("period", scenario, render_mode=mode)
        play(env)
        frames.append(env.render())
    assert np.array_equal(*frames)


def test_a_live_market_gives_the_environments_estimates_and_keeps_them_as_its_clock_goes_back():
    env = make("period", OWN)
    view, _ = seen(play(env))
    tracker = MarketTracker(Start(OWN.replace(behaviour=BELIEFS[1])))
    for period, counts in enumerate(env.unwrapped.history()["allocation"]):
        assert np.array_equal(tracker.opening.forecast, view.forecast[period])
        assert np.array_equal(tracker.opening.sigma, view.sigma[period])
        tracker.counts = counts
        tracker.close(None, by_order=False)
    for _ in range(300):
        tracker.counts = np.ones(3)
        tracker.close(None, by_order=False)
    assert tracker.world.estimates["mean"] == pytest.approx(1.0, abs=0.01)


def test_the_estimates_are_the_errors_of_a_forecast_that_learns_a_pattern():
    scenario = OWN.replace(
        demand={"mean": 30, "sigma": 0.3}, behaviour={"memory": 100}, episode={"periods": 1000}
    )
    env = make("signed", scenario)
    cycle = np.array([0.5, 0.0, 0.0, 0.0, 0.0, 0.0, -0.5])
    play(env, lambda observation: cycle[int(Observation(observation).period) % 7] * np.array([1, -1, 0]))
    history = env.unwrapped.history()
    errors = history["allocation"] - history["estimated_forecast"]
    variance = np.full(3, 0.1**2)
    for error, sigma in zip(errors, history["estimated_sigma"], strict=True):
        assert sigma == pytest.approx(np.sqrt(variance))
        variance += (error**2 - variance) / 100
    assert sigma.max() < 0.25  # σ_LB is 0.1, and the cycle's deviation 2.7
    assert history["sigma"][-1, 0] > 1  # sellers' four lags miss it


def test_it_sees_what_is_on_the_shelves_of_its_warehouse():
    env = make("period", with_sellers(OWN, fulfillment=[0.0, 80.0, 80.0], lead_time_fbp=2))
    view, _ = seen(play(env))
    history = env.unwrapped.history()
    shelves = np.maximum(history["inventory"] + history["allocation"], 0)
    assert shelves.any(axis=0).all()
    assert view.stock[:-1] == pytest.approx(shelves * [0, 1, 1], abs=1e-5)
    with pytest.raises(AttributeError, match="own-records"):
        _ = Observation(make("period").reset()[0]).stock


def test_shuffling_moves_a_sellers_stock_with_the_rest_of_its_row():
    env = ShuffleSellers(make("period", ALWAYS_FBP))
    observation = play(env)[-1][0]
    for _ in range(5):
        inner = Observation(env.unwrapped._simulation.world.observations[0])
        shuffled = Observation(observation)
        assert dict(zip(shuffled.sigma, shuffled.stock)) == dict(zip(inner.sigma, inner.stock))  # noqa: B905
        observation = play(env, seed=_)[-1][0]


def test_an_observations_size_tells_its_layout_and_its_sellers():
    for n_sellers in range(2, 200):
        for layout in Layout:
            view = Observation(observation_space(n_sellers, layout).low)
            assert (view.n_sellers, view.layout) == (n_sellers, layout)
