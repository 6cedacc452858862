"""The adaptive seller, against a plain version of its rules and against what hindsight allows."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from alloc_env import Observation, check_bound, load_scenario, save_scenario
from alloc_env.core.sellers.adaptive import key_of, order_statistic, value_of
from alloc_env.rollout import roll_out
from alloc_env.task import Task
from baselines import Feedback, Lots, Lottery, OffsetTracking, Uniform, exploits
from experiments import evaluate
from tests.alloc_env.playing import PAPER, following, history_of, make, with_sellers

ADAPTIVE = load_scenario("paper", sellers="adaptive")
HOLDING, BACKORDER = np.transpose([(s.holding, s.backorder) for s in PAPER.sellers])
SIGNED = {"env": "period", "allocation": "signed"}


def played(router, episodes=8, scenario=ADAPTIVE):
    """[episodes, periods, sellers] arrays."""
    histories = list(roll_out(Task(scenario, router.task.env, router.task.allocation), router, episodes, 0))
    return {name: np.array([history[name] for history in histories]) for name in histories[0]}


def stock_costs(left, fbp):
    return np.maximum(np.where(fbp, 2.5, HOLDING) * left, -BACKORDER * left)


@pytest.mark.slow
@given(st.lists(st.floats(-1e6, 1e6, width=32), min_size=1, max_size=70), st.data())
def test_a_fractile_is_found_from_any_guess(values, data):
    rank, guess = data.draw(st.integers(1, len(values))), data.draw(st.floats(-1e7, 1e7, width=32))
    keys = np.array([key_of(value) for value in values], np.int32)
    assert value_of(order_statistic(keys, rank, key_of(guess))) == sorted(values)[rank - 1]


def by_hand(orders, forecasts, sigmas, seller, lost_sales):
    """One seller's modes and base stocks, from its orders and its forecasts of them."""
    holding, margins = np.array([seller.holding, 2.5]), 85 - np.array([seller.fulfillment, 10.0])
    shortage = seller.backorder + lost_sales * margins
    service = shortage / (shortage + holding)
    zeta = norm.ppf(service)
    gap = float(np.diff((holding + shortage) * norm.pdf(zeta) * 0.5)[0])
    spread, regret, mode, chosen = gap**2, 0.0, 1, []
    fractiles = np.column_stack([zeta * 0.5, 1.5 + zeta * 0.5])
    shelves, costs = np.zeros((2, 2, 4))
    for t, (units, forecast, sigma) in enumerate(zip(orders, forecasts, sigmas, strict=True)):
        stocks = np.column_stack([forecast + zeta * sigma, forecast + fractiles[:, 0], fractiles[:, 1]]).clip(
            0
        )
        stocks = np.column_stack([stocks, stocks[[0, 1], costs[:, :3].argmin(axis=1)]])
        chosen.append((mode, stocks[mode, 3]))
        shelves[1 - mode, 3] = min(shelves[1 - mode, 3], shelves[mode, 3])
        shelves = np.maximum(shelves, stocks) - units
        spent = np.maximum(holding[:, None] * shelves, -shortage[:, None] * shelves)
        shelves, costs = shelves.clip(0) if lost_sales else shelves, costs + (spent - costs) / 200
        extra = spent[1, 3] - spent[0, 3]
        spread, gap = spread + ((extra - gap) ** 2 - spread) / 100, gap + (extra - gap) / 100
        loss = extra - (seller.fulfillment - 10) * (150 + orders[: t + 1].sum()) / (101 + t)
        regret = max(regret + (loss if mode else -loss), 0)
        if t and t % 10 == 0:
            window = np.sort([(orders - forecasts)[: t + 1][-200:], orders[: t + 1][-200:]])
            fractiles = np.array([window[:, math.ceil(level * window.shape[1]) - 1] for level in service])
        if t % 20 == 19 and regret > 2 * np.sqrt(100 * spread):
            shelves[1 - mode, 3], mode, regret = shelves[mode, 3], 1 - mode, 0.0
    return np.transpose(chosen)


@pytest.mark.slow
@pytest.mark.parametrize("lost_sales", [False, True])
def test_it_follows_the_cheapest_rule_and_changes_mode_on_regret(lost_sales):
    market = ADAPTIVE.replace(behaviour={"lost_sales": lost_sales}, episode={"periods": 400})
    history = history_of(make("order", market), following(Lots(market, 7, seed=0)))
    assert history["fbp"][0].all()
    assert not history["fbp"][-1].all()
    for n in (0, 7, 8, 9):
        columns = (history[name][:, n] for name in ("allocation", "forecast", "sigma"))
        modes, stocks = by_hand(*columns, market.sellers[n], lost_sales)
        np.testing.assert_array_equal(history["fbp"][:, n], modes)
        np.testing.assert_allclose(history["base_stock"][:, n], stocks, atol=1e-5)


