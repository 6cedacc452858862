import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from alloc_env import InputError
from alloc_env.theory import cost_coefficient, safety_factor


@pytest.mark.parametrize(("holding", "backorder"), [(0.6, 12), (2, 2), (9, 1)])
def test_they_minimise_the_expected_cost_of_stock(holding, backorder):
    x = np.linspace(-9, 9, 100_001)
    weights = np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum()
    best = minimize_scalar(lambda s: weights @ np.maximum(holding * (s - x), backorder * (x - s)))
    assert safety_factor(holding, backorder) == pytest.approx(best.x, abs=2e-4)
    assert cost_coefficient(holding, backorder) == pytest.approx(best.fun, rel=1e-7)


def test_extreme_ratios_keep_their_precision():
    zeta = safety_factor([1e-12, 1], [1, 1e-12])
    assert_allclose(ndtr([-zeta[0], zeta[1]]), 1e-12, rtol=1e-10)


@pytest.mark.parametrize(
    ("holding", "backorder", "message"),
    [
        (0, 1, "holding should be positive"),
        (1, np.inf, "backorder should be finite"),
        ([1, 2], [1] * 3, "shape"),
    ],
)
def test_bad_costs_are_named(holding, backorder, message):
    with pytest.raises(InputError, match=message):
        cost_coefficient(holding, backorder)
