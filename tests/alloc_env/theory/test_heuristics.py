import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alloc_env import InputError
from alloc_env.theory import (
    Filter,
    Market,
    best_smoothing,
    forecast_error,
    moving_average_forecast,
    offset_smoothing_msfe,
    smoothing_forecast,
    solve,
)


@given(st.floats(-30, 30), st.floats(0, 1))
def test_the_closed_form_agrees_with_the_general_one(coefficient, smoothing):
    general = forecast_error([1, coefficient], smoothing_forecast(smoothing)).variance()
    assert offset_smoothing_msfe(coefficient, smoothing) == pytest.approx(general, rel=1e-7)


@given(st.floats(-5, 5), st.floats(-0.9, 0.9), st.floats(0.05, 1))
def test_msfe_is_the_spectral_integral_and_never_beats_the_best_forecast(coefficient, ar, smoothing):
    z = np.exp(2j * np.pi * np.arange(2048) / 2048)
    error = (1 - z * smoothing / (1 - (1 - smoothing) * z)) * (1 + coefficient * z) * 5 / (1 - ar * z)
    stream = Filter([5, 5 * coefficient], [1, -ar]) * (1 / 10)
    msfe = forecast_error(stream, smoothing_forecast(smoothing)).variance()
    assert msfe == pytest.approx(np.mean(np.abs(error) ** 2) / 10**2, rel=1e-9)  # 1/N², not 1/N
    assert msfe >= stream.root_msfe() ** 2 * (1 - 1e-12)


@pytest.mark.parametrize(("window", "lead_time"), [(1, 0), (20, 0), (4, 2)])
def test_a_moving_average_of_white_noise(window, lead_time):
    periods = lead_time + 1
    error = forecast_error([2], moving_average_forecast(window), lead_time)
    assert error.variance() == pytest.approx(4 * (periods + periods**2 / window))


@pytest.mark.parametrize("coefficient", [-17.7, -1, 0, 1, 17.7])
def test_the_best_smoothing_of_the_papers_policy_is_none(coefficient):
    assert best_smoothing([1, coefficient]) == 0


@pytest.mark.parametrize("ar", [0.2, 0.34, 0.5, 0.9, 0.999])
def test_the_best_smoothing_of_an_autoregression(ar):
    # The MSFE is 2(1 − φ) / ((2 − λ)(1 − φ + φλ)) times the variance, which is least at (3φ − 1) / 2φ.
    assert best_smoothing(Filter(1, [1, -ar])) == pytest.approx(max((3 * ar - 1) / (2 * ar), 0), abs=1e-4)


def test_the_papers_smoothing_example():
    market, sigma_star = Market("paper"), solve("paper").sigma_star
    perceived = market.sigma_lb * offset_smoothing_msfe(sigma_star / market.sigma_lb, 0) ** 0.5
    adopters = market.adopters(perceived)
    assert perceived == pytest.approx(8.8819, abs=5e-5)
    assert (np.flatnonzero(adopters) + 1).tolist() == [2, 3, 4, 5, 6, 7]
    assert market.safety_stocks(perceived)[adopters].sum() == pytest.approx(44.42, abs=0.005)
    assert market.payoff(perceived) == pytest.approx(349.84, abs=0.005)
    # The printed figures are those of the same six sellers at σ*.
    assert market.safety_stocks(sigma_star)[adopters].sum() == pytest.approx(44.35, abs=0.005)
    assert market.payoff(sigma_star + 1e-6) == pytest.approx(349.70, abs=0.005)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: smoothing_forecast(1.1), "at most 1"),
        (lambda: offset_smoothing_msfe(2, -0.1), "at least 0"),
        (lambda: moving_average_forecast(0), "window"),
        (lambda: forecast_error([1], "smoothing"), "forecast"),
        (lambda: best_smoothing([1], lead_time=-1), "lead_time"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