def test_where_the_normal_rule_is_best_it_costs_what_the_paper_says():
    history = played(OffsetTracking(ADAPTIVE, 4.0, **SIGNED), 16)
    holding = np.where(history["fbp"], 2.5, HOLDING)
    least = (holding + BACKORDER) * norm.pdf(norm.ppf(BACKORDER / (holding + BACKORDER))) * 4.0
    spent = stock_costs(history["inventory"], history["fbp"])
    assert 0.99 < spent[:, 500:].mean() / least[:, 500:].mean() < 1.05


@pytest.mark.parametrize("router", [Lottery(ADAPTIVE), Lots(ADAPTIVE, 6)], ids=["lottery", "lots"])
def test_where_orders_are_lumpy_it_does_as_well_as_the_best_constant_stock(router):
    history = {name: values[:, 500:] for name, values in played(router, 4).items()}
    constant = [
        stock_costs(level - history["allocation"], history["fbp"]).mean(axis=1) for level in range(30)
    ]
    assert stock_costs(history["inventory"], history["fbp"]).mean() < 1.05 * np.min(constant, axis=0).mean()


@pytest.mark.parametrize("family", [OffsetTracking, exploits.Rota])
def test_it_forecasts_as_well_as_twelve_lags_do(family):
    history = played(family(ADAPTIVE, 3.0, **SIGNED), 2)
    audited = np.mean([check_bound([counts[500:]]).sigma for counts in history["allocation"]])
    assert np.sqrt(np.mean(history["error"][:, 500:] ** 2)) < 1.03 * audited


@pytest.mark.parametrize("lead_time", [0, 2])
def test_the_platform_bills_what_is_in_the_warehouse_after_delivery(lead_time):
    market = with_sellers(ADAPTIVE.replace(episode={"periods": 200}), lead_time_fbp=lead_time)
    history = history_of(make("period", market), following(Lottery(market, env="period", seed=0)))
    stored = (history["inventory"] + history["allocation"]).clip(0)
    assert (stored > history["base_stock"] - history["in_transit"] + 0.5).any()
    fees = (history["fbp"] * 2 * (history["allocation"] + stored)).sum(axis=1)
    np.testing.assert_allclose(history["payoff"], 15 * history["demand"] + fees, atol=1e-9)


def test_it_does_not_flit_and_leaves_when_fbp_is_clearly_dearer():
    """At σ = 3, sellers 1 to 7 save far more than their stock costs, and seller 10 far less."""
    market = load_scenario("high-volume", sellers="adaptive")
    fbp = played(Feedback(market, 3.0, env="period"), scenario=market)["fbp"]
    assert fbp[:, :, :7].all()
    assert not fbp[:, 200:, 9].any()
    assert (fbp[:, 1:] != fbp[:, :-1]).sum(axis=1).max() <= 2


def test_with_lead_times_it_covers_them_about_as_cheaply_as_the_normal_rule():
    fixed = with_sellers(load_scenario("high-volume"), lead_time_fbm=1, lead_time_fbp=3)
    profits = [
        played(Feedback(market, 2.0, env="period"), 4, market)["profit"][:, 500:].sum(axis=2).mean()
        for market in (fixed, load_scenario(fixed, sellers="adaptive"))
    ]
    assert profits[1] == pytest.approx(profits[0], abs=3)  # of some 100 that stock costs


def test_a_seller_in_a_mixed_market_acts_as_among_its_own_kind():
    fixed = PAPER.replace(episode={"periods": 120})
    markets = (fixed, load_scenario(fixed, sellers={3: "adaptive"}), load_scenario(fixed, sellers="adaptive"))
    none, one, everyone = (history_of(make("period", market))["base_stock"] for market in markets)
    np.testing.assert_array_equal(one, np.where(np.arange(10) == 3, everyone, none))
    assert (everyone[:, 3] != none[:, 3]).any()


@pytest.mark.slow
def test_the_lottery_fails_and_lots_do_not():
    routers = Uniform(ADAPTIVE), Lottery(ADAPTIVE), Lots(ADAPTIVE, 6)
    uniform, lottery, lots = (
        evaluate(router, "paper", sellers="adaptive", episodes=24) for router in routers
    )
    assert 290 < uniform.payoff < 299
    assert lottery.payoff == pytest.approx(15 * 17, abs=5)  # commission and shipping, and nothing stored
    assert (lots.payoff > 337, lots.unranked_because, lots.uses_tolerance) == (True, None, False)


