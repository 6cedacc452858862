import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import norm

from alloc_env import InputError
from baselines.sellers import TSB, DaysOfCover, MinMax

pytestmark = pytest.mark.filterwarnings("ignore::alloc_env.DemandWarning")

ORDERS = [4, 0, 0, 6, 2, 0, 8, 0]  # of the first seller; the second gets the rest of 10
ZETA = norm.ppf(12 / (12 + 2.5))


def first_seller(small, sellers, lead_time=0):
    """Its history. FBP saves so much that it stays there."""
    seller = {"holding": 1.0, "backorder": 12.0, "fulfillment": 60.0, "lead_time_fbp": lead_time}
    scenario = small.replace(
        sellers=[seller] * 2, demand={"mean": 10.0, "sigma": 0.02}, episode={"max_offset": 5.0}
    )
    env = gym.make("AllocEnv/PeriodRouting-v0", scenario=scenario, sellers=sellers)
    env.reset(seed=0)
    for units in ORDERS:
        env.step(np.array([units - 5, 5 - units], np.float32) / 5)
    history = {key: value[:, 0] for key, value in env.unwrapped.history().items() if value.ndim == 2}
    assert history["allocation"].tolist() == ORDERS
    return history


def test_min_max_orders_only_at_or_under_its_reorder_point(small):
    """It opens periods with 0, 5, 5, 5, −1, 7, 7 and −1."""
    assert first_seller(small, MinMax(levels=(4, 9)))["received"].tolist() == [9, 0, 0, 0, 10, 0, 0, 10]
    assert first_seller(small, MinMax(levels=(5, 9)))["received"].tolist() == [9, 4, 0, 0, 6, 0, 0, 10]


def test_min_max_counts_what_is_on_order(small):
    """With 5 due at the start, its positions are 5, 8, 8, 8, 2, 10, 10 and 2."""
    received = first_seller(small, MinMax(levels=(6, 12)), lead_time=1)["received"]
    assert received.tolist() == [5, 7, 0, 0, 0, 10, 0, 0]


def test_min_max_sets_its_own_levels_from_the_mean_and_the_lead_time(small):
    history = first_seller(small, MinMax(lot=3), lead_time=1)
    assert history["base_stock"][0] == pytest.approx(2 * 5 + ZETA * 0.01 * 2**0.5 + 3 * 5)
    assert not history["received"][2:].any()  # the 25 units last until the last period


def test_days_of_cover_multiplies_a_moving_average(small):
    means = np.array([5, 4.5, 2, 0, 3, 4, 1, 4])
    assert first_seller(small, DaysOfCover(3, window=2), lead_time=1)["base_stock"] == pytest.approx(
        4 * means
    )


def test_tsb_keeps_the_size_through_periods_without_orders(small):
    chances, sizes = np.array([1, 1, 0.5, 0.25, 0.625]), np.array([5, 4.75, 4.75, 4.75, 5.0625])
    variances = [0.01**2]
    for error in (ORDERS[:5] - chances * sizes)[:-1]:
        variances.append((variances[-1] + error**2) / 2)
    expected = 2 * chances * sizes + ZETA * np.sqrt(2 * np.array(variances))
    assert first_seller(small, TSB(0.25, 0.5), lead_time=1)["base_stock"][:5] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (MinMax, {"levels": (5, 3)}, "S should be a finite number, at least 5"),
        (MinMax, {"levels": 5}, "levels should be a pair"),
        (DaysOfCover, {"days": np.nan}, "days should be"),
        (TSB, {"size_smoothing": 2}, "from 0 to 1"),
    ],
)
def test_bad_settings_are_named(kind, options, message):
    with pytest.raises(InputError, match=message):
        kind(**options)
