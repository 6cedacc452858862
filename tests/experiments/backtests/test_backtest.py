import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError, LiveRouter, Observation, load_scenario
from baselines import Lottery, OffsetTracking, Random, Uniform
from experiments import audit_log, backtest
from tests.alloc_env.live.shops import Scripted, Watched
from tests.alloc_env.playing import PAPER, make, with_sellers

NAMES = ["West", "North", "South"]
MARKET = with_sellers(PAPER, 3, name=NAMES).replace(demand={"mean": 9, "sigma": 3}, episode={"periods": 60})
COUNTS = np.random.default_rng(0).poisson([6, 2, 1], (60, 3))


def log_of(counts, names=NAMES):
    table = pd.DataFrame(counts, pd.RangeIndex(1, len(counts) + 1, name="period"), names)
    return table.melt(ignore_index=False, var_name="seller", value_name="quantity").reset_index()


@pytest.mark.parametrize("sellers", [None, "adaptive"])
def test_an_episodes_log_gives_that_episodes_payoff_fines_and_profits(sellers):
    scenario = load_scenario(MARKET, sellers=sellers)
    env, rng, done = make("order", scenario), np.random.default_rng(0), False
    env.reset(seed=1)
    while not done:
        done = env.step(rng.choice(3, p=[0.6, 0.3, 0.1]))[3]
    history = env.unwrapped.history()
    assert history["fine"].any()
    board = backtest(log_of(history["allocation"]), scenario, episodes=2)
    (row,) = (row for row in board.to_dict()["routers"] if row["name"] == "logged")
    assert row["payoff"] == pytest.approx((history["payoff"] - history["fine"]).mean())
    assert row["profit_by_seller"] == pytest.approx(
        dict(zip(NAMES, history["profit"].mean(axis=0), strict=True))
    )
    assert (row["verdict"], row["rank"]) == (audit_log(log_of(history["allocation"])).verdict, None)


def test_payoffs_by_hand_with_capacities_that_bind_routers_alone():
    """Only West is ever in FBP, and storage earns nothing: the payoff is 15·D + 2·West's units."""
    scenario = with_sellers(MARKET, fulfillment=[60, 0, 0], capacity=[2, None, None]).replace(
        platform={"storage_payoff": 0}, audit={"enabled": False}
    )
    to_west = Scripted(lambda view: np.zeros(len(view.period), int))
    board, demand = backtest(log_of(COUNTS), scenario, {"west": to_west}, episodes=2), COUNTS.sum(axis=1)
    assert board["logged"].payoff == pytest.approx(15 * demand.mean() + 2 * COUNTS[:, 0].mean())
    assert board["west"].payoff == pytest.approx(15 * demand.mean() + 2 * np.minimum(demand, 2).mean())
    past = np.maximum(COUNTS[:, 0] - 2, 0).sum() / COUNTS.sum()
    assert (board["logged"].over_capacity, board["west"].over_capacity) == (pytest.approx(past), 0)
    assert f"{100 * past:.3g} % of orders went past sellers' capacities under logged." in board.notes
    assert board.to_dataframe().loc["west", "over_logged"] == board["west"].payoff - board["logged"].payoff


def test_a_seller_weight_adds_that_part_of_their_profit_and_says_so():
    markets = (MARKET.replace(platform={"seller_weight": weight}) for weight in (0, 0.5))
    plain, weighted = (backtest(log_of(COUNTS), market, episodes=2) for market in markets)
    before = plain["logged"]
    assert weighted["logged"].payoff == pytest.approx(before.payoff + before.seller_profit / 2)
    assert weighted["logged"].welfare == pytest.approx(before.payoff + before.seller_profit)
    assert "plus 0.5 times sellers' profit" in str(weighted)


def test_a_log_with_more_orders_than_the_capacities_hold_is_refused():
    with pytest.raises(InputError, match=f"under the mean demand of {2 * COUNTS.sum(axis=1).mean():.1f}"):
        backtest(log_of(2 * COUNTS), with_sellers(MARKET, capacity=4), episodes=2)


@pytest.mark.parametrize(
    "demand",
    [
        {},
        {"distribution": "negative-binomial", "sigma": 4},
        {"replay": {"history": [8, 10] * 20, "block": 2}},
    ],
)
@pytest.mark.parametrize("env", ["order", "period"])
def test_routers_meet_the_logs_demand_whatever_the_scenarios(env, demand):
    scenario = MARKET.replace(demand=demand)
    board = backtest(log_of(COUNTS), scenario, {"mine": Random(scenario, env=env)}, env=env, episodes=2)
    for outcome in board.outcomes.values():
        np.testing.assert_array_equal(outcome.allocation.sum(axis=1), COUNTS.sum(axis=1))
    np.testing.assert_array_equal(board.outcomes["logged"].allocation, COUNTS)
    assert "simulated" in board.notes[0]


