"""Signed allocation earns what the closed forms say, and whole orders fall short of them as expected."""

import numpy as np
import pytest

from alloc_env import load_scenario, theory
from baselines import Lottery, OffsetTracking, Uniform
from experiments.reproduction.simulated import Estimate, Runs
from experiments.scoring.judge.evaluation import evaluate

pytestmark = pytest.mark.slow

RUNS = Runs(episodes=96)
PAPER = load_scenario("paper")
ARMA = load_scenario("odd").replace(demand={"ar": [0.6, -0.2], "ma": [0.4]})


def assert_agrees(simulated, expected, precision):
    """Each column's interval covers its expected value, and is narrow enough to mean something."""
    for column, value in zip(simulated.reshape(len(simulated), -1).T, np.atleast_1d(expected), strict=True):
        estimate = Estimate.of(column)
        assert estimate.covers(value), (estimate, value)
        assert estimate.margin <= precision * abs(value)


def assert_market_agrees(scenario, sigma):
    market, run = theory.Market(scenario), RUNS.informed(scenario, sigma)
    assert (run.fbp == market.adopters(sigma)).all()
    assert_agrees(run.payoff, market.payoff(sigma), 0.01)
    assert_agrees(run.safety_stock, market.safety_stocks(sigma), 0.05)
    assert_agrees(run.utility, market.utilities(sigma), 0.2)
    streams = theory.seller_filters(
        scenario.demand, theory.offset_filters(scenario.n_sellers, sigma / market.sigma_lb)
    )
    lead_times = market.lead_time[range(scenario.n_sellers), market.adopters(sigma).astype(int)]
    assert_agrees(
        run.msfe, [f.root_msfe(lead) ** 2 for f, lead in zip(streams, lead_times, strict=True)], 0.05
    )


def delayed(scenario, fbm, fbp):
    lead_times = np.broadcast_to(np.transpose([fbm, fbp]), (scenario.n_sellers, 2)).tolist()
    return scenario.replace(
        sellers=[
            seller.model_dump() | {"lead_time_fbm": own, "lead_time_fbp": platform}
            for seller, (own, platform) in zip(scenario.sellers, lead_times, strict=True)
        ]
    )


@pytest.mark.parametrize(
    ("key", "payoff", "stock", "utility"),
    [("sigma_lb", 293.78, 4.39, 1107.144), ("sigma_star", 372.45, 52.73 + 28.12, 814.472)],
)
def test_the_papers_example(key, payoff, stock, utility):
    sigma = getattr(theory.solve(PAPER), key)
    run = RUNS.informed(PAPER, sigma)
    assert_agrees(run.payoff, payoff, 0.006)
    assert_agrees(run.safety_stock.sum(axis=1), stock, 0.03)
    assert_agrees(run.utility.sum(axis=1), utility, 0.01)
    assert_market_agrees(PAPER, sigma)


@pytest.mark.parametrize("lead_time", [0, 1, 3])
@pytest.mark.parametrize("scenario", [PAPER, ARMA], ids=["even-iid", "odd-arma"])
def test_the_optimum_under_a_common_lead_time(scenario, lead_time):
    scenario = delayed(scenario, lead_time, lead_time)
    assert_market_agrees(scenario, theory.solve(scenario).sigma_star)


def test_lead_times_that_differ_by_seller_and_mode():
    scenario = delayed(ARMA, [0, 1, 3, 1, 3, 0, 1, 0, 3], [1, 1, 3, 0, 3, 1, 3, 0, 1])
    assert 0 < theory.Market(scenario).adopters(3).sum() < 9
    assert_market_agrees(scenario, 3)
    assert_market_agrees(scenario, theory.Market(scenario).sigma_lb)


@pytest.mark.parametrize("smoothing", [0, 0.3])
def test_exponential_smoothing(smoothing):
    # A long memory makes each seller's σ precise, and at σ = 3 none of them is near its breakpoint.
    behaviour = {"forecaster": "smoothing", "smoothing": smoothing, "memory": 400}
    scenario, market = PAPER.replace(behaviour=behaviour, episode={"periods": 6000}), theory.Market(PAPER)
    run = Runs(episodes=24).offset_tracking(scenario, 3, warm_up=3000)
    msfe = 0.5**2 * np.array([theory.offset_smoothing_msfe(a, smoothing) for a in [-6, 6] * 5])
    adopts, stocks = np.diag(market.adopters(msfe**0.5)), np.diag(market.safety_stocks(msfe**0.5))
    assert (run.fbp == adopts).all()
    assert_agrees(run.msfe, msfe, 0.05)
    assert_agrees(run.safety_stock, stocks, 0.05)
    assert_agrees(run.utility, np.diag(market.utilities(msfe**0.5)), 0.2)
    assert_agrees(run.payoff, 15 * 15 + adopts @ (4 * 1.5 + 2 * stocks), 0.01)


@pytest.mark.parametrize(
    ("behaviour", "forecast"),
    [
        ({"forecaster": "smoothing", "smoothing": 0.2}, theory.smoothing_forecast(0.2)),
        ({"forecaster": "moving-average", "window": 5}, theory.moving_average_forecast(5)),
    ],
    ids=["smoothing", "moving-average"],
)
def test_linear_forecasts_of_arma_demand_over_a_lead_time(behaviour, forecast):
    run = RUNS.offset_tracking(delayed(ARMA, 1, 1).replace(behaviour=behaviour), 2)
    streams = theory.seller_filters(ARMA.demand, theory.offset_filters(9, 3))
    assert_agrees(
        run.msfe, [theory.forecast_error(stream, forecast, 1).variance() for stream in streams], 0.05
    )


@pytest.mark.parametrize(("router", "sigma"), [(Uniform, 0.646), (OffsetTracking, 1.56), (Lottery, 4.7697)])
def test_the_root_msfe_that_whole_orders_deliver(router, sigma):
    assert evaluate(router(PAPER), PAPER, episodes=64).sigma == pytest.approx(sigma, rel=0.015)


def test_the_payoff_of_the_papers_optimum_routed_order_by_order():
    delivered = evaluate(OffsetTracking(PAPER), PAPER, episodes=64).sigma
    assert theory.Market(PAPER).payoff(delivered) == pytest.approx(312.5, abs=0.4)
