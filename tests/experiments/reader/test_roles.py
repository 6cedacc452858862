"""The reader takes the obvious column, never an id or a price for units, and asks when in doubt."""

import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError
from experiments.reader.by_period import read_orders
from experiments.reader.options import ReadOptions

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2025-01-06", periods=30)
MONTHS = pd.date_range("2022-11-01", periods=30, freq="MS")
WEEKS = pd.date_range("2024-11-04", periods=30, freq="7D")
UNITS = RNG.integers(10, 50, 30)
SECONDS = RNG.integers(0, 30 * 86_400, 200)
STAMPS = DAYS[0] + pd.to_timedelta(SECONDS, "s")
IDS, PRICES = RNG.integers(100_000, 999_999, 200), RNG.uniform(3, 90, 200).round(2)


def read(by_seller=False, **columns):
    return read_orders(pd.DataFrame(columns), ReadOptions(), by_seller=by_seller)


@pytest.mark.parametrize("other", ["price", "order_id", "orders_id", "customer"])
def test_a_log_whose_sellers_seldom_get_two_orders_a_day_is_counted_by_rows(other):
    values = PRICES if other == "price" else IDS
    orders = read(True, date=STAMPS.date, seller=[f"S{n % 97}" for n in range(200)], **{other: values})
    assert orders.units.sum().sum() == 200


@pytest.mark.parametrize("by_seller", [False, True])
@pytest.mark.parametrize("stamps", [45_663 + SECONDS / 86_400, 1_736_121_600 + SECONDS])  # from 2025-01-06
def test_orders_stamped_with_numbers_are_counted_by_rows(stamps, by_seller):
    orders = read(by_seller, timestamp=stamps, seller=["a", "b"] * 100, price=PRICES)
    np.testing.assert_array_equal(orders.units.sum(axis=1), np.bincount(SECONDS // 86_400))


def test_an_orders_total_may_be_units_or_money():
    with pytest.raises(InputError, match=r'"total" has fractions.*--count-rows.*--quantity "total"'):
        read(True, date=STAMPS.date, seller=["a", "b"] * 100, total=PRICES)


def test_a_table_of_sellers_and_days_is_not_counted_by_rows():
    with pytest.raises(InputError, match='counts units: pass --quantity "total"'):
        read(True, date=DAYS.repeat(2), seller=["a", "b"] * 30, total=UNITS.repeat(2))


@pytest.mark.parametrize("other", ["qty_in_stock", "units_returned", "forecast_qty"])
def test_stock_and_returns_are_not_demand(other):
    assert read(date=DAYS, **{other: UNITS + 1}, sales=UNITS).reading.columns["quantity"] == "sales"


@pytest.mark.parametrize("other", ["seller_sku", "seller_rating", "vendor_price"])
def test_a_fact_about_the_seller_is_not_the_seller(other):
    orders = read(True, date=DAYS, **{other: UNITS}, shop=["a", "b"] * 15, qty=1)
    assert list(orders.units) == ["a", "b"]


@pytest.mark.parametrize(
    ("columns", "periods"),
    [
        ({"Day": DAYS.day, "Month": DAYS.month, "Year": DAYS.year}, DAYS),
        ({"Jahr": MONTHS.year, "Monat": MONTHS.month}, MONTHS),
        ({"year": MONTHS.year, "month": MONTHS.month_name()}, MONTHS),
        ({"year": WEEKS.isocalendar().year.array, "week": WEEKS.isocalendar().week.array}, WEEKS),
        ({"year": DAYS.year, "month": DAYS.month, "sold_on": DAYS}, DAYS),
        ({"month": DAYS.strftime("%Y-%m"), "order_date": DAYS}, DAYS),
        ({"year": range(1990, 2020)}, range(1990, 2020)),
        ({"": range(30)}, range(30)),
    ],
)
def test_the_date_may_be_spread_or_repeated(columns, periods):
    demand = read(**columns, steaks=UNITS).units["demand"]
    assert demand.to_dict() == dict(zip(periods, UNITS, strict=True))


def test_a_date_that_lacks_a_part_is_not_moved_to_the_first_of_the_month():
    orders = read(year=DAYS.year, month=DAYS.month, day=[*DAYS.day[:-1], None], units=UNITS)
    np.testing.assert_array_equal(orders.units["demand"], UNITS[:-1])
    assert orders.reading.skipped == {"without a readable date": 1}


@pytest.mark.parametrize("parts", [{"day": DAYS.day_of_year}, {"month": DAYS.month, "week": DAYS.day // 7}])
def test_parts_that_name_no_period_are_refused(parts):
    with pytest.raises(InputError, match="spread over several columns"):
        read(year=DAYS.year, **parts, units=UNITS)


@pytest.mark.parametrize("rate", ["Rides Per Day", "Fahrten pro Tag", "trips/week", "Avg Daily Rides"])
def test_a_rate_is_offered_before_other_numbers(rate):
    columns = {"month": MONTHS.repeat(2), "vendor": ["a", "b"] * 30, rate: UNITS.repeat(2)}
    for by_seller in (False, True):
        with pytest.raises(InputError, match=f'pass --quantity "{rate}"'):
            read(by_seller, **columns, cars=IDS[:60] % 50, **{"Fares Per Day": PRICES[:60]})
    np.testing.assert_array_equal(read(month=MONTHS, **{rate: UNITS}).units["demand"], UNITS)
