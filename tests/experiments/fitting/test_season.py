"""`fit --season`: the pattern goes into the scenario, and σ is that of what the pattern leaves."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from alloc_env import InputError, load_scenario
from alloc_env.rollout import roll_out
from alloc_env.task import Task
from baselines import Uniform
from experiments import fit_demand
from experiments.fitting.arma import fit_arma
from experiments.fitting.level import fit_level
from experiments.fitting.scenario_file import scenario_text
from experiments.fitting.seasons import has_season

WEEK = np.array([0.85, 0.8, 0.85, 0.95, 1.15, 1.35, 1.05])  # from Monday
SIGNED = {"env": "period", "allocation": "signed"}


def history(n=703, week=WEEK, ar=0.0, sigma=5.0, seed=0):
    """Days from a Wednesday, and no whole number of weeks."""
    days = pd.date_range("2023-01-04", periods=n)
    noise = lfilter([1], [1, -ar], np.random.default_rng(seed).normal(0, sigma, n))
    return pd.Series(100 * week[days.day_of_week] + noise, days)


@pytest.mark.slow
def test_the_pattern_and_the_innovation_are_recovered():
    fit = fit_demand(history(ar=0.5), season=True)
    demand = fit.scenario.demand
    np.testing.assert_allclose(demand.season, np.roll(WEEK, -2), atol=0.015)
    assert (demand.mean, demand.sigma) == pytest.approx((100, 5), abs=0.45)
    assert (demand.ar, demand.ma) == (pytest.approx([0.5], abs=0.07), ())
    assert max(fit.season, key=fit.season.get) == "Saturday"
    assert not fit.warnings
    assert "--season" in fit_demand(history(), season=False, order=(0, 0)).warnings["weekly seasonality"]


def test_white_noise_gets_the_estimates_of_a_regression_on_weekdays():
    series = history(24)
    dummies = np.eye(7)[np.arange(24) % 7]
    means, [squares], *_ = np.linalg.lstsq(dummies, series.to_numpy())
    demand = fit_arma(series.to_numpy(), fit_level(series.to_numpy(), cycle=7), (0, 0)).demand
    np.testing.assert_allclose(demand.mean + demand.pattern, means, rtol=1e-5)
    assert demand.sigma == pytest.approx(np.sqrt(squares / (24 - 6)), rel=1e-3)  # six free factors


@pytest.mark.parametrize("replay", [False, True])
def test_episodes_of_the_written_scenario_have_the_historys_weekdays(save, replay):
    fit = fit_demand(history(353), season=True, replay=replay, order=(0, 0))
    scenario = load_scenario(save(scenario_text(fit), "market.toml"))
    assert scenario == fit.scenario
    scenario = scenario.replace(episode={"periods": 350}).replaying("test")
    [episode] = roll_out(Task(scenario, **SIGNED), Uniform(scenario, **SIGNED), 1, first_seed=0)
    np.testing.assert_allclose(episode["demand"].reshape(-1, 7).mean(axis=0), 100 * np.roll(WEEK, -2), atol=4)


@pytest.mark.parametrize(
    ("index", "keywords", "cycle", "peak"),
    [
        (pd.date_range("2015-10", periods=72, freq="MS"), {"season": True}, 12, "December"),
        (pd.date_range("2015-04", periods=72, freq="QS"), {"season": True}, 4, "October"),
        (pd.RangeIndex(1, 73), {"cycle": 5}, 5, "period 3"),
    ],
)
def test_other_cycles(index, keywords, cycle, peak):
    units = np.random.default_rng(0).normal(100, 2, 72) + 50 * (np.arange(72) % cycle == 2)
    fit = fit_demand(pd.Series(units, index), order=(0, 0), **keywords)
    assert (len(fit.season), max(fit.season, key=fit.season.get)) == (cycle, peak)
    assert fit.scenario.demand.sigma == pytest.approx(2, rel=0.15)


def test_a_season_that_is_not_there_is_left_out():
    weeks = pd.Series(
        np.random.default_rng(0).normal(200, 30, 156), pd.date_range("2021-01-04", periods=156, freq="7D")
    )
    fit = fit_demand(weeks, season=True, order=(0, 0))
    assert (fit.scenario.demand.season, list(fit.warnings)) == (None, ["no season"])
    assert fit.scenario.demand.sigma == pytest.approx(weeks.std(ddof=0), rel=1e-3)


@pytest.mark.parametrize(("ar", "slope"), [(0.0, 0.0), (0.8, 0.0), (0.0, 0.1)])
def test_neither_memory_nor_a_trend_passes_for_a_season(ar, slope):
    noises = lfilter([1], [1, -ar], np.random.default_rng(0).normal(size=(100, 156))) + slope * np.arange(156)
    assert sum(has_season(noise, 52) for noise in noises) <= 5


def test_a_smooth_season_is_found_in_three_years():
    noises = np.random.default_rng(0).normal(size=(40, 156)) + 0.8 * np.sin(np.arange(156) * np.pi / 26)
    assert sum(has_season(noise, 52) for noise in noises) >= 38


def test_what_a_fixed_pattern_misses_is_named():
    closed = history().round()
    fit = fit_demand(closed[closed.index.day_of_week < 6], season=True, order=(0, 0), distribution="gaussian")
    assert fit.season["Sunday"] == 0
    assert "from 0 (Sunday)" in fit.warnings["uneven noise"]
    assert "factor in the season is 0 get" in fit.warnings["as played"]
    changing = pd.concat([history()[:350], history(week=WEEK[::-1])[350:]])
    assert "pattern changes" in fit_demand(changing, season=True, order=(0, 0)).warnings["weekly seasonality"]


@pytest.mark.parametrize(("days", "train"), [(42, 28), (47, 28), (103, 70)])
def test_a_replay_is_split_between_two_weeks_and_evaluates_on_two_or_more(days, train):
    series = history(days)
    demand = fit_demand(series, season=True, replay=True, order=(0, 0)).scenario.replaying("test").demand
    np.testing.assert_allclose(demand.replayed, series.iloc[train : days // 7 * 7])


@pytest.mark.parametrize(
    ("series", "keywords", "message"),
    [
        (history().reset_index(drop=True), {}, "pass --cycle"),
        (history(), {"cycle": 1}, "--cycle takes"),
        (history(), {"period": "week"}, "a season of 52 needs at least 156"),
        (history(41), {"replay": True}, "--replay and a season of 7 needs at least 42"),
        (history(sigma=0), {}, "repeats exactly"),
        (history(week=WEEK - 0.84), {}, "cannot be negative"),
    ],
)
def test_refusals(series, keywords, message):
    with pytest.raises(InputError, match=message):
        fit_demand(series, season=True, **keywords)


@pytest.mark.parametrize("sunday", [15, 0])
@pytest.mark.parametrize("replay", [False, True])
def test_a_clear_week_is_fitted_unasked_so_that_sigma_is_the_noise(sunday, replay):
    means = np.resize([100, 110, 120, 130, 200, 260, 4 * sunday], 700)
    units = np.random.default_rng(0).normal(means, 5 * (means > 0)).round()
    fit = fit_demand(pd.Series(units, pd.date_range("2024-01-01", periods=700)), order=(0, 0), replay=replay)
    assert len(fit.season) == (7 if sunday else 6)
    assert fit.scenario.demand.sigma == pytest.approx(5, rel=0.1)
    assert not {"weekly seasonality", "no season"} & fit.warnings.keys()
