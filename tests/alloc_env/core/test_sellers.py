"""Sellers' decisions, recomputed from their own allocations with NumPy and SciPy."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from alloc_env import Observation, load_scenario
from baselines import Lottery, OffsetTracking, Uniform
from experiments import evaluate
from tests.alloc_env.playing import (
    PAPER,
    favouring_first,
    following,
    history_of,
    make,
    play,
    with_sellers,
)

MARKET = PAPER.replace(episode={"periods": 200})
HOLDING, BACKORDER, FULFILLMENT = np.transpose(
    [(s.holding, s.backorder, s.fulfillment) for s in PAPER.sellers]
)
SIGNED = {"env": "period", "allocation": "signed"}
FORECASTERS = ["autoregressive", "informed", "smoothing", "moving-average"]


def weighted(values, start, weight=0.01):
    """The exponentially weighted mean of the rows before each row."""
    first = np.full((1, values.shape[1]), start)
    means, _ = lfilter([weight], [1, weight - 1], values, axis=0, zi=(1 - weight) * first)
    return np.vstack([first, means[:-1]])


def running_mean(allocation):
    """Before each period: all history, and one memory of the fair share."""
    totals = allocation.cumsum(axis=0) - allocation
    return (100 * 1.5 + totals) / (100 + np.arange(len(allocation))[:, None])


def lagged(values, lag, start):
    return np.vstack([np.full((lag, values.shape[1]), start), values])[: len(values)]


def tracked(scenario, sigma):
    router = OffsetTracking(scenario, sigma, env="period", allocation="signed")
    return history_of(make("signed", scenario), following(router))


@pytest.mark.parametrize("order", [1, 4, 9])
def test_the_default_forecast_is_weighted_least_squares_with_a_ridge_and_a_correction(order):
    scenario = MARKET.replace(behaviour={"ar_order": order})
    history = history_of(make("signed", scenario), following(Lottery(scenario, 1.5, **SIGNED, seed=0)))
    units, forecasts = history["allocation"][:, 0], history["forecast"][:, 0]
    means = running_mean(history["allocation"])[:, 0]
    past, ar = np.zeros(order + 1), np.zeros(order)  # deviations, newest first
    # The prior is white noise of variance 0.25, which each lag starts to forget as the orders reach it.
    moments = 0.25 * np.diag(0.99 ** -np.arange(order + 1.0))
    variance, unrest, correction, widest, bursts = 0.25, 0.0, 0.0, 0.0, 0
    for t in range(199):
        expected = means[t] + np.clip(ar @ past[:order], -widest, widest) + correction
        assert forecasts[t] == pytest.approx(expected, abs=1e-9)
        error, past = units[t] - expected, np.r_[units[t] - means[t + 1], past[:order]]
        moments += 0.01 * (np.outer(past, past) - moments)
        variance, unrest = variance + 0.01 * (error**2 - variance), unrest + (error**2 - unrest) / (order + 1)
        correction, widest = correction + 0.01 * error, max(widest, abs(past[0]))
        bursts += error**2 > 16 * variance
        if t % 10 == 0 or error**2 > 16 * variance:
            ridge = 0.005 * order * max(variance, unrest) + 1e-6 * moments[0, 0]
            ar = np.linalg.solve(moments[1:, 1:] + ridge * np.eye(order), moments[1:, 0])
    assert bursts


def test_one_market_mixes_kinds_of_seller():
    scenario = with_sellers(
        MARKET,
        forecaster=["smoothing", "smoothing", "moving-average", "moving-average", "informed"] + [None] * 5,
        smoothing=[None, 0.5] + [None] * 8,
        window=[None, None, None, 3] + [None] * 6,
    )
    history = history_of(make("signed", scenario))
    units, forecast = history["allocation"], history["forecast"]
    for n, smoothing in [(0, 0.1), (1, 0.5)]:
        np.testing.assert_allclose(forecast[:, n], weighted(units, 1.5, smoothing)[:, n])
    for n, window in [(2, 20), (3, 3)]:
        average = np.mean([lagged(units, lag + 1, 1.5) for lag in range(window)], axis=0)
        np.testing.assert_allclose(forecast[:, n], average[:, n])
    assert (forecast[:, 4] == 1.5).all()  # told of the uniform split of independent demand
    np.testing.assert_array_equal(forecast[:, 5:], history_of(make("signed", MARKET))["forecast"][:, 5:])


def test_an_informed_seller_forecasts_with_the_outer_factor_of_its_filter():
    # Seller 2 gets 1.5 + 0.5(1 + 3z)ε. That has the spectrum of 1.5(1 + z/3), so σ = 1.5 and θ = 1/3.
    scenario = MARKET.replace(behaviour={"forecaster": "informed"}, announcement={"sigma": 1.5})
    history = tracked(scenario, 1.5)
    errors = lfilter([1], [1, 1 / 3], history["allocation"][:, 1] - 1.5)
    np.testing.assert_allclose(history["forecast"][1:, 1], 1.5 + errors[:-1] / 3)
    np.testing.assert_allclose(history["sigma"], 1.5)


@pytest.mark.parametrize("kind", ["period", "signed"])
def test_the_normal_rule_sets_base_stock_and_mode(kind):
    history = history_of(make(kind, MARKET))
    units, fbp = history["allocation"], history["fbp"]
    sigma = np.sqrt(weighted((units - history["forecast"]) ** 2, 0.25))
    np.testing.assert_allclose(history["sigma"], sigma)

    base_stock = history["forecast"] + norm.ppf(BACKORDER / (BACKORDER + np.where(fbp, 2.5, HOLDING))) * sigma
    floor = -np.inf if kind == "signed" else 0
    np.testing.assert_allclose(history["base_stock"], np.maximum(base_stock, floor), atol=1e-9)

    own, platform = (
        (h + BACKORDER) * norm.pdf(norm.ppf(BACKORDER / (h + BACKORDER))) for h in (HOLDING, 2.5)
    )
    prefers_fbp = (FULFILLMENT - 10) * running_mean(units) >= (platform - own) * sigma
    assert np.diff(fbp, axis=0).any()
    np.testing.assert_array_equal(fbp, prefers_fbp[::20].repeat(20, axis=0))


def test_with_whole_orders_base_stock_is_floored_at_zero():
    # Backorders cost less than holding, so ζ < 0, and the lottery's σ is three times the mean.
    scenario = with_sellers(MARKET, backorder=0.1)
    history = history_of(make("period", scenario), following(Lottery(scenario, env="period", seed=0)))
    assert (history["base_stock"][100:] == 0).mean() > 0.9
    assert history["base_stock"].min() == 0


@pytest.mark.parametrize("lead_time", [0, 2])
def test_the_fractile_rule_stocks_to_a_quantile_of_the_last_memory_of_errors(lead_time):
    scenario = MARKET.replace(behaviour={"stock_rule": "fractile", "memory": 50})
    history = history_of(
        make("signed", with_sellers(scenario, lead_time_fbm=lead_time, lead_time_fbp=lead_time))
    )
    ahead = np.lib.stride_tricks.sliding_window_view(history["allocation"], lead_time + 1, axis=0).sum(axis=2)
    errors = ahead - history["forecast"][: len(ahead)]
    service = BACKORDER / (BACKORDER + np.where(history["fbp"], 2.5, HOLDING))
    safety = history["base_stock"] - history["forecast"]
    for period in range(60, 200, 7):
        known = errors[period - lead_time - 50 : period - lead_time]
        expected = [np.quantile(known[:, n], service[period, n], method="inverted_cdf") for n in range(10)]
        np.testing.assert_allclose(safety[period], expected)


def test_a_fractile_seller_picks_the_mode_whose_base_stocks_would_have_cost_less():
    scenario = PAPER.replace(behaviour={"stock_rule": "fractile"}, episode={"periods": 400})

    def costs_if_always(mode):
        """A fulfillment cost far from the fee fixes the mode, and moves no forecast."""
        fixed = scenario.replace(
            platform={"fulfillment_fee": 1000 * (mode == "fbm")}, behaviour={"patience": 999}
        )
        fixed = with_sellers(fixed, fulfillment=1000 * (mode == "fbp"))
        history = history_of(make("signed", fixed.replace(episode={"max_offset": 60})))
        assert (history["fbp"] == (mode == "fbp")).all()
        left, holding = history["inventory"], 2.5 if mode == "fbp" else HOLDING
        prior = 0.5 * (holding + BACKORDER) * norm.pdf(norm.ppf(BACKORDER / (holding + BACKORDER)))
        return weighted(np.maximum(holding * left, -BACKORDER * left), prior)

    history = history_of(make("signed", scenario.replace(episode={"max_offset": 60})))
    saving = (FULFILLMENT - 10) * running_mean(history["allocation"])
    prefers_fbp = saving >= costs_if_always("fbp") - costs_if_always("fbm")
    assert np.diff(history["fbp"], axis=0).any()
    np.testing.assert_array_equal(history["fbp"][::20], prefers_fbp[::20])


@pytest.mark.parametrize("stock_rule", ["normal", "fractile"])
def test_a_sellers_decisions_do_not_change_when_only_others_orders_do(stock_rule):
    scenario = load_scenario("high-volume").replace(
        episode={"periods": 45}, behaviour={"stock_rule": stock_rule}
    )
    scenario = with_sellers(
        scenario, 6, forecaster=[*FORECASTERS, None, None], lead_time_fbm=[0, 1, 2, 0, 0, 0]
    )
    quotas = np.random.default_rng(0).integers(15, size=(45, 4))

    def history(seed, favourite):
        def policy(observation):
            view = Observation(observation)
            owed = np.flatnonzero(view.count[:4] < quotas[int(view.period)])
            return owed[0] if len(owed) else favourite

        return history_of(make("order", scenario), policy, seed)

    one, other = history(seed=1, favourite=4), history(seed=2, favourite=5)
    assert (one["demand"] != other["demand"]).any()
    assert (one["base_stock"][:, 4:] != other["base_stock"][:, 4:]).any()
    for name in ("allocation", "forecast", "sigma", "base_stock", "fbp", "inventory", "profit"):
        np.testing.assert_array_equal(one[name][:, :4], other[name][:, :4])


@pytest.mark.parametrize(("behaviour", "periods"), [({}, 260), ({"patience": 45, "review_interval": 15}, 45)])
@pytest.mark.parametrize("kind", ["order", "period"])
def test_a_starved_seller_leaves_at_the_first_review_after_its_patience(kind, behaviour, periods):
    env = make(kind, PAPER.replace(behaviour=behaviour))
    assert play(env, favouring_first(env))[-1][2:4] == (True, False)
    history = env.unwrapped.history()
    assert len(history["demand"]) == periods
    assert history["violation"][-1]


def test_a_seller_stays_until_its_loss_is_four_standard_errors():
    scenario = PAPER.replace(platform={"margin": 32}, behaviour={"patience": 20}, episode={"max_offset": 200})
    profit = tracked(scenario, 8)["profit"]
    stops = range(20, len(profit) + 1, 20)
    worst = [(profit[:t].mean(axis=0) / profit[:t].std(axis=0, ddof=1) * np.sqrt(t)).min() for t in stops]
    assert len(worst) > 1
    assert worst[-1] < -4 <= min(worst[:-1])


@pytest.mark.parametrize(("sigma", "periods"), [(33.9, 60), (34.0, 40)])
def test_an_informed_seller_leaves_just_past_the_papers_upper_bound(sigma, periods):
    scenario = PAPER.replace(
        behaviour={"forecaster": "informed", "patience": 40},
        announcement={"sigma": sigma},
        episode={"periods": 60, "max_offset": 300},
    )
    assert len(tracked(scenario, sigma)["demand"]) == periods  # σ_UB = 33.9568


def slow_market(orders, sellers=10, **demand):
    """Each seller gets that many orders a period, on each of which it earns 60 or more."""
    mean = orders * sellers
    demand = {"distribution": "poisson", "mean": mean, "sigma": mean**0.5} | demand
    return PAPER.replace(demand=demand, sellers=(PAPER.sellers * 10)[:sellers])


@pytest.mark.slow
@pytest.mark.parametrize(
    "market",
    [
        slow_market(0.01),
        slow_market(0.01, sellers=100),
        slow_market(0.03, distribution="negative-binomial", sigma=3.0),
        load_scenario(slow_market(0.01), sellers="adaptive"),
    ],
    ids=["few orders", "many sellers", "orders in bursts", "adaptive"],
)
def test_profitable_sellers_of_slow_movers_wait_for_their_first_orders(market):
    result = evaluate(Uniform(market, env="period"), market, env="period", episodes=8)
    assert result.terminated == 0
    assert result.seller_profit.mean() > 0


@pytest.mark.slow
def test_a_seller_of_a_slow_mover_leaves_if_no_luck_could_cover_its_costs():
    market = slow_market(0.01).replace(platform={"margin": 26})  # an order earns 1 at most
    assert len(history_of(make("period", market))["demand"]) == 260
