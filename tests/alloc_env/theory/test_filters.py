import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyfromroots, polypow, polyval
from numpy.testing import assert_allclose
from scipy.linalg import cholesky, toeplitz
from scipy.signal import lfilter

from alloc_env import InputError, load_scenario
from alloc_env.theory import Filter, demand_filter

CIRCLE = np.exp(2j * np.pi * (np.arange(4096) + 0.5) / 4096)


def on_circle(f):
    return polyval(CIRCLE, f.numerator) / polyval(CIRCLE, f.denominator)


def szego(f):
    """The Kolmogorov-Szegő integral exp(mean log |f|), which needs no roots."""
    return np.exp(np.log(np.abs(on_circle(f))).mean())


@st.composite
def polynomials(draw, moduli):
    roots = []
    for modulus in draw(st.lists(moduli, max_size=3)):
        angle = draw(st.sampled_from([0, np.pi]) | st.floats(0.1, 3))
        root = modulus * np.exp(1j * angle)
        roots += [root.real] if angle in (0, np.pi) else [root, root.conjugate()]
    return np.atleast_1d(polyfromroots(roots).real)


OUTSIDE = st.floats(1.3, 5)
filters = st.builds(Filter, polynomials(st.floats(0, 0.8) | OUTSIDE), polynomials(OUTSIDE))


@given(filters)
def test_root_msfe_is_the_kolmogorov_szego_integral(f):
    assert f.root_msfe() == pytest.approx(szego(f), rel=1e-9)


@given(filters)
def test_factors_are_outer_and_inner_and_multiply_back(f):
    outer, inner = f.outer(), f.inner()
    assert outer.numerator[0] == pytest.approx(szego(f), rel=1e-9)  # true only of an outer function
    assert_allclose(np.abs(on_circle(inner)), 1, rtol=1e-9)
    assert_allclose(on_circle(outer * inner), on_circle(f), rtol=1e-8)


@given(st.builds(Filter, polynomials(st.floats(0, 0.6) | st.floats(2, 5)), polynomials(st.floats(2, 5))))
def test_lead_time_msfe_is_a_toeplitz_projection(f):
    past = 80
    factor = cholesky(toeplitz(np.fft.ifft(np.abs(np.fft.fft(response(f, 512))) ** 2).real[: past + 4]))
    for lead_time in range(4):
        future = factor[past : past + lead_time + 1, past : past + lead_time + 1]
        assert f.root_msfe(lead_time) == pytest.approx(np.linalg.norm(future.sum(axis=1)), rel=1e-6)


def response(f, count):
    return lfilter(f.numerator, f.denominator, np.eye(1, count)[0])


@given(filters, st.integers(0, 12))
def test_moments_match_a_long_impulse_response(f, count):
    h = response(f, 600)
    assert_allclose(f.impulse_response(count), h[:count], atol=1e-10 * np.abs(h).max())
    assert_allclose(f.autocovariances(count), [h[k:] @ h[: 600 - k] for k in range(count)], atol=1e-8 * h @ h)
    assert f.variance() == pytest.approx(h @ h, rel=1e-8)


def test_variance_is_exact_near_a_unit_pole():
    assert Filter(1, [1, -0.999999]).variance() == pytest.approx(1 / (1 - 0.999999**2), rel=1e-9)


@pytest.mark.parametrize(
    ("numerator", "variance", "msfe"),
    [
        ([0.5, -0.2, -0.48], 0.5204, 0.36),
        ([0.5, 1.0, 0.48], 1.4804, 0.36),
        ([0.2, 0.85], 0.7625, 0.7225),
        ([0.8, -0.35], 0.7625, 0.64),
    ],
)
def test_example_1(numerator, variance, msfe):
    assert Filter(numerator).variance() == pytest.approx(variance, rel=1e-12)
    assert Filter(numerator).root_msfe() ** 2 == pytest.approx(msfe, rel=1e-12)


@pytest.mark.parametrize(
    ("numerator", "msfes"),
    [([1, 3], [25, 41, 57]), ([1, -3], [13, 17, 21]), ([1, 3, 3], [45, 94, 143]), ([1, 0, -3], [18, 22, 26])],
)
def test_lead_time_msfe_with_the_right_signs(numerator, msfes):
    assert_allclose([Filter(numerator).root_msfe(lead) ** 2 for lead in (1, 2, 3)], msfes, rtol=1e-12)


