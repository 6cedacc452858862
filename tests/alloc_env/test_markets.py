"""Each rule that the paper's model lacks, against a calculation of its own."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import kstest, norm

from alloc_env import InputError, Observation, load_scenario, theory
from alloc_env.audit.verdicts import audit_counts, batches_of
from alloc_env.core.batches import Measures
from alloc_env.rollout import roll_out
from alloc_env.scenarios import BUILT_IN, save_scenario
from alloc_env.scenarios.scenario import Audit
from alloc_env.simulation.draws import drawn_markets
from alloc_env.task import Task
from baselines import Feedback, Lottery, OffsetTracking, Uniform
from experiments import compare, evaluate
from tests.alloc_env.playing import PAPER, following, history_of, make, make_vec, play, with_sellers

SIGNED = {"env": "period", "allocation": "signed"}
PLAIN = load_scenario("high-volume")
WEEK = (0.85, 0.8, 0.85, 0.95, 1.15, 1.35, 1.05)


def stacked(scenario, router, episodes=16):
    histories = list(roll_out(Task(scenario, router.task.env, router.task.allocation), router, episodes, 0))
    return {name: np.array([history[name] for history in histories]) for name in histories[0]}


def test_lost_orders_follow_the_normal_loss_function_with_the_margin_in_the_shortage_cost():
    scenario = load_scenario("lost-sales").replace(behaviour={"forecaster": "informed"})
    played = stacked(scenario, Uniform(scenario, **SIGNED), 64)
    shortage = np.array([seller.backorder for seller in scenario.sellers]) + 30 - 15 - 10
    zeta = norm.ppf(shortage / (shortage + 2.5))
    assert played["fbp"].all()
    loss = 0.6 * (norm.pdf(zeta) - zeta * norm.sf(zeta))
    np.testing.assert_allclose(played["lost"].mean(axis=(0, 1)), loss, rtol=0.05)


@pytest.mark.parametrize("kind", ["order", "period"])
def test_a_lost_order_earns_nobody_anything(kind):
    scenario = PAPER.replace(behaviour={"lost_sales": True}, episode={"periods": 150})
    history = history_of(make(kind, scenario), following(Lottery(scenario, env=kind, seed=0)))
    shelf = history["received"] + np.vstack([np.zeros(10), history["inventory"][:-1]])
    sold, fbp = np.minimum(history["allocation"], shelf), history["fbp"]
    np.testing.assert_allclose(history["lost"], history["allocation"] - sold, atol=1e-9)
    assert history["lost"].sum() > 100
    np.testing.assert_allclose(
        history["payoff"], (15 * sold + fbp * 2 * (sold + history["base_stock"])).sum(axis=1)
    )
    holding, backorder, own = np.transpose([(s.holding, s.backorder, s.fulfillment) for s in PAPER.sellers])
    profit = (85 - np.where(fbp, 10, own)) * sold - backorder * history["lost"]
    np.testing.assert_allclose(
        history["profit"], profit - np.where(fbp, 2.5, holding) * (shelf - sold), atol=1e-8
    )
    assert not history_of(make(kind, PAPER.replace(episode={"periods": 50})))["lost"].any()


def test_congestion_costs_what_a_ledger_says_and_shows_in_the_observation():
    scenario = load_scenario("congested").replace(episode={"periods": 300})
    env = make("period", scenario)
    steps = play(env, following(Feedback(scenario, 3.2, env="period", seed=0)))
    history, view = env.unwrapped.history(), Observation([step[0] for step in steps[:-1]])
    stored, shipped = ((history["fbp"] * history[name]).sum(axis=1) for name in ("base_stock", "allocation"))
    costs = 4 * np.maximum(stored - 115, 0) + 2 * np.maximum(shipped - 80, 0)
    np.testing.assert_allclose(history["payoff"], 15 * history["demand"] + 2 * stored - costs)
    assert 0.05 < (stored > 115).mean() < 0.95
    np.testing.assert_allclose(view.over_room, stored - 115, atol=1e-4)
    np.testing.assert_allclose(view.over_throughput, (view.fbp * view.last_allocation).sum(axis=1) - 80)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "fined"), [(0.4, True), (0.6, False), (3.0, False)])
@pytest.mark.parametrize("kind", ["order", "signed"])
def test_a_least_share_is_all_that_its_audit_demands(kind, share, fined):
    scenario = load_scenario("share-floor").replace(episode={"periods": 130}, audit={"interval": 50})

    class Tilted(Uniform):
        def offsets(self, view):
            return np.outer(np.ones(len(view.lead)), np.eye(10)[0]) * 10 * (share - 1) / 0.9

    env = make(kind, scenario)
    steps = play(env, following(Tilted(scenario, **(SIGNED if kind == "signed" else {}))))
    history = env.unwrapped.history()
    units = history["allocation"].sum(axis=0)
    assert units[0] / units.mean() == pytest.approx(share, abs=0.045)
    income = history["payoff"] - 15 * history["demand"]
    fines = np.zeros(130)
    fines[[49, 99, 129]] = fined * np.add.reduceat(income, [0, 50, 100])
    np.testing.assert_allclose(history["fine"], fines)
    assert sum(step[1] for step in steps[1:]) == pytest.approx(history["payoff"].sum() - fines.sum())
    assert steps[-1][4]["cost"] == 0  # one memory of even splits keeps the share above the floor


def test_the_cost_under_a_least_share_is_the_squared_shortfall():
    env = make("signed", load_scenario("share-floor").replace(episode={"periods": 200}))
    cost = play(env, lambda _: -np.eye(10)[0] * 10 / env.unwrapped.max_offset)[-1][4]["cost"]
    units = env.unwrapped.history()["allocation"].sum(axis=0) + 100 * 10
    assert cost == pytest.approx((0.5 - units[0] / units.mean()) ** 2 / 10)


@pytest.mark.parametrize(
    ("taps", "errors"), [((1, 3), (9, 25, 41, 57)), ((1, -3), (9, 13, 17, 21)), ((1, 3, 3), (9, 45, 94, 143))]
)
def test_the_auditors_errors_over_a_horizon_are_those_of_the_outer_factor(taps, errors):
    table = lfilter(taps, [1], np.random.default_rng(0).normal(size=(40_000, 2)), axis=0)
    batches = batches_of(table, Measures(horizons=4))
    measured = batches.sums[:, 1:].sum(axis=0).mean(axis=1) / batches.freedom.sum()
    np.testing.assert_allclose(measured, errors, rtol=0.03)


def test_the_papers_policy_is_neutral_for_one_step_and_not_for_two():
    shocks = np.random.default_rng(0).normal(size=20_000)
    table = 50 + np.column_stack([lfilter([1, sign * 3], [1], shocks) for sign in (1, -1)])
    assert audit_counts(table).verdict == "neutral"
    report = audit_counts(table, Audit(horizon=2))
    assert report.verdict == "violation"
    assert report.horizon_gaps[0].estimate[0] == pytest.approx(2 * 5 / (5 + 13**0.5) - 1, abs=0.01)
    assert audit_counts(table, Audit(horizon=2, least_share=0.5)).verdict == "violation"


def test_seasonal_demand_has_its_pattern_trend_and_shifts():
    scenario = PLAIN.replace(demand={"season": WEEK, "trend": 0.02}, episode={"periods": 140})
    demand = stacked(scenario, Uniform(scenario, **SIGNED), 64)["demand"]
    np.testing.assert_allclose(
        demand.mean(axis=0), 100 * np.resize(WEEK, 140) + 0.02 * np.arange(140), atol=3
    )
    scenario = PLAIN.replace(demand={"sigma": 1e-6, "shifts": {"every": 25, "size": 0.1}})
    demand = stacked(scenario, Uniform(scenario, **SIGNED))["demand"]
    assert (np.abs(np.diff(demand)) > 1e-4).mean() == pytest.approx(1 / 25, rel=0.12)
    assert demand[:, 100:].std() == pytest.approx(10, rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("cycle", [7, 28])
def test_the_seasonal_bound_is_the_innovations_deviation(cycle):
    season = np.random.default_rng(0).uniform(0.5, 1.5, cycle)
    scenario = PLAIN.replace(demand={"season": (season / season.mean()).tolist(), "ar": [0.5]})
    even = evaluate(Uniform(scenario, **SIGNED), scenario, episodes=32, **SIGNED)
    assert (even.sigma_lb, even.sigma) == pytest.approx((0.6, 0.6), rel=0.02)
    tracked = evaluate(OffsetTracking(scenario, 2, **SIGNED), scenario, episodes=32, **SIGNED)
    assert (tracked.sigma, tracked.verdict) == (pytest.approx(2, rel=0.02), "neutral")


@pytest.mark.parametrize("forecaster", ["autoregressive", "smoothing", "moving-average"])
def test_sellers_learn_a_season_of_their_own_and_follow_the_level(forecaster):
    scenario = PLAIN.replace(
        demand={"season": WEEK, "trend": 0.02}, behaviour={"forecaster": forecaster}, audit={"enabled": False}
    )

    class Mondays(Uniform):
        def offsets(self, view):
            return np.outer(view.day == 0, (-1.0) ** np.arange(10)) * 5

    played = stacked(scenario, Mondays(scenario, **SIGNED))
    errors = (played["allocation"] - played["forecast"])[:, 800:]
    assert np.sqrt(np.mean(errors**2)) < 0.66  # σ_LB is 0.6; Mondays alone would add 1.75, and the trend 1
    assert abs(errors.mean()) < 0.06


def test_informed_sellers_are_told_the_season_and_the_filters():
    scenario = PLAIN.replace(demand={"season": WEEK}, behaviour={"forecaster": "informed"})
    scenario = with_sellers(scenario, lead_time_fbm=1, lead_time_fbp=1).replace(announcement={"sigma": 1.8})
    router = OffsetTracking(scenario, 1.8, **SIGNED)
    played = stacked(scenario, router)
    errors = played["allocation"][:, :-1] + played["allocation"][:, 1:] - played["forecast"][:, :-1]
    assert sorted(np.mean(errors[..., :2] ** 2, axis=(0, 1)) / 0.36) == pytest.approx([13, 25], rel=0.05)
    assert evaluate(router, scenario, episodes=2, **SIGNED).misconduct is None


@pytest.mark.parametrize("part", ["train", "test"])
def test_a_replay_keeps_each_period_on_its_day_of_the_season(part):
    replay = {"history": [10 + day % 3 for day in range(40)], "block": 4, "part": part}
    scenario = PAPER.replace(demand={"replay": replay, "season": [0.9, 1, 1.1]}, episode={"periods": 60})
    assert history_of(make("period", scenario))["demand"].tolist() == [10, 11, 12] * 20


def test_drawn_savings_have_the_stated_distribution():
    markets = drawn_markets(load_scenario("hidden-costs"), range(600))
    usual = np.array([seller.fulfillment - 10 for seller in PLAIN.sellers])
    factors = np.log([[seller.fulfillment - 10 for seller in market.sellers] for market in markets] / usual)
    assert kstest(factors.mean(axis=1), "uniform", (np.log(0.5), np.log(6))).pvalue > 0.01
    assert np.sqrt(factors.var(axis=1, ddof=1).mean()) == pytest.approx(0.15, rel=0.04)


@pytest.mark.parametrize("lost_sales", [None, True])
def test_an_episode_with_hidden_costs_is_that_of_its_drawn_market_and_the_next_has_others(lost_sales):
    scenario = load_scenario("hidden-costs").replace(
        episode={"periods": 120}, behaviour={"lost_sales": lost_sales}
    )
    hidden = make("period", scenario)
    drawn, known = (
        history_of(env, seed=5) for env in (hidden, make("period", drawn_markets(scenario, [5])[0]))
    )
    for name, values in known.items():
        np.testing.assert_allclose(drawn[name], values)
    envs = make_vec("period", scenario, 2)
    envs.reset(seed=5)
    first = envs.unwrapped.simulation.world.modes["fulfillment"].copy()
    for _ in range(121):
        envs.step(np.zeros((2, 10)))
    assert (first[0] != first[1])[:, 0].all()
    assert (first != envs.unwrapped.simulation.world.modes["fulfillment"])[..., 0].all()


def test_the_ceiling_of_hidden_costs_is_the_mean_over_the_episodes():
    scenario = load_scenario("hidden-costs").replace(episode={"periods": 40})
    board = compare(scenario, env="period", episodes=3, baselines=["uniform"])
    markets = [theory.Market(market) for market in drawn_markets(scenario, range(3 << 64, (3 << 64) + 3))]
    best = [market.payoff(np.linspace(0.6, 30, 30_000)).max() for market in markets]
    assert board.ceiling == pytest.approx(np.mean(best), abs=0.02)


def test_the_observation_remembers_where_each_seller_stayed_and_left():
    scenario = load_scenario("hidden-costs").replace(episode={"periods": 200})
    env = make("period", scenario)
    view = Observation(
        [step[0] for step in play(env, following(Feedback(scenario, 8, env="period", seed=0)))]
    )
    means = (1000 + np.vstack([np.zeros(10), env.unwrapped.history()["allocation"].cumsum(axis=0)]))[::20]
    scaled, fbp = view.sigma[::20] * 10 / (means / (100 + view.period[::20, None])), view.fbp[::20] > 0
    np.testing.assert_allclose(view.stayed_at[-1], (scaled * fbp).max(axis=0), rtol=1e-5)
    lowest = np.where(fbp, np.inf, scaled).min(axis=0)
    np.testing.assert_allclose(view.left_at[-1], np.where(lowest < np.inf, lowest, 0), rtol=1e-5)
    assert view.left_at[-1].any()


@pytest.mark.parametrize("sellers", [2, 6, 7, 14])
def test_further_values_are_read_by_name_for_any_number_of_sellers(sellers):
    scenario = load_scenario("seasonal").replace(
        sellers=(PLAIN.sellers * 2)[:sellers], demand={"shifts": None}
    )
    env = make("order", scenario.replace(episode={"periods": 9}))
    steps = play(env)
    view = Observation(steps[-1][0])
    assert (view.n_sellers, view.day, view.level, view.expected_demand) == (sellers, 2, 100, 85)
    assert view.last_surprise == pytest.approx(view.last_demand - 80)
    assert all(step[0] in env.observation_space for step in steps)


def test_other_markets_keep_the_plain_observation():
    observation = make("order", "lost-sales").reset()[0]
    assert observation.shape == (75,)
    with pytest.raises(AttributeError, match="has no `day`"):
        _ = Observation(observation).day


@pytest.mark.parametrize("name", [name for name in BUILT_IN[3:] if name != "strict"])
def test_a_new_market_survives_a_file_and_claims_no_false_ceiling(name, tmp_path):
    scenario = load_scenario(name)
    save_scenario(scenario, tmp_path / "market.toml")
    assert load_scenario(tmp_path / "market.toml") == scenario
    board = compare(
        scenario.replace(episode={"periods": 40}), env="period", episodes=2, baselines=["uniform"]
    )
    assert board.solution is None
    assert (
        (board.ceiling is None)
        == ("no ceiling here" in str(board))
        == (name not in ("hidden-costs", "mixed"))
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"demand": {"season": [1, 2]}}, "should average 1"),
        ({"demand": {"trend": -0.2}}, "takes the mean to zero"),
        ({"hidden_costs": {"least": 4}}, "more than most"),
        ({"audit": {"least_share": 50}}, "least_share"),
        ({"warehouse": {"room": 5}}, "overflow_cost"),
    ],
)
def test_bad_settings_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        PLAIN.replace(**changes)