def orders_of(sizes):
    """A log with a row for each order, from a list of sizes for each period."""
    rows = [(period, units) for period, todays in enumerate(sizes, start=1) for units in todays]
    return pd.DataFrame(rows, columns=["period", "quantity"]).assign(seller=np.resize(NAMES, len(rows)))


@pytest.mark.parametrize("capacity", [None, [8, 3, 5]])
@pytest.mark.parametrize("env", ["order", "period"])
def test_orders_stay_whole_and_go_where_live_routing_sends_them(env, capacity):
    """Neither router draws or leaves a tie."""

    def decide(view):
        if env == "period":
            return np.tanh(np.array([0.011, 0.023, 0.037]) - view.lead / 50)
        return (view.lead + view.count + [0.1, 0.2, 0.3] + 999 * (1 - view.available)).argmin(axis=1)

    rng = np.random.default_rng(0)
    sizes = [rng.choice([1, 1, 2, 7], rng.integers(6)) for _ in range(58)]
    sizes = [[3], *sizes, [1]]
    scenario = with_sellers(MARKET, capacity=capacity).replace(episode={"max_offset": 9})
    live, expected = LiveRouter(Scripted(decide), scenario), []
    for period, todays in enumerate(sizes):
        for order, units in enumerate(todays):
            live.route(f"{period}-{order}", units)
        expected.append(list(live.counts.values()))
        live.close_period()
    board = backtest(orders_of(sizes), scenario, {"mine": Scripted(decide)}, env=env, episodes=3)
    np.testing.assert_array_equal(board.outcomes["mine"].allocation, expected)


def test_totals_are_split_and_orders_are_not_unless_the_user_says_otherwise():
    totals, orders = log_of(np.tile([7, 1, 1], (60, 1))), orders_of([[6, 1, 1, 1]] * 60)
    for log, whole, most in ((totals, None, 3), (totals, True, 7), (orders, None, 6), (orders, False, 3)):
        board = backtest(log, MARKET, episodes=1, whole_orders=whole)
        assert board.outcomes["uniform"].allocation.max() == most
        assert ("taken for totals" in str(board)) == (most == 3)


def test_returns_take_back_the_last_orders_fractions_round_and_a_closed_days_order_waits():
    """Sellers take turns, so one has 4, −1 and 3, one 2.4 and 1.4, and one 0.3. The orders are 4, 2, 2, 2."""
    log = orders_of([[4, 2.4, 0.3, -1, 1.4, 0, 3]] * 60 + [[1]])
    days = pd.bdate_range("2025-01-06", periods=60).append(pd.DatetimeIndex(["2025-01-11"]))
    router = Watched(Scripted(lambda view: np.zeros(1, int)))
    backtest(log.assign(date=days[log.pop("period") - 1]), MARKET, {"mine": router}, episodes=1)
    view = Observation(router.seen())
    assert view.routed[view.period == 4].tolist() == [0, 4, 6, 8]
    assert view.routed[view.period == 5].tolist() == [0, 4, 6, 8, 10]
    log = orders_of([[4, 1, 1, -4, 1, 1]] * 60)
    router = Watched(Scripted(lambda view: np.zeros(1, int)))
    backtest(log, MARKET, {"mine": router}, episodes=1)
    assert Observation(router.seen()).routed.tolist() == [0, 1, 2, 3] * 60


