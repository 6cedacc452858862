"""The σ_LB check passes allocations that use the past alone, and fails those that see ahead."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from alloc_env import check_bound

SHOCKS = np.random.default_rng(0).standard_normal((16, 1002))


def split(demand, offsets):
    return list(np.stack([demand / 2 + offsets, demand / 2 - offsets], axis=2))


def test_the_even_split_sits_on_the_bound_which_is_the_innovation_over_n():
    demand = 100 + 6 * lfilter([1, 0.4], [1, -0.7], SHOCKS)
    check = check_bound(split(demand, 0))
    assert check.ok
    assert check.sigma_lb == pytest.approx(3, rel=0.02)
    assert check.sigma == pytest.approx(3, rel=0.02)


def test_peeking_one_period_ahead_breaches_it():
    # T = 1 ± (1/z + z)/2 is (1 ± z)²/(2z) up to sign: σ_LB/2 at best, and 0.57 σ_LB under an AR(12).
    check = check_bound(split(15 + 5 * SHOCKS[:, 1:-1], 5 * (SHOCKS[:, 2:] + SHOCKS[:, :-2]) / 4))
    assert not check.ok
    assert check.sigma / check.sigma_lb == pytest.approx(0.57, abs=0.02)


def test_sampling_error_is_allowed_for_just_above_the_bound():
    # T = 1 ± 0.6z is invertible, so both sellers are exactly at σ_LB and half the estimates fall below it.
    checks = [check_bound(split(15 + 5 * row[None, 1:], 1.5 * row[None, :-1])) for row in SHOCKS]
    assert any(check.sigma < check.sigma_lb for check in checks)
    assert all(check.ok for check in checks)


def test_a_long_season_is_not_taken_for_a_breach():
    # One seller gets a season that the auditor's 12 lags would count, in the total, as innovation.
    season = 20.0 * (np.arange(1002) % 28 == 0)
    check = check_bound(split(100 + season + SHOCKS, season / 2))
    assert check.ok
    assert check.sigma_lb < 1


def test_the_long_autoregression_is_the_least_squares_fit_to_all_episodes():
    totals = [100 + 20.0 * (np.arange(1002 - 9 * k) % 28 == 0) + row[9 * k :] for k, row in enumerate(SHOCKS)]
    mean = np.concatenate(totals).mean() / 2
    windows = np.concatenate([sliding_window_view(total / 2 - mean, 61) for total in totals])
    squares = np.linalg.lstsq(windows[:, :-1], windows[:, -1])[1][0]
    check = check_bound([np.column_stack([total / 2, total / 2]) for total in totals])
    assert check.sigma_lb == pytest.approx(np.sqrt(squares / (len(windows) - 61)), rel=1e-9)
