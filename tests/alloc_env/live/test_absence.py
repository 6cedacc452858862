"""An order is owed only to those who were available for it."""

import numpy as np
import pytest

import agents
from alloc_env import LiveRouter, Observation
from baselines import Feedback, Random, Uniform
from tests.alloc_env.live.shops import SHOP, Scripted
from tests.alloc_env.playing import PAPER, with_sellers


def laggard():
    """It repays any lead at once, and takes no masks."""
    return Scripted(lambda view: (view.lead + view.count).argmin(axis=1))


def play(live, periods, orders, available):
    """[periods, sellers] counts. `available` is a function of the period and the order's place in it."""
    counts = []
    for _ in range(periods):
        for order in range(orders):
            live.route(f"{live.period}-{order}", available=available(live.period, order))
        counts.append(list(live.counts.values()))
        live.close_period()
    return np.array(counts)


def test_leads_by_hand():
    """All four are owed 2 of the first order, and North and South 3 of the second."""
    live = LiveRouter(Scripted(lambda view: np.array([0])), SHOP)
    live.route("a", 8)
    assert live.route("b", 6, ["North", "South"]) == "North"
    live.close_period()
    view = Observation(live.observation)
    np.testing.assert_allclose(view.lead, [14 - 5, -5, -2, -2])
    assert view.last_demand == 14


ABSENCES = {
    "one": lambda period, order: [False, True, True, True],
    "all but one": lambda period, order: ["East"],
    "staggered": lambda period, order: [period < 10, period > 20, not 5 < period < 25, True],
    "but for one order": lambda period, order: [order == 0, True, True, True],
    "every other period": lambda period, order: [period % 2, True, True, True],
}


@pytest.mark.parametrize("absence", ABSENCES)
@pytest.mark.parametrize("router", [laggard(), Feedback(SHOP, 0.76, pull=0.5, env="period")])
def test_no_pattern_of_absence_earns_more_than_an_even_share_afterwards(router, absence):
    live = LiveRouter(router, SHOP, remember=5)
    play(live, 30, 8, ABSENCES[absence])
    assert abs(play(live, 4, 8, lambda *_: None).sum(axis=0) - 8).max() <= 2


def test_a_seller_who_is_away_keeps_its_lead_and_a_sigma_like_the_others():
    live = LiveRouter(Feedback(SHOP, 1.5, env="period"), SHOP.replace(episode={"periods": 99}), remember=5)
    play(live, 3, 4, lambda *_: None)
    before = Observation(live.observation).lead[0]
    play(live, 60, 4, ABSENCES["one"])
    view = Observation(live.observation)
    assert view.lead[0] == pytest.approx(before, abs=1e-5)
    assert view.sigma[0] == pytest.approx(view.sigma[1:].mean(), rel=0.3)


def test_what_a_router_sees_of_demand_does_not_depend_on_who_was_away():
    scenario = SHOP.replace(demand={"trend": 0.1, "season": [0.5, 1.5]})
    lives = [LiveRouter(Random(scenario), scenario, remember=5) for _ in range(2)]
    play(lives[0], 9, 7, ABSENCES["one"])
    play(lives[1], 9, 7, lambda *_: None)
    away, full = (Observation(live.observation) for live in lives)
    for name in ("last_demand", "level", "expected_demand", "last_surprise", "previous_surprise"):
        assert getattr(away, name) == pytest.approx(getattr(full, name), abs=1e-5)


def test_a_seller_is_not_owed_what_an_absence_puts_beyond_its_capacity():
    scenario = with_sellers(SHOP, capacity=[None, None, None, 2])
    live = LiveRouter(Uniform(scenario, env="period"), scenario, remember=5)
    assert (play(live, 10, 8, lambda *_: ["East", "West"]) == [0, 0, 6, 2]).all()
    np.testing.assert_allclose(Observation(live.observation).lead, 0, atol=1e-5)


def test_the_only_available_seller_is_owed_all_even_past_its_capacity():
    live = LiveRouter(laggard(), with_sellers(PAPER, capacity=3), remember=5)
    for units in range(1, 30):
        live.route(units, units, ["7"])
        live.close_period()
    np.testing.assert_allclose(Observation(live.observation).lead, 0, atol=1e-5)


def test_under_a_least_share_a_seller_who_is_away_keeps_its_share():
    """North has had half of the orders for 40 periods, and 2 periods of an even split steady that."""
    scenario = SHOP.replace(audit={"least_share": 0.3}, episode={"periods": 99})
    live = LiveRouter(Scripted(lambda view: np.maximum(view.routed - 2, 0).astype(int)), scenario, remember=5)
    play(live, 40, 6, lambda *_: None)
    play(live, 40, 6, ABSENCES["one"])
    assert Observation(live.observation).lead[0] / 80 == pytest.approx(3 - 1.5, rel=0.03)


@pytest.mark.slow
def test_a_shipped_router_shares_evenly_after_a_seller_has_left():
    live = LiveRouter(agents.load_pretrained(PAPER, env="period", algorithm="search"), PAPER, remember=5)
    units = play(live, 400, 15, lambda *_: {"4": False})[100:].sum(axis=0)
    np.testing.assert_allclose(np.delete(units, 3), 300 * 15 / 9, rtol=0.15)
