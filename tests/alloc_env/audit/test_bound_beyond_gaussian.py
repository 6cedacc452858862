"""σ_LB is for linear forecasts. A router that forecasts demand better may get under it honestly."""

import numpy as np
import pytest
from scipy import stats

from alloc_env import check_bound, load_scenario, play_demand
from alloc_env.task import Task
from baselines import Uniform
from experiments.scoring.judge.evaluation import evaluate

SIGNED = {"env": "period", "allocation": "signed"}


def chaotic(rng, periods):
    """The logistic map. It has no autocorrelation, and each period gives the next."""
    x = [rng.random()]
    for _ in range(periods - 1):
        x.append(4 * x[-1] * (1 - x[-1]))
    return 10 + 20 * np.array(x)


class Foreseeing(Uniform):
    """T_n = 1 ± (1/z + z)/2, with the map in place of a look at the next period."""

    def offsets(self, view):
        last = np.clip((view.last_demand.astype(float) - 10) / 20, 0, 1)
        now = 4 * last * (1 - last)
        around = 20 * (last + 4 * now * (1 - now) - 1) / 2
        return np.outer(around, (-1.0) ** np.arange(self.n_sellers)) / self.n_sellers


def test_an_honest_forecast_of_a_users_demand_is_no_breach():
    scenario = load_scenario(load_scenario("paper").replace(episode={"periods": 400}), demand=chaotic)
    result = evaluate(Foreseeing(scenario, **SIGNED), scenario, episodes=8, **SIGNED)
    assert result.sigma < 0.8 * result.sigma_lb
    assert result.bound_ok
    assert "a user's own demand" in Task(scenario).no_bound_because


def test_the_floor_of_counts_is_the_error_of_one_who_sees_the_latent_series():
    """Orders of 0 or 2 by the sign of a Gaussian AR(1) have the autocorrelations (2/π)·arcsin φ^k.

    One who sees its last value x expects 2 with chance Φ(φx/√(1 − φ²)).
    """
    phi, lags = 0.9, np.arange(41)
    correlations = 2 / np.pi * np.arcsin(phi**lags)
    ar = np.linalg.solve(correlations[np.abs(np.subtract.outer(lags[:-1], lags[:-1]))], correlations[1:])
    linear = np.sqrt(1 - ar @ correlations[1:])
    chances = stats.norm.cdf(phi / np.sqrt(1 - phi**2) * stats.norm.ppf(np.arange(0.5, 9999) / 9999))
    keys = {"distribution": "empirical", "values": [0, 2], "mean": 1, "sigma": linear, "ar": ar.tolist()}
    task = Task(load_scenario("paper").replace(demand=keys))
    assert task.bound_fraction == pytest.approx(
        np.sqrt(np.mean(4 * chances * (1 - chances))) / linear, abs=0.005
    )
    assert task.bound_fraction < 0.95
    assert task.no_bound_because is None


@pytest.mark.parametrize("changes", [{"ar": [0.8]}, {"distribution": "negative-binomial"}])
def test_gaussian_and_independent_demand_keep_the_whole_bound(changes):
    assert Task(load_scenario("paper").replace(demand=changes)).bound_fraction == pytest.approx(1)


def test_a_fraction_lowers_the_floor_by_just_that():
    """Sellers with 1 ± (1/z + z)/2 of white noise have half of σ_LB."""
    demand = play_demand("lumpy", 1).ravel()
    demand = np.random.default_rng(0).choice(demand, 20_000)
    around = (np.roll(demand, 1) + np.roll(demand, -1)) / 2
    tables = [np.column_stack([demand + around, demand - around])]
    assert [check_bound(tables, fraction=fraction).ok for fraction in (0.5, 0.7)] == [True, False]
