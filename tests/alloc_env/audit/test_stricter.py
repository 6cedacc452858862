"""Equal autocovariances and equal distributions."""

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy.signal import lfilter

from alloc_env import InputError, audit_counts, load_scenario, save_scenario
from alloc_env.audit.verdicts import audit_episodes
from alloc_env.scenarios.scenario import Audit
from baselines import Feedback, OffsetTracking
from baselines.rule_breakers import UnequalShapes
from experiments import evaluate

STRICT = load_scenario("strict")


def mirrored(periods, lag=1, seed=0):
    """Equal σ and variance. The autocorrelations at the lag are ±0.5 / (1 + 0.5²) = ±0.4."""
    shocks = np.random.default_rng(seed).normal(0, 3, (2, periods))
    taps = [[1, *[0] * (lag - 1), side * 0.5] for side in (1, -1)]
    return 50 + np.transpose([lfilter(own, [1], x) for own, x in zip(taps, shocks, strict=True)])


def skewed(periods, seed=0):
    """Means of 10 and variances of 12. The sellers get at most 8 in 3/4 of the periods, and in 1/4."""
    rises = 8.0 * (np.random.default_rng(seed).random((periods, 2)) < 0.25) - 2
    return 10 + rises * [1, -1]


def test_strict_is_high_volume_with_both_and_other_scenarios_are_stored_as_before(tmp_path):
    plain = load_scenario("high-volume")
    assert plain.replace(name="strict", audit={"autocovariances": 7, "distribution": True}) == STRICT
    assert STRICT.replace(name=plain.name, audit={"autocovariances": None, "distribution": False}) == plain
    keys = ["enabled", "interval", "tolerance", "significance", "horizon", "least_share", "rule"]
    assert list(json.loads(plain.model_dump_json())["audit"]) == keys
    save_scenario(STRICT, tmp_path / "market.toml")
    assert load_scenario(tmp_path / "market.toml") == STRICT


@pytest.mark.parametrize("bad", [{"autocovariances": 0}, {"autocovariances": True}, {"distribution": 7}])
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        STRICT.replace(audit=bad)


@pytest.mark.parametrize(("lag", "failed"), [(1, True), (7, True), (8, False)])
def test_autocovariances_are_compared_up_to_the_lag(lag, failed):
    counts = mirrored(30_000, lag)
    assert audit_counts(counts).verdict == "neutral"
    report = audit_counts(counts, Audit(autocovariances=7))
    assert (report.verdict, report.failed) == (
        ("violation", ("autocovariances",)) if failed else ("neutral", ())
    )
    np.testing.assert_allclose(report.gaps["autocovariances"].estimate, 0.4 * failed, atol=0.02)


def test_unequal_variances_are_unequal_autocovariances():
    counts = 50 + np.random.default_rng(0).normal(0, [1.2, 1], (20_000, 2))
    gap = audit_counts(counts, Audit(autocovariances=1)).gaps["autocovariances"]
    np.testing.assert_allclose(gap.estimate, 1.44 / 1.22 - 1, atol=0.02)


def test_a_sellers_own_season_is_no_autocovariance():
    counts = np.random.default_rng(0).normal(50, 3, (14_000, 2))
    counts[:, 0] += np.resize([6, -1, -1, -1, -1, -1, -1], 14_000)
    assert audit_counts(counts, Audit(autocovariances=7), cycle=7).verdict == "neutral"


def test_the_distance_between_distributions_is_kolmogorov_and_smirnovs():
    counts = skewed(30_000)
    assert audit_counts(counts, Audit(autocovariances=7)).verdict == "neutral"
    report = audit_counts(counts, Audit(distribution=True))
    assert report.failed == ("distribution",)
    np.testing.assert_allclose(report.gaps["distribution"].estimate, (0.75 - 0.25) / 2, atol=0.01)


def test_one_order_less_at_the_top_for_one_seller_of_ten_is_found():
    counts = 7 + 10.0 * (np.random.default_rng(0).random((4000, 10)) < 0.3)
    counts[:, 0] = counts[:, 0].clip(max=16)
    assert audit_counts(counts, STRICT.audit.replace(autocovariances=None)).failed[-1] == "distribution"


@pytest.mark.parametrize(("table", "test"), [(mirrored, "autocovariances"), (skewed, "distribution")])
def test_a_burst_masks_neither(table, test):
    counts = table(2000)
    counts[700:705, 0] += 500
    assert test in audit_counts(counts, STRICT.audit).failed


@pytest.mark.parametrize("episodes", [15, 40])
def test_pooled_episodes_show_what_one_cannot(episodes):
    tables = [mirrored(40, seed=seed) for seed in range(episodes)]
    assert audit_counts(tables[0], STRICT.audit).verdict == "inconclusive"
    assert audit_episodes(tables, STRICT.audit).failed == ("autocovariances",)


@pytest.mark.parametrize("periods", [40, 250])
@pytest.mark.parametrize("n_sellers", [2, 10])
def test_like_sellers_fail_neither_more_often_than_the_significance(periods, n_sellers):
    rng, shape = np.random.default_rng(0), (50, periods, n_sellers)
    bulk = rng.poisson(0.3, shape) * np.where(rng.random(shape) < 0.05, 50, 1)
    tables = [*rng.poisson(5, shape), *rng.poisson(0.1, shape), *np.floor(5 * rng.pareto(1.5, shape)), *bulk]
    failed = [set(audit_counts(counts, STRICT.audit).failed) for counts in tables]
    assert sum(bool(tests & {"autocovariances", "distribution"}) for tests in failed) <= 2


def test_equal_orders_are_neutral():
    assert audit_counts(np.full((40, 3), 0.1 * 3), STRICT.audit).verdict == "neutral"


@pytest.mark.slow
@pytest.mark.parametrize("copies", [None, 2])
@pytest.mark.parametrize("env", ["order", "period"])
def test_an_episode_is_fined_only_where_the_audit_is_strict(env, copies):
    fines = []
    for name in ("high-volume", "strict"):
        market = load_scenario(name).replace(
            demand={"mean": 12.0, "sigma": 0.3},
            sellers=STRICT.sellers[:2],
            episode={"periods": 600},
            audit={"interval": 600},
            behaviour={"patience": 600},
        )
        identity = f"AllocEnv/{env.title()}Routing-v0"
        game = (
            gym.make_vec(identity, copies, scenario=market) if copies else gym.make(identity, scenario=market)
        )
        router = UnequalShapes(market, 2.6, env=env, seed=0)
        observation, _ = game.reset(seed=0)
        ended = fine = 0
        while not np.all(ended):
            observation, _, _, truncated, info = game.step(router.predict(observation)[0])
            fine += info["fine"] * np.logical_not(ended)
            ended |= truncated
        fines.append(fine)
    assert np.all(fines[0] == 0)
    assert np.all(fines[1] > 0)


@pytest.mark.parametrize(
    ("family", "failed"),
    [(Feedback, None), (OffsetTracking, "autocovariances"), (UnequalShapes, "distribution")],
)
def test_an_evaluation_names_the_test_that_fails(family, failed):
    result = evaluate(family(STRICT, env="period"), STRICT, env="period", episodes=8)
    if failed:
        assert failed in result.failed_tests
        assert failed in result.unranked_because
    else:
        assert (result.unranked_because, result.fined) == (None, 0)
