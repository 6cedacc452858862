"""The environment is the reference: fed its orders, a live router sees and decides the same."""

import numpy as np
import pytest

import agents
from alloc_env import LiveRouter, Observation, load_scenario
from alloc_env.live.clock import ClockWraparound
from alloc_env.live.start import Start
from alloc_env.live.tracker import MarketTracker
from alloc_env.scenarios import BUILT_IN
from baselines import Feedback, Lottery, Random, Uniform
from tests.alloc_env.live.shops import SHOP, Scripted, Watched, events, run
from tests.alloc_env.playing import PAPER, make, with_sellers

pytestmark = pytest.mark.filterwarnings("ignore:Demand as played")

WEEK = [0.1, 0.5, 1, 1, 1, 1.5, 1.9]
SHORT = {"episode": {"periods": 30}, "behaviour": {"review_interval": 4}}
MARKETS = {name: load_scenario(name).replace(**SHORT) for name in BUILT_IN} | {
    "thin": SHOP.replace(demand={"mean": 1, "season": WEEK}, episode={"periods": 90}),
    "capacities": with_sellers(SHOP, capacity=[1, 2, 1, 3]),
    "lead times": load_scenario(with_sellers(SHOP, lead_time_fbm=[0, 1, 2, 3]), sellers="adaptive"),
}


def episode(kind, scenario, router, seed):
    env = make(kind, scenario)
    observation, done, seen = env.reset(seed=seed)[0], False, []
    while not done:
        seen.append(observation)
        observation, _, terminated, truncated, _ = env.step(router.predict(observation[None])[0][0])
        done = terminated or truncated
    return np.array(seen), env.unwrapped.history()


def feed(live, demand, modes=None):
    """Returns each period's counts."""
    counts = []
    for period, orders in enumerate(demand):
        for order in range(int(orders)):
            live.route(f"{period}-{order}")
        counts.append(list(live.counts.values()))
        live.close_period(None if modes is None else modes[min(period + 1, len(modes) - 1)])
    return np.array(counts)


@pytest.mark.slow
@pytest.mark.parametrize("name", MARKETS)
def test_an_episodes_orders_give_its_observations(name):
    scenario = MARKETS[name]
    if scenario.demand.mean > 20:
        scenario = scenario.replace(episode={"periods": 9})
    seen, history = episode("order", scenario, Random(scenario, seed=5), seed=3)
    router = Watched(Random(scenario, seed=5))
    counts = feed(LiveRouter(router, scenario, seed=3), history["demand"])
    np.testing.assert_array_equal(router.seen(), seen)
    np.testing.assert_array_equal(counts, history["allocation"])


def test_real_modes_take_the_place_of_hidden_costs():
    """The live router draws other costs, and only the modes that it is told make it see the same."""
    warehouse = MARKETS["congested"].warehouse.model_dump()
    scenario = MARKETS["paper"].replace(warehouse=warehouse, hidden_costs={"least": 0.1, "spread": 1.0})
    seen, history = episode("order", scenario, Lottery(scenario, seed=5), seed=3)
    assert np.diff(history["fbp"], axis=0).any()
    told, untold = Watched(Lottery(scenario, seed=5)), Watched(Lottery(scenario, seed=5))
    feed(LiveRouter(told, scenario, seed=4, fbp=history["fbp"][0]), history["demand"], history["fbp"])
    feed(LiveRouter(untold, scenario, seed=4), history["demand"])
    later = Observation(seen).period > 0  # the first period's stock is ordered before the modes are known
    np.testing.assert_array_equal(np.array(told.seen())[later], seen[later])
    assert (Observation(untold.seen()).fbp != Observation(seen).fbp).any()


@pytest.mark.parametrize("name", ["thin", "capacities", "paper"])
def test_a_router_by_period_gives_the_period_environments_counts(name):
    scenario = MARKETS[name]
    seen, history = episode("period", scenario, Random(scenario, env="period", seed=3), seed=0)
    counts = feed(LiveRouter(Random(scenario, env="period"), scenario, seed=3), history["demand"])
    np.testing.assert_array_equal(counts, history["allocation"])
    first = np.flatnonzero(history["demand"])[0]
    if not first:  # a router that does not tell its kind shows it by its first answer
        router = Watched(Random(scenario, env="period", seed=3))
        feed(LiveRouter(router, scenario), history["demand"])
        np.testing.assert_array_equal(router.seen(), seen)