@pytest.mark.parametrize("power", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("factor", [[1, 1], [1, -1], [1, 0, 1], [1, -2 * np.cos(1), 1], [1, 1, 1]])
def test_repeated_roots_on_the_circle_stay_there(factor, power):
    on = polypow(factor, power)
    assert Filter(on).is_invertible()
    assert Filter(on).root_msfe() == 1
    mixed = Filter(on) * Filter([1, 3]) * Filter([1, -0.3])
    assert not mixed.is_invertible()
    assert_allclose(mixed.outer().numerator, np.convolve(on, np.convolve([3, 1], [1, -0.3])), atol=1e-9)


@pytest.mark.parametrize(("root", "power"), [(0.5, 8), (0.99, 5), (0.999, 6), (1 - 1e-6, 3), (1 - 1e-8, 2)])
def test_repeated_roots_near_the_circle_keep_their_side(root, power):
    inside, outside = Filter(polypow([-root, 1], power)), Filter(polypow([1, -root], power))
    assert (inside.is_invertible(), outside.is_invertible()) == (False, True)
    assert_allclose(inside.outer().numerator, outside.numerator, rtol=1e-11)


def test_distinct_roots_in_line_with_a_unit_root_are_not_merged():
    assert Filter(polyfromroots([0.6, 0.8, 1, 1.2, 1.4])).root_msfe() == pytest.approx(1.2 * 1.4, rel=1e-10)


def test_a_pure_delay_is_inner():
    delayed = Filter([0, 0, -2, -1, 0], [1, -0.5])
    assert not delayed.is_invertible()
    assert delayed.root_msfe() == 2
    assert_allclose(delayed.inner().impulse_response(4), [0, 0, -1, 0])
    assert_allclose(delayed.outer().impulse_response(3), [2, 2, 1])


@pytest.mark.parametrize("tiny", [1e-300, 1e-17, 1e-15, 1e-12])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_extreme_coefficients(tiny, scale):
    assert (Filter([tiny, 1, -3.5, 1.5, tiny]) * scale).root_msfe() / scale == pytest.approx(3, rel=1e-10)


def test_long_filters():
    seasonal = Filter(np.r_[1, np.zeros(364), 3])
    assert_allclose(seasonal.outer().numerator, np.r_[3, np.zeros(364), 1], atol=1e-9)
    assert (Filter(np.ones(200)) * Filter([1, 2])).root_msfe() == pytest.approx(2, rel=1e-10)


def test_the_zero_filter_has_no_error_and_reveals_nothing():
    assert (Filter(0).root_msfe(2), Filter(0).variance(), Filter(0).is_invertible()) == (0, 0, False)


def test_demand_filter_has_the_signs_of_statsmodels():
    demand = load_scenario("paper").replace(demand={"ar": [0.5], "ma": [0.2]}).demand
    assert_allclose(demand_filter(demand).impulse_response(3), [5, 3.5, 1.75])


def test_a_filter_is_normalised_and_immutable():
    given = np.array([2.0, 4.0])
    f = np.float64(3) * Filter(given, [2, -1])
    given[0] = 9
    assert (f.numerator.tolist(), f.denominator.tolist()) == ([3, 6], [1, -0.5])
    with pytest.raises(ValueError, match="read-only"):
        f.numerator[0] = 1
    with pytest.raises(AttributeError):
        f.numerator = given


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Filter([]), "one or more coefficients"),
        (lambda: Filter([[1, 2]]), "one or more coefficients"),
        (lambda: Filter([1, np.nan]), "numerator should be finite"),
        (lambda: Filter([1j]), "real numbers"),
        (lambda: Filter("12"), "real numbers"),
        (lambda: Filter(1, [1, -1]), "not stable"),
        (lambda: Filter(1, [0, 1]), "not stable"),
        (lambda: Filter(1) * np.inf, "scale should be finite"),
        (lambda: Filter(1).root_msfe(-1), "lead_time"),
        (lambda: Filter(1).autocovariances(1.5), "count"),
        (lambda: demand_filter("paper"), "scenario's `demand`"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
