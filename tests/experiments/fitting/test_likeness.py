"""A fitted market plays like its history, or `fit` says where it does not."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from alloc_env import load_scenario, play_demand
from alloc_env.task import Task
from experiments import fit_demand
from experiments.cli import app
from experiments.fitting.arma import relative_sigma_error
from experiments.fitting.level import fit_level
from experiments.fitting.scenario_file import scenario_text
from experiments.fitting.seasons import closed_weekdays
from experiments.reader.periods import Calendar

N = 700
DAYS = pd.date_range("2024-01-03", periods=N)  # from a Wednesday


def by_day(*week):
    return np.array(week)[DAYS.day_of_week]


def lumps(rng, chance):
    return (rng.random(N) < chance) * rng.integers(1, 40, N)


def fitted(units, **keywords):
    return fit_demand(pd.Series(units, DAYS), **{"order": (0, 0)} | keywords)


KINDS = {
    "steady": (lambda rng: rng.normal(100, 15, N).round(), None),
    "few": (lambda rng: rng.poisson(1.5, N), "poisson"),
    "spread": (lambda rng: rng.negative_binomial(1, 0.2, N), "negative-binomial"),
    "lumpy": (lambda rng: lumps(rng, 0.15), "empirical"),
    "spiky": (lambda rng: rng.poisson(100, N) + 100 * (rng.random(N) < 0.03), "empirical"),
    "ever more often": (lambda rng: lumps(rng, np.linspace(0.03, 0.6, N)), "intermittent"),
    "growing": (
        lambda rng: rng.poisson(np.linspace(10, 120, N) * rng.gamma(9, 1 / 9, N)),
        "negative-binomial",
    ),
    "dying": (lambda rng: rng.poisson(np.linspace(200, 3, N)), "poisson"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_written_scenario_plays_like_the_history(kind, save):
    draw, distribution = KINDS[kind]
    units = draw(np.random.default_rng(0))
    fit = fitted(units)
    scenario = load_scenario(save(scenario_text(fit), "market.toml"))
    orders = play_demand(scenario, 100, seed=1000)
    assert (scenario, scenario.demand.distribution) == (fit.scenario, distribution)
    assert orders.mean() == pytest.approx(units.mean(), rel=0.02)
    assert orders.std() == pytest.approx(units.std(), rel=0.06)
    assert np.mean(orders == 0) == pytest.approx(np.mean(units == 0), abs=0.02)
    assert "unlike" not in fit.warnings
    assert not Task(scenario).demand_remarks
    assert ("heavy tails" in fit.warnings) >= (kind == "spiky")


def test_a_trend_is_no_autocorrelation_and_a_long_history_keeps_its_pace():
    rng = np.random.default_rng(0)
    units = rng.poisson((10 + 0.08 * np.arange(1400)) * rng.uniform(0.5, 1.5, 1400))
    fit = fit_demand(pd.Series(units, pd.date_range("2020-01-01", periods=1400)), order=(1, 0))
    demand, errors = fit.scenario.demand, fit.model.errors
    assert abs(demand.trend - 0.08) < 3 * errors["trend"] < 0.006
    assert abs(demand.mean - 10) < 3 * errors["mean"] < 2
    assert abs(demand.ar[0]) < 0.06
    assert load_scenario(fit.scenario).episode.periods == 1400
    assert "periods = 1400" in scenario_text(fit)


@pytest.mark.slow
@pytest.mark.parametrize("knots", [1, 2])
def test_the_levels_standard_errors_are_the_spread_of_its_estimates(knots):
    means = np.linspace(10, 10 + 100 * (knots - 1), 1000) * np.resize([2, 1, 0], 1000)
    trials = np.random.default_rng(0).poisson(means, (150, 1000)).astype(float)
    estimates = [fit_level(units, 3, knots).settings for units in trials]
    level = fit_level(trials[0], 3, knots)
    errors = level.errors(trials[0] - level.means)
    assert len(errors) == knots
    for name, error in errors.items():
        assert error == pytest.approx(np.std([each[name] for each in estimates]), rel=0.2)


@pytest.mark.slow
def test_growth_that_is_not_straight_gets_a_curve_and_not_episodes_that_differ(save):
    fit = fitted(np.random.default_rng(0).poisson(np.geomspace(2, 400, N)), order=(1, 0))
    assert load_scenario(save(scenario_text(fit), "market.toml")) == fit.scenario
    orders = play_demand(fit.scenario, 100)
    np.testing.assert_allclose(orders.mean(axis=1), 398 / np.log(200), rtol=0.04)
    np.testing.assert_allclose(
        orders.mean(axis=0)[[333, 666, 999]], 2 * 200 ** (np.arange(1, 4) / 3), rtol=0.05
    )


def test_a_gaussian_model_of_a_slow_level_says_that_episodes_differ():
    units = np.random.default_rng(0).poisson(50 + 100 * np.sin(np.linspace(0, np.pi, N)) ** 2)
    assert "wandering level" in fitted(units, order=(1, 1), distribution="gaussian").warnings


def test_a_failure_is_named_with_both_figures():
    """Whole orders with a mean of 0.3 are at best 0 or 1, with a deviation of √(0.3·0.7)."""
    fit = fitted(np.random.default_rng(0).permutation([0.2, 0.4] * (N // 2)))
    assert [figure.name for figure in fit.likeness.failures] == ["deviation", "empty periods"]
    assert [figure.played for figure in fit.likeness.failures] == pytest.approx([0.458, 0.7], abs=0.004)
    assert "no model matches it. The closest plays deviation 0.45" in fit.warnings["unlike"]
    assert "against the history's 0.0%" in fit.warnings["unlike"]


@pytest.mark.parametrize("week", [(1, 1, 1, 1, 1, 0, 0), (0, 1, 1, 1, 1, 1, 1)])
@pytest.mark.parametrize("with_rows", [False, True])
def test_closed_days_are_no_periods(week, with_rows):
    series = pd.Series(np.random.default_rng(0).normal(100, 10, N).round() * by_day(*week), DAYS)
    fit = fit_demand(series if with_rows else series[series > 0], order=(0, 0))
    assert (len(fit.history), fit.period, fit.warnings) == (100 * sum(week), "trading day", {})
    assert (fit.scenario.demand.mean, fit.scenario.demand.sigma) == pytest.approx((100, 10), abs=0.8)


def test_a_stray_sale_counts_with_the_next_trading_day():
    series = pd.Series(np.random.default_rng(0).poisson(30, N) * by_day(1, 1, 1, 1, 1, 1, 0), DAYS)
    series["2024-01-14"] = 3
    history = fit_demand(series, order=(0, 0)).history
    assert (history.sum(), history["2024-01-15"]) == (series.sum(), series["2024-01-15"] + 3)


def test_with_a_season_closed_days_stay_and_get_no_orders():
    units = np.random.default_rng(0).normal(by_day(90, 90, 100, 100, 120, 0, 0), by_day(*[20] * 5, 0, 0))
    fit = fitted(units.round(), season=True)
    weeks = play_demand(fit.scenario, 20)[:, :994].reshape(-1, 7)
    np.testing.assert_allclose(weeks.mean(axis=0), [100, 100, 120, 0, 0, 90, 90], rtol=0.05)
    assert fit.scenario.demand.sigma == pytest.approx(20 * np.sqrt(5 / 7), rel=0.06)
    assert not fit.warnings


@pytest.mark.parametrize(("days", "chance"), [(28, 0.15), (70, 0.1), (700, 0.11), (700, 0.02)])
def test_rare_orders_are_not_taken_for_closed_days(days, chance):
    trials = np.random.default_rng(0).random((100, days)) < chance
    assert not any(closed_weekdays(pd.Series(1.0 * each, DAYS[:days]), Calendar("day")) for each in trials)


@pytest.mark.parametrize(("periods", "lasting"), [(730, 1), (240, 1), (730, 3)])
def test_sigmas_interval_covers_on_spiky_sales(periods, lasting):
    rng = np.random.default_rng(0)
    spikes = (rng.random((400, periods // lasting + 1)) < 0.03).repeat(lasting, axis=1)[:, :periods]
    errors = [units - units.mean() for units in rng.normal(100, 10, spikes.shape) + 100 * spikes]
    sigmas, margins = np.array([(each.std(), 1.96 * relative_sigma_error(each)) for each in errors]).T
    truth = np.sqrt(10**2 + 100**2 * 0.03 * 0.97)
    assert 0.9 <= np.mean(np.abs(sigmas - truth) <= margins * sigmas) <= 0.99


def test_sigmas_standard_error_is_the_bootstraps():
    rng = np.random.default_rng(0)
    units = KINDS["spiky"][0](rng)
    bootstrap = rng.choice(units, (1000, N)).std(axis=1).std()
    assert fitted(units).model.errors["sigma"] == pytest.approx(bootstrap, rel=0.15)


@pytest.mark.slow
def test_the_command_shows_both_sets_of_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    units = lumps(np.random.default_rng(0), 0.15)
    pd.DataFrame({"date": DAYS, "units": units}).to_csv("sales.csv", index=False)
    result = CliRunner().invoke(app, "fit sales.csv --order 0 0 --distribution poisson --json")
    summary = json.loads(result.stdout)
    empty = summary["figures"][2]
    assert (summary["distribution"], summary["matches"], empty["matches"]) == ("poisson", False, False)
    assert (empty["history"], empty["played"]) == pytest.approx(
        (np.mean(units == 0), np.exp(-units.mean())), abs=0.003
    )
    assert f"empty periods {empty['history']:.1%} {empty['played']:.1%} NO" in " ".join(result.stderr.split())
