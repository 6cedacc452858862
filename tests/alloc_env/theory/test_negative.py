import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alloc_env import load_scenario
from alloc_env.scenarios.scenario import Demand
from alloc_env.theory import (
    demand_filter,
    negative_probability,
    offset_filters,
    seller_filters,
    solve,
    variation_bound,
)


def test_the_papers_optimum_is_often_negative():
    demand, filters = load_scenario("paper").demand, offset_filters(10, solve("paper").sigma_star / 0.5)
    stream = seller_filters(demand, filters)[0]
    assert stream.variance() ** 0.5 == pytest.approx(8.88, abs=0.005)
    assert negative_probability(1.5, stream) == pytest.approx(0.43, abs=0.005)

    shocks = np.random.default_rng(0).normal(size=(2, 200_000))
    negative = 1.5 + 0.5 * filters @ shocks < 0
    assert negative[0].mean() == pytest.approx(negative_probability(1.5, stream), abs=0.004)
    assert negative.any(axis=0).mean() == pytest.approx(0.87, abs=0.008)


def test_the_papers_retail_sectors():
    assert 1e-26 < negative_probability(1, [(0.081 + 0.108) / 2]) < 1e-25
    assert 1e-7 < negative_probability(1, [(0.166 + 0.244) / 2]) < 1e-6


def test_a_constant_stream():
    assert (negative_probability(1, [0]), negative_probability(-1, [0])) == (0, 1)


def test_the_bound_is_the_papers_for_its_even_policy():
    assert variation_bound(0.1, [1, 0, -7]) == pytest.approx(0.1 * (2 * (1 + 49)) ** 0.5)


@given(st.floats(-0.99, 0.99), st.floats(-0.9, 0.9), st.integers(2, 5), st.floats(1, 30))
def test_the_bound_holds(ar, ma, n_sellers, ratio):
    demand, filters = Demand(mean=40, sigma=3, ar=[ar], ma=[ma]), offset_filters(n_sellers, ratio)
    variation = demand_filter(demand).variance() ** 0.5 / 40
    for row, stream in zip(filters, seller_filters(demand, filters), strict=True):
        assert stream.variance() ** 0.5 / (40 / n_sellers) <= variation_bound(variation, row) * (1 + 1e-12)
