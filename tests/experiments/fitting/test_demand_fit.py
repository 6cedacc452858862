import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from alloc_env import InputError, load_scenario
from alloc_env.theory import solve
from experiments import fit_demand
from experiments.fitting.costs import placeholder_platform, read_sellers
from experiments.fitting.scenario_file import scenario_text
from experiments.reader.options import ReadOptions

COSTS = (
    "Seller;Holding cost;Backorder cost;Fulfilment cost;Capacity\nNorth;0,06;1,2;2,4;\nSouth;0,2;1,1;1,1;40\n"
)


def history(n=400, ar=(), ma=(), mean=100.0, sigma=5.0, seed=0):
    shocks = np.random.default_rng(seed).normal(0, sigma, n + 200)
    values = mean + lfilter([1, *ma], [1, *(-a for a in ar)], shocks)[200:]
    return pd.Series(values, pd.date_range("2022-01-03", periods=n))


@pytest.mark.slow
@pytest.mark.parametrize(("ar", "ma"), [((0.6,), ()), ((), (-0.5,)), ((0.7,), (0.4,))])
def test_simulated_parameters_are_recovered(ar, ma):
    n = 1000
    fit = fit_demand(history(n, ar, ma))
    truth = {"mean": 100, "sigma": 5} | ({"ar1": ar[0]} if ar else {}) | ({"ma1": ma[0]} if ma else {})
    assert fit.model.estimates.keys() == truth.keys()
    # Box and Jenkins' asymptotic variances
    phi, theta = sum(ar), sum(ma)
    overlap = (1 + phi * theta) / abs(phi + theta) if ar and ma else 1
    expected = {
        "mean": 5 * (1 + theta) / (1 - phi),
        "sigma": 5 / np.sqrt(2),
        "ar1": overlap * np.sqrt(1 - phi**2),
        "ma1": overlap * np.sqrt(1 - theta**2),
    }
    for name, value in truth.items():
        assert fit.model.errors[name] == pytest.approx(expected[name] / np.sqrt(n), rel=0.2)
        assert abs(fit.model.estimates[name] - value) < 2.5 * fit.model.errors[name]
    assert not fit.warnings


def test_an_overdifferenced_series_still_gets_a_model_off_the_unit_circle():
    demand = fit_demand(history(120, ma=(-1,))).scenario.demand
    assert np.abs(np.roots([1, *demand.ma])).max(initial=0) < 0.996


def test_weekly_seasonality_is_named_with_its_figures():
    series = history(sigma=0.01)
    fit = fit_demand(
        series + 30 * (series.index.day_of_week == 5) - 20 * (series.index.day_of_week == 0),
        season=False,
        order=(1, 0),
    )
    assert list(fit.warnings) == ["unlike", "weekly seasonality"]
    assert fit.warnings["unlike"].endswith("against the history's 1.00. Try --season.")
    assert "from 80 (Monday) to 130 (Saturday)" in fit.warnings["weekly seasonality"]


def test_yearly_seasonality_of_months():
    series = history(72).set_axis(pd.date_range("2015-01-01", periods=72, freq="MS"))
    assert (
        "(December)"
        in fit_demand(series + 60 * (series.index.month == 12), season=False, order=(0, 0)).warnings[
            "yearly seasonality"
        ]
    )


def test_a_trend_is_named_with_its_figures():
    assert (
        "from 100 to 150 a day"
        in fit_demand(history(sigma=0.01) + np.linspace(0, 50, 400), order=(0, 0)).warnings["trend"]
    )


def test_a_gaussian_model_of_low_counts_says_how_it_plays():
    series = history().copy()
    series[:] = np.random.default_rng(0).permutation([0, 2] * 200)  # mean 1 and deviation 1
    warnings = fit_demand(series, order=(0, 0), distribution="gaussian").warnings
    assert "a mean of 1.07 " in warnings["as played"]  # Σ P(D > k + ½) = Φ(½) + Φ(−½) + Φ(−1½) + Φ(−2½)
    assert "this model does not match it" in warnings["unlike"]


@pytest.mark.slow
def test_other_misfits():
    spiked = history()
    spiked["2022-02-01"] = 900
    assert "2022-02-01 has 900 units" in fit_demand(spiked, order=(0, 0)).warnings["outlier"]
    assert "most at lag 1" in fit_demand(history(ma=(0.8,)), order=(0, 0)).warnings["autocorrelation"]
    assert (
        "25% of the days"
        in fit_demand(history().drop(history().index[100:200]), order=(0, 0)).warnings["absent periods"]
    )


def test_with_replay_the_model_never_sees_the_evaluation_part():
    series = history(100).round()
    series.iloc[70:] += 50
    fit = fit_demand(series, replay=True, order=(0, 0))
    assert fit.scenario.demand.mean == pytest.approx(series.iloc[:70].mean(), rel=1e-5)
    assert fit.scenario.demand.replayed.tolist() == list(series.iloc[:70])
    assert fit.scenario.replaying("test").demand.replayed.tolist() == list(series.iloc[70:])
    assert "shift" in fit.warnings