def test_it_is_a_setting_of_a_scenario_file_and_has_no_ceiling(tmp_path):
    save_scenario(ADAPTIVE, tmp_path / "learning.toml")
    assert (
        load_scenario(tmp_path / "learning.toml")
        == ADAPTIVE
        == PAPER.replace(behaviour={"forecaster": "adaptive"})
    )
    assert ADAPTIVE.no_ceiling_because is None


def test_the_history_holds_what_each_choice_of_mode_rested_on():
    market = load_scenario("mixed").replace(episode={"periods": 300})
    history = history_of(make("period", market), following(Feedback(market, 7.0, env="period", seed=0)))
    fbp, adaptive = history["fbp"], np.arange(10) % 5 == 0
    np.testing.assert_array_equal(
        fbp[:, ~adaptive], (history["cost_fbp"] <= history["cost_fbm"])[:, ~adaptive]
    )
    changed = (fbp[20::20] != fbp[:-20:20])[:, adaptive]
    assert changed.any()
    np.testing.assert_array_equal(changed, history["regret"][20::20, adaptive] > 1)
    least = (2.5 + 11) * norm.pdf(norm.ppf(11 / 13.5)) * history["sigma"][280, 9]
    assert history["cost_fbp"][280, 9] == pytest.approx(
        10 * (1000 + history["allocation"][:280, 9].sum()) / 380 + least
    )
    spent = stock_costs(history["inventory"], fbp)[:280, 5].mean()
    assert history["cost_fbp"][280, 5] == pytest.approx(100 + spent, rel=0.03)


def test_it_takes_stranded_stock_out_of_the_warehouse():
    """Fifteen units cost most sellers more in FBP than the 12 a period that it saves them at most."""
    market = load_scenario("lumpy", sellers="adaptive").replace(behaviour={"patience": 10**6})
    history = played(exploits.Stranding(market, 2.0, env="period"), 4, market)
    idle = np.lib.stride_tricks.sliding_window_view(history["allocation"], 150, axis=1).sum(axis=3) == 0
    stranded = idle & (history["inventory"][:, 149:] > 15)
    assert stranded.sum() > 500
    assert history["fbp"][:, 149:][stranded].mean() < 0.2


class Staying:
    def __init__(self, fbp):
        self.fbp = fbp

    def act(self, view):
        return (view.base_stock_fbp if self.fbp else view.base_stock_fbm), self.fbp


@pytest.mark.slow
@pytest.mark.parametrize(("fbm", "fbp"), [(0, 30), (5, 20), (30, 25)])
def test_with_long_lead_times_each_seller_earns_nearly_what_its_better_mode_does(fbm, fbp):
    fixed = with_sellers(PAPER, lead_time_fbm=fbm, lead_time_fbp=fbp)
    markets = [load_scenario(fixed, sellers=kind) for kind in ("adaptive", Staying(False), Staying(True))]
    histories = [played(Uniform(market, env="period"), 4, market) for market in markets]
    adaptive, *staying = (history["profit"][:, 500:].mean(axis=(0, 1)) for history in histories)
    assert adaptive.sum() > 0.99 * np.max(staying, axis=0).sum()
    assert np.diff(histories[0]["fbp"], axis=1).sum(axis=1).max() <= 2


def spell_of_lots(saving):
    """The history of sellers who get lots for 200 periods, and an even split after. FBP takes 8 periods."""
    market = with_sellers(ADAPTIVE, lead_time_fbp=8, fulfillment=10 + saving, holding=0.6, backorder=12.0)
    wild, calm = following(Lots(market, 5, seed=0)), following(Uniform(market, seed=0))
    env = make("order", market.replace(episode={"periods": 2000}))
    return history_of(env, lambda seen: (wild if Observation(seen).period < 200 else calm)(seen))


@pytest.mark.slow
def test_it_returns_to_a_longer_lead_time_once_that_is_worth_the_pause_and_then_stays():
    """The pause costs about 12 × 1.5 × 28 = 504, which FBP saves in some hundred periods."""
    history = spell_of_lots(saving=7.5)
    fbp = history["fbp"]
    assert not fbp[300].any()
    assert fbp[-1].all()
    assert (np.diff(fbp, axis=0).sum(axis=0) == 2).all()
    # Were the pause held against FBP, the regret would be over half way to the next move.
    returned = 300 + fbp[300:].argmax(axis=0)
    regrets = [history["regret"][period + 20 : period + 120, n].max() for n, period in enumerate(returned)]
    assert np.mean(regrets) < 0.3
