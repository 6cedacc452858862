import numpy as np
import pytest
from scipy import stats

from experiments.reproduction.paper import Claim, Misprint
from experiments.reproduction.simulated import Estimate


@pytest.mark.parametrize(
    ("computed", "simulated", "misprint", "status"),
    [
        (8.874, None, None, "ok"),
        (8.876, None, None, "mismatch"),
        (np.nan, None, None, "mismatch"),
        (8.87, Estimate(8.8, 0.1), None, "ok"),
        (8.87, Estimate(8.7, 0.1), None, "mismatch"),
        (9.5, Estimate(9.5, 0.1), Misprint("a slip", 8.87), "misprint"),
        (9.5, Estimate(8.87, 0.1), Misprint("the simulation sides with the paper", 8.87), "mismatch"),
        (9.5, None, Misprint("does not explain the printed value", 8.5), "mismatch"),
    ],
)
def test_status(computed, simulated, misprint, status):
    assert Claim("", "8.87", computed, simulated, misprint).status == status


def test_the_interval_is_students():
    values = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
    mean, margin = Estimate.of(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval(1 - 1e-5)
    assert (mean - margin, mean + margin) == pytest.approx(expected)
    assert Estimate(25, 9).root() == (5, 1)
