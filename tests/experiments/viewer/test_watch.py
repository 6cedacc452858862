"""What the viewer plays and chooses, without a browser."""

import numpy as np
import pytest

from alloc_env import InputError, load_scenario
from baselines import OffsetTracking, Uniform
from experiments import watch
from experiments.viewer.excerpt import excerpt_of, least_worth_stocking, market_series, running_mean

PAPER = load_scenario("paper")


def test_the_summary_shows_why_the_lottery_fails_and_lots_do_not():
    viewer = watch(sellers="adaptive", baselines=["lottery", "lots"], tuned=False)
    header, *rows = viewer.rows()
    lottery, lots = (dict(zip(header, row, strict=True)) for row in rows)
    # One seller of ten wins a period. Lots of 6 take 15 orders to nearly three sellers.
    assert lottery["a seller gets orders in"] == "10 % of periods"
    assert lots["a seller gets orders in"] == "29 % of periods"
    assert least_worth_stocking(PAPER, [0, 3]) == pytest.approx([100 * 2.5 / 14.5, 100 * 2.5 / 10.5])
    assert float(lottery["units in the warehouse"]) < 1 < 40 < float(lots["units in the warehouse"])
    assert viewer.remarks == {"lottery": "untuned: fraction 1", "lots": "untuned: size 6, pull 0.02"}
    assert np.array_equal(*(history["demand"] for history in viewer.histories.values()))
    assert len(viewer.html.encode()) < 8e6


def test_a_payoff_that_holds_sellers_profit_is_said_to(small):
    viewer = watch(small.replace(platform={"seller_weight": 0.5}), baselines=["random"])
    assert "plus 0.5 times sellers' profit" in str(viewer)


def test_the_stock_that_is_drawn_is_what_adaptive_sellers_are_billed_for(small):
    viewer = watch(small, sellers="adaptive", baselines=["random"])
    history = viewer.histories["random"]
    series, shipped = (
        market_series(history, viewer.market),
        history["allocation"] * history["fbp"],
    )
    expected = 15 * history["demand"] + 2 * shipped.sum(axis=1) + 2 * series["stock_fbp"]
    np.testing.assert_allclose(series["payoff"], expected)


def test_a_running_mean_has_as_many_periods_as_there_are():
    assert running_mean(np.array([2, 4, 9, 2]), 3).tolist() == [2, 3, 5, 5]
    assert running_mean(np.array([[2, 1], [4, 0]]), 5).tolist() == [[2, 1], [3, 0.5]]


def test_informed_sellers_are_told_the_routers_filters():
    market = load_scenario("high-volume").replace(
        behaviour={"forecaster": "informed"}, episode={"periods": 9}
    )
    histories = watch(market, {"mine": OffsetTracking(market, 1.5)}).histories
    assert [each["sigma"][-1, 0] for each in histories.values()] == pytest.approx([1.5, 6 / 10])


def test_the_page_lists_the_costs_that_the_episode_drew():
    market = load_scenario("hidden-costs").replace(episode={"periods": 5})
    viewer = watch(market, seed=4)
    first = viewer.histories["uniform"]
    other = watch(viewer.market, seed=4).histories["uniform"]
    np.testing.assert_allclose(first["cost_fbm"], other["cost_fbm"])
    assert f">{viewer.market.sellers[0].fulfillment:.6g}<" in viewer.html


def test_an_excerpt_is_whole_where_it_fits_and_keeps_out_of_step_with_a_season():
    assert excerpt_of(PAPER, 2, None, ()).omissions(PAPER) == []
    weekly = PAPER.replace(demand={"season": [1] * 7}, episode={"periods": 10_000})
    assert excerpt_of(weekly, 2, None, ()).periods == range(0, 10_000, 9)
    chosen = excerpt_of(weekly, 2, (4001, 5000), ["7", "2"])
    assert (chosen.periods, chosen.sellers) == (range(4000, 5000), [1, 6])
    assert "periods 4,001 to 5,000 of 10,000" in chosen.omissions(weekly)[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baselines": ["lotery"]}, "no baseline 'lotery'"),
        ({"baselines": ["lots"], "env": "period"}, "lots: lots need single orders"),
        ({"baselines": ["uniform"], "routers": {"uniform": None}}, "name of a baseline"),
        ({"routers": [1]}, "map names to routers"),
        ({"routers": {"mine": None}}, "mine: a router is an object with a `predict`"),
        ({"routers": dict.fromkeys("abcde")}, "room for 4 routers"),
        ({"routers": {"mine": Uniform(env="period")}}, "mine: the router is for --env period"),
        ({"periods": (5, 1001)}, "within 1 to 1,000"),
        ({"periods": 5}, "the first and the last"),
        ({"only": ["Ada"]}, 'no seller "Ada"'),
        ({"seed": -1}, "seed should be"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        watch(**options)