@pytest.mark.parametrize("level", [9, 36])
def test_where_demand_drifts_sellers_start_from_the_logs_own_level(level):
    scenario = MARKET.replace(demand={"trend": 27 / 59})
    router = Watched(Uniform(scenario))
    board = backtest(log_of(np.full((60, 3), level // 3)), scenario, {"mine": router}, episodes=1)
    assert Observation(router.seen()[0]).forecast.sum() == pytest.approx(level)
    assert "wrong demand" not in str(board)


def test_a_baseline_by_name_plays_as_its_router_does():
    mine = {"mine": OffsetTracking(MARKET)}
    board = backtest(log_of(COUNTS), MARKET, mine, baselines=["offset-tracking", "uniform"], episodes=2)
    assert sorted(row.name for row in board.standings) == ["logged", "mine", "offset-tracking", "uniform"]
    assert board["offset-tracking"].payoff == board["mine"].payoff != board["uniform"].payoff
    with pytest.raises(InputError, match="no baseline 'best'"):
        backtest(log_of(COUNTS), MARKET, baselines="best")
    with pytest.raises(InputError, match="'lots' is the name of a baseline"):
        backtest(log_of(COUNTS), MARKET, {"lots": mine["mine"]}, baselines=["lots"])


def test_more_runs_of_one_log_are_no_more_evidence():
    """Pooled, 40 copies of a fair lottery's chance gaps would be a violation."""
    counts = np.random.default_rng(2).multinomial(1, [1 / 3] * 3, 60) * 9
    assert np.abs(counts.mean(axis=0) / 3 - 1).max() > 0.1
    logged = backtest(log_of(counts), MARKET, episodes=40).outcomes["logged"]
    assert logged.verdicts == {"neutral": 0, "inconclusive": 40, "violation": 0}


def test_a_users_audit_rule_gives_the_verdict():
    scenario = load_scenario(MARKET, audit_rule=lambda counts: bool(np.ptp(counts, axis=1).max() <= 1))
    board = backtest(log_of(COUNTS), scenario, episodes=1)
    assert (board["logged"].verdict, board["uniform"].verdict) == ("neutral", "violation")


def test_the_season_is_turned_to_the_logs_first_day():
    week = np.array([0.3, 0.7, 1, 1, 1, 1, 2])
    scenario = MARKET.replace(demand={"season": week.tolist(), "sigma": 0.8})
    counts = np.rint(3 * np.resize(np.roll(week, -4), 60))[:, None].repeat(3, axis=1)
    router = Watched(Uniform(scenario))
    board = backtest(log_of(counts), scenario, {"mine": router}, episodes=1)
    view = Observation(router.seen())
    np.testing.assert_allclose(view.expected_demand, 9 * week[(view.period.astype(int) + 4) % 7], rtol=1e-6)
    np.testing.assert_array_equal(view.day, (view.period + 4) % 7)
    assert "starts on day 4" in str(board)


def test_what_does_not_fit_the_scenario_is_said():
    counts = np.column_stack([COUNTS[:, 0] * 3 + 0.25, COUNTS[:, 1]])
    counts[0, 1] = -2
    dear = with_sellers(MARKET, fulfillment=[20, 200, 20]).replace(
        platform={"fulfillment_fee": 200}, behaviour={"patience": 5}, episode={"periods": 50}
    )
    board = backtest(log_of(counts, ["WEST ", "north"]), dear, episodes=1)
    for remark in (
        'no orders for "South"',
        "61 totals",
        "wrong demand",
        "longer than",
        '"North" would make a loss',
    ):
        assert remark in str(board)
    assert board.to_dict()["units"] == 3 * COUNTS[:, 0].sum() + COUNTS[1:, 1].sum()


def test_sellers_without_names_are_matched_by_number_or_in_order():
    scenario = with_sellers(MARKET, name=None)
    for names, columns in ((["3", "1", "2"], [1, 2, 0]), (["b", "c", "a"], [2, 0, 1])):
        board = backtest(log_of(COUNTS, names), scenario, episodes=1)
        np.testing.assert_array_equal(board.outcomes["logged"].allocation, COUNTS[:, columns])
    assert '"a" is 1' in str(board)


@pytest.mark.parametrize(
    ("log", "scenario", "routers", "cause"),
    [
        (log_of(COUNTS, ["West", "North", "Sud"]), MARKET, {}, 'no seller "Sud"'),
        (log_of(COUNTS), PAPER, {}, 'has 3 sellers, and the scenario "paper" has 10'),
        (log_of(COUNTS[:39]), MARKET, {}, "at least 40"),
        (log_of(COUNTS / 100), MARKET, {}, "0 whole units"),
        (log_of(COUNTS), MARKET, {"logged": Uniform(MARKET)}, "another name"),
        (log_of(COUNTS), MARKET, {"mine": Lottery(MARKET, env="period")}, "mine: .* --env period"),
    ],
)
def test_what_cannot_be_played_is_refused(log, scenario, routers, cause):
    with pytest.raises(InputError, match=cause):
        backtest(log, scenario, routers, episodes=1)


def test_a_weekday_shop_is_tested_on_its_trading_days():
    log, days = log_of(COUNTS), pd.bdate_range("2025-01-06", periods=60)
    dated = log.assign(date=days[log["period"] - 1]).drop(columns="period")
    assert (
        backtest(dated, MARKET, episodes=2)["logged"].payoff
        == backtest(log, MARKET, episodes=2)["logged"].payoff
    )
