"""A comparison at each value of a setting."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import agents
from alloc_env import InputError, load_scenario
from alloc_env.score import Weights
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import Task
from baselines import OffsetTracking
from experiments import evaluate, vary
from experiments.reports.plots import who_pays
from experiments.reports.varied import varied_plot
from experiments.scoring.varying import changed

QUICK = {"episodes": 4, "baselines": ["uniform"]}


@pytest.fixture(scope="module")
def commissions(small):
    return vary(small, {"commission": np.array([17, 15])}, episodes=4, baselines=["uniform", "random"])


def test_a_commission_moves_money_from_sellers_to_the_platform(commissions):
    table = commissions.to_dataframe().set_index(["router", "commission"])[["payoff", "seller_profit"]]
    for router in ("uniform", "random"):
        gain, loss = table.loc[router, 17] - table.loc[router, 15]
        assert gain == pytest.approx(-loss) == pytest.approx(2 * 6, rel=0.1)  # on six orders a period


def test_the_plots_put_each_figure_where_it_belongs(commissions):
    table = commissions.to_dataframe().query("router == 'uniform'").sort_values("commission")
    for axes, key in zip(varied_plot(commissions).figure().axes, ("payoff", "seller_profit"), strict=True):
        (line,) = (line for line in axes.lines if line.get_label() == " uniform")
        assert line.get_ydata().tolist() == table[key].tolist()
        ticks = {tick.get_text(): tick.get_position()[0] for tick in axes.get_xticklabels()}
        assert line.get_xdata() == pytest.approx([ticks["15"], ticks["17"]], abs=0.02)
        bars = [bar.get_segments()[0][:, 1] for bar in axes.collections]
        assert any(np.allclose(bar, table[[f"{key}_low", f"{key}_high"]].iloc[0]) for bar in bars)
    board = commissions.points[0].board
    same_sum, ceiling, *marks = who_pays(board).figure().axes[0].lines
    assert ceiling.get_ydata()[0] == board.ceiling
    places = {row.name: (row.seller_profit, row.payoff) for row in board.standings}
    assert [tuple(mark.get_xydata()[0]) for mark in marks] == list(places.values())
    assert (same_sum.get_xy1(), same_sum.get_slope()) == (places["uniform"], -1)


def test_a_ceiling_that_only_one_value_has_is_marked(small):
    varied = vary(small, {"stock_rule": ["normal", "fractile"]}, env="period", **QUICK)
    (line,) = [line for line in varied_plot(varied).figure().axes[0].lines if "ceiling" in line.get_label()]
    np.testing.assert_equal(line.get_xydata()[:, 1], [varied.points[0].board.ceiling, np.nan])
    assert line.get_marker() != "None"


def test_the_interval_of_sellers_profit_is_students_over_the_episodes(small):
    class Idle:
        def predict(self, observation, **_):
            return np.zeros((len(observation), 4)), None

    env, profits = gym.make("AllocEnv/PeriodRouting-v0", scenario=small), []
    for episode in range(4):
        env.reset(seed=first_seed(Purpose.EVALUATION, 5) + episode)
        for _ in range(80):
            env.step(np.zeros(4, np.float32))
        profits.append(Weights(small).values @ env.unwrapped.history()["profit"].sum(axis=1))
    varied = vary(small, {"margin": [100]}, {"idle": Idle()}, env="period", episodes=4, seed=5, baselines=[])
    low, high = varied.points[0].routers()[0]["seller_profit_ci"]
    assert (high - low) / 2 == pytest.approx(stats.t.ppf(0.975, 3) * np.std(profits, ddof=1) / 2)


def test_settings_reach_every_seller_and_tables_that_were_absent(small):
    market = changed(
        small, {"lead_time_fbp": 2, "demand.sigma": 1.5, "spread": 0.3, "forecaster": "smoothing"}
    )
    assert {(each.lead_time_fbp, each.forecaster) for each in market.sellers} == {(2, "smoothing")}
    assert (market.demand.sigma, market.hidden_costs.spread, market.platform) == (1.5, 0.3, small.platform)


def test_a_router_is_carried_over_and_marked_and_a_function_makes_one_for_each_value(small):
    def made_for(market):
        return OffsetTracking(market, 2 * market.sigma_lb, env="period")

    routers = {"kept": made_for(small), "remade": made_for}
    varied = vary(small, {"demand.sigma": [2, 1]}, routers, env="period", **QUICK)
    table = varied.to_dataframe().set_index(["router", "demand.sigma"])
    assert list(table.index[table["carried_over"]]) == [("kept", 1)]
    assert table.loc["kept", 2]["payoff"] == table.loc["remade", 2]["payoff"]
    assert {point.board.task.max_offset for point in varied.points} == {Task(small, "period").max_offset}
    assert [row[-1].split(",")[0] for row in varied.rows() if row[:2] == ["1", "kept"]] == ["carried over"]


def test_a_trained_router_scores_as_it_does_when_transferred():
    short = load_scenario("paper").replace(episode={"periods": 80})
    router = agents.load_pretrained(short, env="period", algorithm="search")
    (point,) = vary(
        short, {"mean": [30]}, {"searched": router}, env="period", episodes=4, baselines=[]
    ).points
    busy = short.replace(demand={"mean": 30})
    moved = agents.load_router(agents.loading.PRETRAINED / "paper-period-search", busy, transfer=True)
    assert point.board["searched"].payoff == evaluate(moved, busy, env="period", episodes=4).payoff
    assert point.carried_over == ["searched"]


def test_baselines_are_made_for_each_value():
    market = load_scenario("high-volume").replace(episode={"periods": 80})
    varied = vary(market, {"storage_fee": [2.5, 2.2]}, episodes=4, baselines=["offset-tracking"])
    dearer, cheaper = (point.board["offset-tracking"].sigma for point in varied.points)
    assert cheaper > 1.1 * dearer  # sellers bear more σ before they leave a cheaper warehouse


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"storage_fe": [1]}, "did you mean 'storage_fee'"),
        ({"sigma": [1]}, "demand.sigma or announcement.sigma"),
        ({"storage_fee": [1, 2], "storage_payoff": [1]}, "storage_fee has 2, storage_payoff has 1"),
        ({"storage_fee": [1], "platform.storage_fee": [2]}, "varied twice"),
        ({"storage_fee": [2, 2.0]}, "comes twice"),
        ({"storage_fee": [2, -1]}, "at storage_fee = -1: .*platform.storage_fee"),
        ({"periods": [80, 3]}, "at periods = 3: an evaluation needs"),
        ({"storage_fee": 2}, "a list of values"),
        ({"storage_fee": []}, "no values"),
        ({}, "map keys to their values"),
    ],
)
def test_bad_settings_are_refused_before_any_work(small, settings, message):
    with pytest.raises(InputError, match=message):
        vary(small, settings, progress=lambda *_: pytest.fail("work began"), **QUICK)
