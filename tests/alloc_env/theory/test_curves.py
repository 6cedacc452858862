import numpy as np
from numpy.testing import assert_allclose

from alloc_env.theory.curves import Curves, crossings


def test_every_crossing_of_a_dense_grid_is_found():
    rng, count = np.random.default_rng(0), 1500
    slope, centre = rng.uniform(1, 2, (2, count, 1)), rng.uniform(4, 6, (2, count, 1))
    floor = rng.uniform(0, 3, (2, count, 1)) * (rng.random((2, count, 1)) < 0.9)
    first, second = (Curves(slope[k], -slope[k] * centre[k] * (floor[k] > 0), floor[k]) for k in range(2))
    gap = first.at(5.5) - second.at(5.5) + rng.normal(0, 0.3, (count, 1))
    found, grid = crossings(first, second, gap, 0.5, 40), np.linspace(0.5, 40, 2000)

    above = first.at(grid) - second.at(grid) > gap
    passed = (found[:, :, None] < grid).sum(axis=1)
    assert ((above != above[:, :1]) == (passed % 2 == 1)).all()
    assert passed.max() >= 3
    at = np.where(np.isfinite(found), found, 0)
    assert_allclose((first.at(at) - second.at(at) - gap)[np.isfinite(found)], 0, atol=1e-12)