def test_a_shipped_router_decides_as_in_the_environment():
    scenario = PAPER.replace(episode={"periods": 10})
    history = episode("order", scenario, agents.load_pretrained(scenario, seed=8), seed=0)[1]
    counts = feed(LiveRouter(agents.load_pretrained(scenario), scenario, seed=8), history["demand"])
    np.testing.assert_array_equal(counts, history["allocation"])


def test_a_lap_is_whole_seasons_and_reviews_where_they_fit():
    assert ClockWraparound.of(PAPER) == (1000, 240)
    assert ClockWraparound.of(PAPER.replace(demand={"season": WEEK})) == (1000, 140)
    assert ClockWraparound.of(SHOP.replace(demand={"season": WEEK}, episode={"periods": 3})) == (16, 7)
    assert [ClockWraparound.of(PAPER).clock(closed) for closed in (999, 1000, 1239, 1240)] == [
        999,
        520,
        759,
        520,
    ]


def test_winding_the_clock_back_changes_no_sellers_beliefs_or_stock():
    """Under drift no belief depends on the market's age, so one long episode is the reference."""
    scenario = with_sellers(
        SHOP,
        forecaster=["adaptive", "autoregressive", "moving-average", "adaptive"],
        stock_rule=["normal", "fractile", "normal", "normal"],
        lead_time_fbm=[3, 1, 0, 0],
        lead_time_fbp=[1, 2, 0, 2],
    ).replace(demand={"season": WEEK, "trend": 1e-3}, behaviour={"memory": 11}, episode={"periods": 90})
    wound = MarketTracker(Start(scenario))
    straight = MarketTracker(Start(scenario.replace(episode={"periods": 400})))
    names = ("forecast", "sigma", "fbp", "day", "level", "previous_surprise", "stayed_at", "left_at")
    for counts in np.random.default_rng(0).poisson([1, 2, 0.5, 1], (200, 4)):
        for tracker in (wound, straight):
            tracker.counts[:] = counts
            tracker.close(None, by_order=False)
        for name in names:
            np.testing.assert_array_equal(getattr(wound.opening, name), getattr(straight.opening, name), name)
        for name in ("base_stock", "inventory", "in_transit"):
            np.testing.assert_array_equal(wound.world.sellers[name], straight.world.sellers[name], name)
    assert (wound.opening.period, straight.opening.period) == (48 + (200 - 90) % 21, 200)


def test_winding_the_clock_back_keeps_share_gaps_and_means():
    """Constant counts c give the mean (10·1 + c·t)/(10 + t), and a lead of (c − 1)·t at the age of 10 + t."""
    tracker, counts = MarketTracker(Start(SHOP)), np.array([2.0, 1, 1, 0])
    for _ in range(24):
        tracker.counts[:] = counts
        tracker.close(None, by_order=True)
    assert tracker.opening.period == 12
    before = (counts - 1) * 23 / 33  # the share gap as the clock went from 23 back to 11
    np.testing.assert_allclose(tracker.opening.lead, before * 21 + counts - 1, atol=1e-5)
    np.testing.assert_allclose(tracker.world.sellers["mean"][0], ((1 + before) * 21 + counts) / 22)


def test_under_a_least_share_means_and_share_gaps_are_those_of_all_history():
    tracker = MarketTracker(Start(SHOP.replace(audit={"least_share": 0.5})))
    table = np.random.default_rng(0).poisson([3, 1, 1, 0.5], (70, 4))
    for counts in table:
        tracker.counts[:] = counts
        tracker.close(None, by_order=True)
    means = (10 + table.sum(axis=0)) / (10 + 70)
    np.testing.assert_allclose(tracker.world.sellers["mean"][0], means)
    np.testing.assert_allclose(tracker.opening.lead / (10 + 16), means - means.mean(), rtol=1e-5)


def test_past_the_episode_a_router_sees_neither_its_start_nor_its_end():
    router = Watched(Uniform(SHOP))
    feed(LiveRouter(router, SHOP), np.ones(100))
    view = Observation(router.seen())
    assert view.period.tolist() == [*range(24), *(list(range(12, 18)) * 13)[:76]]
    np.testing.assert_array_equal(view.until_audit, 24 - view.period)


