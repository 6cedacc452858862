"""The auditor on tables whose shares and forecast errors are known."""

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from alloc_env import InputError, audit_counts
from alloc_env.audit.verdicts import audit_episodes
from alloc_env.scenarios.scenario import Audit


def noise(periods, sellers=4, seed=0):
    return np.random.default_rng(seed).standard_normal((periods, sellers))


@pytest.mark.parametrize(("periods", "order"), [(40, 4), (97, 9), (128, 12), (1001, 12)])
def test_sigma_is_the_error_of_a_yule_walker_fit(periods, order):
    counts = 1e6 + lfilter([1, 0.4], [1, -0.6], noise(periods), axis=0)
    report = audit_counts(counts)
    for x, sigma in zip((counts - counts.mean(axis=0)).T, report.sigma.estimate, strict=True):
        covariances = np.correlate(x, x, "full")[periods - 1 :]
        ar = solve_toeplitz(covariances[:order], covariances[1 : order + 1])
        errors = np.convolve(x, [1, *-ar], "valid")
        assert sigma**2 == pytest.approx(np.mean(errors**2) * periods / (periods - order - 1))
    np.testing.assert_allclose(report.share.estimate, counts.sum(axis=0) / counts.sum())
    assert report.periods == periods


def test_it_compares_forecast_errors_and_not_variances():
    # 1 + 3z and 3 + z have the root MSFE 3, as 3/(1 − 0.8z) has with nearly three times their variance.
    filters = [([1, 3], [1]), ([3, 1], [1]), ([3], [1, -0.8])]
    counts = [100 + lfilter(*f, shocks) for f, shocks in zip(filters, noise(30_000, 3).T, strict=True)]
    report = audit_counts(np.transpose(counts))
    assert report.verdict == "neutral"
    assert (np.abs(report.sigma.estimate - 3) < report.sigma.high - report.sigma.estimate).all()


@pytest.mark.parametrize(
    ("means", "sigmas", "periods", "tolerance", "verdict"),
    [
        ([10, 10, 10, 10], [1, 1, 1, 1], 20_000, 0.05, "neutral"),
        ([10, 10, 10, 10], [1, 1, 1, 1], 100, 0.05, "inconclusive"),
        ([10.3, 9.9, 9.9, 9.9], [1, 1, 1, 1], 20_000, 0.05, "neutral"),
        ([10.3, 9.9, 9.9, 9.9], [1, 1, 1, 1], 20_000, 0.02, "violation"),
        ([10.5, 9.5, 10, 10], [1, 1, 1, 1], 20_000, 0.05, "inconclusive"),
        ([9.1, 10.3, 10.3, 10.3], [1, 1, 1, 1], 500, 0.05, "violation"),
        ([10, 10, 10, 10], [1.5, 1, 1, 1], 1000, 0.05, "violation"),
        ([10, 10, 10, 10], [0.6, 1, 1, 1], 1000, 0.05, "violation"),
        ([5, 5, 5, 5], [0, 0, 0, 0], 40, 0.05, "neutral"),
        ([5, 5, 5, 0], [0, 0, 0, 0], 40, 0.05, "violation"),
        ([0, 0, 0, 0], [0, 0, 0, 0], 40, 0.05, "inconclusive"),
    ],
)
def test_verdicts(means, sigmas, periods, tolerance, verdict):
    assert audit_counts(means + sigmas * noise(periods), Audit(tolerance=tolerance)).verdict == verdict


@pytest.mark.parametrize("persistence", [0, 0.8])
def test_all_intervals_cover_together_under_autocorrelation(persistence):
    misses = 0
    for seed in range(400):
        counts = 20 + lfilter([1], [1, -persistence], noise(1100, seed=seed), axis=0)[100:]
        report = audit_counts(counts, Audit(significance=0.2))
        misses += any(((gap.low > 0) | (gap.high < 0)).any() for gap in (report.share_gap, report.sigma_gap))
    assert 0.02 < misses / 400 < 0.2  # valid, and not so wide as to say nothing


@pytest.mark.parametrize("count", [5, 40])
def test_pooled_episodes_are_forecast_apart(count):
    # Levels differ by episode: a forecast that reached across would err by far more than 1.
    episodes = [1000 * (1 + seed % 2) + noise(20_000 // count, seed=seed) for seed in range(count)]
    report = audit_episodes(episodes)
    assert (report.verdict, report.periods) == ("neutral", 20_000)
    np.testing.assert_allclose(report.sigma.estimate, 1, atol=0.02)


def test_units_and_the_order_of_sellers_do_not_matter():
    counts = np.random.default_rng(0).poisson([3, 4, 5], (300, 3))
    report, other = audit_counts(counts), audit_counts(1000 * counts[:, ::-1])
    np.testing.assert_allclose(np.fliplr(other.share_gap), report.share_gap)
    np.testing.assert_allclose(np.fliplr(other.sigma_gap), report.sigma_gap)


@pytest.mark.parametrize(
    ("episodes", "cause"),
    [
        ([], "no episode"),
        ([np.ones((39, 2))], "at least 40 periods, got 39"),
        ([np.ones((50, 1))], "two or more sellers"),
        ([np.ones(50)], "a row for each period"),
        ([np.ones((50, 2)), np.ones((50, 3))], "the same in every episode"),
        ([np.full((50, 2), np.nan)], "finite"),
        ([[["a", "b"]]], "table of numbers"),
    ],
)
def test_a_table_that_cannot_be_audited_is_named(episodes, cause):
    with pytest.raises(InputError, match=cause):
        audit_episodes(episodes)
