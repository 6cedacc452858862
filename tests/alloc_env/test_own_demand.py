"""A user's `draw(rng, periods)`: the keys that describe it, and the episodes that it gives."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.signal import lfilter

from alloc_env import InputError, load_scenario, play_demand, save_scenario
from alloc_env.task import Task
from baselines import Lottery, Uniform
from experiments.scoring.judge.evaluation import evaluate

WEEK = np.array([0.5, 0.7, 0.9, 1.0, 1.1, 1.3, 1.5])
SHORT = load_scenario("paper").replace(episode={"periods": 60})


def correlated(rng, periods, ar=0.6):
    return 40 + lfilter([1], [1, -ar], rng.normal(0, 4, periods + 200))[200:]


def described(draw):
    return load_scenario("paper", demand=draw).demand


@pytest.mark.parametrize("ar", [0.0, 0.6, -0.5, 0.97])
def test_sigma_is_the_error_of_a_forecast_and_not_the_deviation(ar):
    demand = described(lambda rng, periods: correlated(rng, periods, ar))
    assert (demand.mean, demand.sigma) == pytest.approx((40, 4), rel=0.03)
    assert demand.ar == pytest.approx([ar] if ar else [], abs=0.015)
    assert (demand.season, demand.trend) == (None, None)


@pytest.mark.parametrize("trend", [None, 0.05, -0.02])
@pytest.mark.parametrize("season", [None, WEEK])
def test_a_trend_and_a_season_are_not_taken_for_noise(trend, season):
    pattern = 40 * (np.resize(1.0 if season is None else season, 1000) - 1)
    demand = described(lambda rng, n: correlated(rng, n) + pattern + (trend or 0) * np.arange(n))
    assert (demand.mean, demand.sigma, *demand.ar) == pytest.approx((40, 4, 0.6), rel=0.02)
    assert demand.trend == (trend and pytest.approx(trend, rel=0.02))
    assert demand.cycle == (1 if season is None else 7)
    if not trend:
        np.testing.assert_allclose(demand.pattern, pattern[: demand.cycle], atol=0.2)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: np.full(n, 20),
        lambda rng, n: [10, 30] * (n // 2),
        lambda rng, n: np.arange(n),
        lambda rng, n: rng.poisson(np.geomspace(200, 1, n)),
        lambda rng, n: np.full(n, rng.integers(10, 30)),
    ],
)
def test_odd_processes_play_as_drawn(draw):
    scenario = load_scenario(SHORT, demand=draw)
    result = evaluate(Uniform(scenario, env="period"), scenario, env="period", episodes=4)
    expected = np.mean([draw(np.random.default_rng(seed), 60) for seed in range(400)])
    assert Task(scenario).demand_sample.mean() == pytest.approx(expected, rel=0.02)
    assert np.isfinite(result.payoff)
    assert (result.fined, result.terminated, result.bound_ok) == (0, 0, True)
    assert not Task(scenario).demand_remarks


def test_rare_counts_are_not_rounded_away():
    task = Task(load_scenario(SHORT, demand=lambda rng, n: rng.poisson(0.001, n)))
    assert task.demand_sample.any()
    assert not task.demand_remarks


def test_a_rare_spike_can_still_go_to_one_seller():
    scenario = load_scenario(SHORT, demand=lambda rng, n: np.where(rng.random(n) < 0.02, 900, 10))
    table = evaluate(Lottery(scenario, env="period"), scenario, env="period", episodes=1, seed=1).allocation
    assert table.max() == 900


def test_a_stored_scenario_keeps_its_actions_without_the_code(tmp_path):
    scenario = load_scenario(SHORT, demand=correlated)
    save_scenario(scenario, tmp_path / "market.toml")
    stored = load_scenario(tmp_path / "market.toml")
    assert Task(stored, "period").max_offset == Task(scenario, "period").max_offset
    assert load_scenario(stored, demand=correlated) == scenario == stored
    with pytest.raises(InputError, match="pass it again as demand="):
        play_demand(stored)


@pytest.mark.parametrize(
    "scenario",
    [
        load_scenario(SHORT, demand=correlated),
        SHORT.replace(demand={"ar": [0.5], "season": [0.5, 1.5], "shifts": {"every": 9, "size": 0.2}}),
        SHORT.replace(demand={"distribution": "poisson", "sigma": 3.9}),
    ],
)
def test_demand_played_alone_is_what_any_router_meets_in_any_copy(scenario):
    envs = gym.make_vec("AllocEnv/PeriodRouting-v0", 3, scenario=scenario, record=True)
    envs.reset(seed=[11, 5, 6])
    for _ in range(60):
        envs.step(envs.action_space.sample())
    met = [history["demand"] for history in envs.unwrapped.call("history")]
    np.testing.assert_array_equal(met[1:], play_demand(scenario, 2, seed=5))
    assert not np.array_equal(met[1], met[2])


UNSEEDED = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda rng, n: UNSEEDED.poisson(5, n), "other orders for the same seed"),
        (lambda rng, n: np.zeros(n), "gives 0 orders a period"),
        (lambda rng, n: rng.poisson(5), r"should give 60 numbers.*shape \(\)"),
        (lambda rng, n: np.where(np.arange(n) == 7, np.nan, 1), "gave nan in period 7"),
        (lambda rng: 1, "raised TypeError"),
    ],
)
def test_a_faulty_process_is_named(draw, cause):
    with pytest.raises(InputError, match=f"the demand .*<lambda> .*{cause}"):
        load_scenario(SHORT, demand=draw)
