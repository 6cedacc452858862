"""docs/tables.py runs briefly, and measures what its headers say."""

import runpy
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.long]


def table(name, **options):
    tables = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "tables.py"))["TABLES"]
    header, *rows = tables[name](**options)
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_demand_as_played_has_the_floor_of_its_keys():
    """Poisson orders with mean 3 and ar = 0.5 have innovations of √(3 · 0.75), and ten sellers."""
    rows = {row["Demand"]: row for row in table("demand", episodes=4, honest=["uniform"])}
    assert float(rows["Poisson"]["measured"]) == pytest.approx(0.15, rel=0.1)
    assert float(rows["spiky"]["measured"]) == pytest.approx((15 + 100**2 * 0.03 * 0.97) ** 0.5 / 10, rel=0.2)


def test_live_routers_gain_and_stay_under_the_order_ceiling():
    """It is 58 over the even split on `paper`, and 21 on `high-volume`. Sellers take a while to stock up."""
    gains = [float(row["Gain live"]) for row in table("live", periods=200, episodes=2)]
    assert all(0 < gain < 1.1 * most for gain, most in zip(gains, (58, 58, 58, 21), strict=True))


def test_untrained_sellers_pay_far_more_than_the_least():
    costs = [row["Cost of stock, over the least possible"] for row in table("sellers", part=1e-3)]
    assert all(float(cost.rstrip("%")) > 20 for cost in costs)


def test_the_fitted_history_has_orders_on_one_day_in_seven():
    (row,) = (row for row in table("fit", fits=1) if row["Orders"] == "empty periods")
    assert float(row["As played"].rstrip("%")) == pytest.approx(85, abs=3)


def test_swings_that_are_taken_back_cost_what_a_differenced_noise_does():
    """With p lags, the best forecast of e(t) − e(t − 1) has (p + 2) / (p + 1) times the variance of e."""
    ratios = dict(row.values() for row in table("swings", episodes=8))
    for name, lags in (("Four lags", 4), ("No lags", 0)):
        assert float(ratios[name]) == pytest.approx(((lags + 2) / (lags + 1) / (50 / 49)) ** 0.5, rel=0.03)