def test_no_lap_repeats_the_draws_of_another():
    """With constant demand, a lottery's hash of the period alone would pick the same winners in each lap."""
    winners = feed(LiveRouter(Lottery(SHOP), SHOP), np.ones(72)).argmax(axis=1)[24:].reshape(-1, 6)
    assert len(np.unique(winners, axis=0)) == len(winners)


def test_a_start_on_another_day_of_the_season():
    scenario = SHOP.replace(demand={"season": WEEK})
    live = LiveRouter(Uniform(scenario), scenario, day=5)
    for day in [5, 6, 0, 1]:
        view = Observation(live.observation)
        assert (view.day, view.expected_demand) == (day, pytest.approx(4 * WEEK[day]))
        live.close_period()


@pytest.mark.parametrize(
    ("demand", "level", "expected"),
    [
        ({"trend": 0.5}, None, 20 + 0.5 * 23),
        ({"trend": -0.5}, None, 20 - 0.5 * 23),
        ({"distribution": "negative-binomial", "sigma": 6, "curve": [1, 9, 3]}, None, 60),
        ({"trend": 0.5, "season": WEEK}, None, 31.5 * WEEK[0]),
        ({"trend": 0.5}, 7, 7),
        ({"shifts": {"every": 9, "size": 0.1}}, None, 20),
    ],
)
def test_a_drifting_market_starts_at_its_last_level_or_the_given_one(demand, level, expected, tmp_path):
    scenario = SHOP.replace(demand={"mean": 20} | demand)
    live = LiveRouter(Uniform(scenario), scenario, level=level, remember=5)
    view = Observation(live.observation)
    assert (view.forecast.sum(), view.expected_demand) == pytest.approx((expected, expected), rel=1e-5)
    live.save(tmp_path / "state")
    stream = list(events(4))
    assert run(LiveRouter.load(tmp_path / "state", Uniform(scenario)), stream) == run(live, stream)


def test_at_a_higher_level_sigma_grows_as_that_of_counts_and_choices_keep_the_scenarios_scale():
    """Poisson demand of 36 has σ = 6, a quarter of it for each seller. `stayed_at` is for a mean of 9."""
    scenario = SHOP.replace(demand={"mean": 9, "sigma": 3, "distribution": "poisson", "curve": [1, 4]})
    view = Observation(LiveRouter(Uniform(scenario), scenario).observation)
    np.testing.assert_allclose(view.sigma, 1.5)
    np.testing.assert_allclose(view.stayed_at + view.left_at, 1.5 / 4)


def test_a_curve_and_a_trend_that_end_below_zero_start_with_no_demand_and_still_route():
    falling = {"mean": 9, "sigma": 3, "distribution": "poisson", "curve": [1, 0], "trend": -0.1}
    scenario = SHOP.replace(demand=falling)
    live = LiveRouter(Uniform(scenario), scenario)
    assert Observation(live.observation).expected_demand == pytest.approx(0, abs=1e-3)
    for order in range(8):
        live.route(order)
    assert list(live.counts.values()) == [2, 2, 2, 2]
    live.close_period()
    assert np.isfinite(live.observation).all()


def test_modes_stay_as_they_were_last_told():
    live = LiveRouter(Scripted(lambda view: np.array([0])), SHOP, fbp=["South"])
    feed(live, np.full(7, 3))
    assert Observation(live.observation).fbp.tolist() == [0, 1, 0, 0]
    live.close_period({"West": True})
    feed(live, np.zeros(30))
    assert Observation(live.observation).fbp.tolist() == [0, 1, 0, 1]


def test_users_code_is_left_out_and_a_sellers_loss_ends_nothing():
    class Broken:
        def act(self, view):
            raise AssertionError

    dear = with_sellers(SHOP, fulfillment=200).replace(
        platform={"fulfillment_fee": 200}, behaviour={"patience": 3}
    )
    live = LiveRouter(Feedback(SHOP), dear, sellers={"North": Broken()})
    feed(live, np.full(20, 8))
    assert Observation(live.observation).period == 20
