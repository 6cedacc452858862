import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz

from alloc_env import InputError
from alloc_env.scenarios.scenario import Demand
from alloc_env.theory import Filter, demand_filter, is_admissible, is_neutral, offset_filters, seller_filters

tails = st.lists(st.floats(-0.3, 0.3), max_size=3)  # absolute sum below 1, so no root is in the disc
demands = st.builds(Demand, mean=st.just(50), sigma=st.floats(0.1, 20), ar=tails, ma=tails)


@st.composite
def admissible_policies(draw):
    n_sellers, taps = draw(st.integers(2, 6)), draw(st.integers(1, 4))
    rows = np.random.default_rng(draw(st.integers(0, 2**32))).normal(size=(n_sellers, taps))
    rows *= draw(st.floats(0.01, 3))
    return rows - rows.mean(axis=0) + np.eye(1, taps)


def test_the_papers_constructions():
    assert_array_equal(offset_filters(4, 3), [[1, -3], [1, 3], [1, -3], [1, 3]])
    assert_array_equal(offset_filters(5, 3), [[1, 3, 3], [1, 0, -3], [1, -3, 0], [1, 3, 0], [1, -3, 0]])
    assert_array_equal(offset_filters(2, 3, lag=3), [[1, 0, 0, -3], [1, 0, 0, 3]])


@pytest.mark.parametrize("ratio", [0, 0.5, 1, np.nextafter(1, 2)])
def test_a_ratio_up_to_one_is_the_uniform_split(ratio):
    assert_array_equal(offset_filters(3, ratio), [[1, 0, 0]] * 3)


@given(demands, st.integers(2, 9), st.floats(1.000001, 1e6), st.integers(1, 4))
def test_each_construction_hits_its_target(demand, n_sellers, ratio, lag):
    filters = offset_filters(n_sellers, ratio, lag)
    streams = seller_filters(demand, filters)
    assert is_neutral(filters)
    assert_allclose([s.root_msfe() for s in streams], ratio * demand.sigma / n_sellers, rtol=1e-9)
    assert_allclose(
        sum(s.impulse_response(12) for s in streams), demand_filter(demand).impulse_response(12), atol=1e-7
    )


@given(demands, st.integers(2, 9), st.floats(1.01, 100))
def test_the_constructions_hide_the_shocks_and_the_uniform_split_does_not(demand, n_sellers, ratio):
    assert not any(s.is_invertible() for s in seller_filters(demand, offset_filters(n_sellers, ratio)))
    assert all(s.is_invertible() for s in seller_filters(demand, offset_filters(n_sellers, 1)))


@given(demands, admissible_policies())
def test_no_policy_beats_the_uniform_split_in_error_or_variance(demand, filters):
    streams = seller_filters(demand, filters)
    assert is_admissible(filters)
    assert sum(s.root_msfe() for s in streams) >= demand.sigma * (1 - 1e-12)
    assert sum(s.variance() for s in streams) > demand_filter(demand).variance() / len(streams)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_policy_that_sees_the_next_period_breaks_the_bound(sign):
    peeking = Filter([sign / 2, 1, sign / 2])  # 1 ± (z⁻¹ + z)/2, delayed by a period
    assert peeking.root_msfe() == 0.5
    twelve_lags = 1 / np.linalg.inv(toeplitz(peeking.autocovariances(13)))[0, 0]
    assert twelve_lags**0.5 == pytest.approx(0.57, abs=0.005)


def test_unequal_current_shares_can_be_neutral_and_invertible():
    filters = [[3], [3], [-3]]
    streams = seller_filters(Demand(mean=9, sigma=3), filters)  # σ_LB = 1
    assert is_neutral(filters)
    assert [(s.is_invertible(), s.root_msfe()) for s in streams] == [(True, 3)] * 3


def test_a_policy_that_loses_demand_is_neither_admissible_nor_neutral():
    for filters in ([[1, 2], [1, 2]], [[0.5], [0.5]], [[1], [1, 0, 0, 1e-6]]):
        assert (is_admissible(filters), is_neutral(filters)) == (False, False)


def test_neutrality_needs_equal_errors_and_equal_means():
    assert is_admissible([[1, 4], [1, -2], [1, -2]])
    assert not is_neutral([[1, 4], [1, -2], [1, -2]])
    assert is_neutral([[1, 2], [1, -2]], shares=[0.5, 0.5])
    assert not is_neutral([[1, 2], [1, -2]], shares=[0.6, 0.4])


def test_rational_and_ragged_policies():
    lagging = Filter(1, [1, -0.5])
    assert is_admissible([lagging, Filter([1, -1], [1, -0.5])])
    assert not is_admissible([lagging, [1, -0.5]])  # the sum starts 2, 0, and goes on
    streams = seller_filters(Demand(mean=9, sigma=3), [[1], [1, 2], [1, -2, 0]])
    assert_allclose([s.root_msfe() for s in streams], [1, 2, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: offset_filters(1, 2), "n_sellers"),
        (lambda: offset_filters(2, -1), "ratio"),
        (lambda: offset_filters(2, np.nan), "ratio"),
        (lambda: offset_filters(2, [2, 3]), "one number"),
        (lambda: offset_filters(2, 2, lag=0), "lag"),
        (lambda: is_admissible([]), "got none"),
        (lambda: is_admissible(3), "each seller"),
        (lambda: is_admissible([[1], []]), r"filters\[2\]"),
        (lambda: is_neutral([[1], [1]], shares=[1]), "1 entries for 2 sellers"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