@pytest.mark.parametrize("replay", [False, True])
def test_the_scenario_file_holds_the_scenario(save, awkward_names, replay):
    costs = pd.DataFrame({"name": awkward_names, "holding": 1.125, "backorder": 9, "fulfillment": 20})
    path = save(history(60).to_csv(header=['units "a"\n[x]']), "sales #1.csv")
    fit = fit_demand(path, sellers=costs, replay=replay, order=(1, 1))
    loaded = load_scenario(save(scenario_text(fit), "market.toml"))
    assert loaded == fit.scenario
    assert loaded.seller_names == [name.replace("'@", "@") for name in awkward_names]
    assert "[platform] are placeholders" in scenario_text(fit)


@pytest.mark.parametrize("scale", [0.05, 1, 1e5])
@pytest.mark.parametrize("costs", [None, COSTS])
def test_placeholders_leave_something_to_gain_at_any_scale(save, scale, costs):
    fit = fit_demand(scale * history(50, sigma=20), sellers=costs and save(costs), order=(0, 0))
    solution = solve(fit.scenario)
    assert solution.sigma_lb < solution.sigma_star < solution.sigma_ub
    assert solution.order_ceiling > 1.01 * solution.payoff_uniform


def test_the_costs_of_the_paper_scenario_get_its_prices():
    paper = load_scenario("paper")
    assert placeholder_platform(paper.sellers) == paper.platform


def test_closed_days_with_rows_of_zero_hide_no_absent_days():
    sales = history(280)
    sales[sales.index.day_of_week == 6] = 0
    gap = sales.index[100:140]
    fit = fit_demand(sales.drop(gap[gap.day_of_week != 6]), order=(0, 0), distribution="gaussian")
    assert "14% of the trading days have no row" in fit.warnings["absent periods"]  # 34 of 240


def test_a_season_keeps_in_step_across_days_whose_dates_are_lost():
    factors = np.array([0.6, 0.8, 1.0, 1.0, 1.0, 1.2, 1.4])
    sales = (history(280) * np.resize(factors, 280)).rename_axis("date").reset_index(name="units")
    sales.loc[100:109, "date"] = None
    fit = fit_demand(sales, order=(0, 0), distribution="gaussian")
    np.testing.assert_allclose(list(fit.season.values()), factors, atol=0.03)
    assert len(fit.history) == 280 - 14


def test_a_seller_table(save):
    sellers, reading = read_sellers(save(f"Costs\n{COSTS}Total;0,26;2,3;3,5;40\nIn euros\n"), ReadOptions())
    assert [(s.name, s.holding, s.backorder, s.fulfillment, s.capacity) for s in sellers] == [
        ("North", 0.06, 1.2, 2.4, None),
        ("South", 0.2, 1.1, 1.1, 40),
    ]
    assert (reading.rows_used, reading.rows_skipped) == (2, 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0,06", "n/a", r'"Holding cost" needs a number in row 2 \("n/a"\)'),
        ("0,06", "-1", "row 2: holding: should be greater than 0"),
        ("1,1;40\n", "1,1;40\nWest Coast;;;;\n", r'"Holding cost" needs a number in row 4'),
        ("North;0,06;1,2;2,4;", "East;;;;\nNorth;0,06;1,2;2,4;", r'"Holding cost" needs a number in row 2'),
        ("Backorder", "Other", "needs a column named backorder"),
        ("South", "NORTH", "has two rows"),
        ("South;0,2;1,1;1,1;40\n", "", "at least 2 sellers"),
    ],
)
def test_a_faulty_seller_table_is_refused(save, old, new, message):
    with pytest.raises(InputError, match=message):
        read_sellers(save(COSTS.replace(old, new)), ReadOptions())


@pytest.mark.parametrize(
    ("series", "keywords", "message"),
    [
        (history(23), {}, "23 days, and a fit needs at least 24"),
        (history(30), {"replay": True}, "with --replay needs at least 34"),
        (history(10_001), {}, "limit is 10,000"),
        (history(sigma=0), {}, "100 in every period"),
        (-history(), {}, "must be positive"),
        (history(), {"distribution": "gamma"}, "--distribution takes one of"),
        (history(), {"distribution": "poisson", "replay": True}, "pass one"),
        (history(sigma=0) + np.arange(400), {}, "lies on a straight line"),
        (history(), {"order": (-1, 0)}, "--order"),
        (history(), {"period": "hour"}, "period: should be 'day', 'week' or 'month'"),
        (history(), {"shet": "a"}, "did you mean 'sheet'"),
        ([1, 2, 3], {}, "expected a DataFrame"),
    ],
)
def test_refusals(series, keywords, message):
    with pytest.raises(InputError, match=message):
        fit_demand(series, **keywords)
