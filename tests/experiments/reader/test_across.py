"""A table with a column for each period gives the same units as one with a row for each."""

import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError
from experiments.reader.by_period import read_orders
from experiments.reader.options import ReadOptions

UNITS = np.random.default_rng(0).poisson([[60], [20], [3]], (3, 24))
NAMES = ["Ash", "Elm", "Oak"]
MONTHS = pd.date_range("2023-01-01", periods=24, freq="MS")
WEEKS = [f"wk{n}" for n in range(1, 25)]


def table(headers=WEEKS, units=UNITS, names=NAMES):
    return pd.DataFrame(units, pd.Index(names, name="shop"), headers).reset_index()


def read(source, by_seller=True, **options):
    return read_orders(source, ReadOptions(**options), by_seller=by_seller)


def assert_reads(source, periods=range(1, 25), units=UNITS, **options):
    orders = read(source, **options)
    assert (list(orders.units.index), list(orders.units)) == (list(periods), NAMES)
    np.testing.assert_array_equal(orders.units.T, units)
    np.testing.assert_array_equal(read(source, False, **options).units["demand"], units.sum(axis=0))
    return " ".join(orders.reading.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["%Y-%m", "%b-%y", "%B %Y", "%d.%m.%Y", "%Y%m", "%Y.%m", "%b%Y", "units_%Y_%m"]
)
def test_dates(save, form):
    text = "Sales by month\n\n" + table(MONTHS.strftime(form)).to_csv(index=False, sep=";")
    assert_reads(save(text), MONTHS)


def test_day_numbers_and_timestamps(save):
    path = save(table((MONTHS - pd.Timestamp("1899-12-30")).days).to_csv(index=False))
    assert_reads(path, MONTHS, across=True)
    assert_reads(table(MONTHS), MONTHS)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["wk{}", "Semaine {}"])
def test_numbered_periods(save, form):
    frame = table([form.format(n) for n in range(1, 25)])
    assert_reads(save(frame.to_csv(index=False)))
    assert_reads(frame.iloc[:, ::-1])


@pytest.mark.parametrize("form", ["Tydzień {:02}", "第{}周", "W{}", "{}"])
def test_numbered_headers_that_name_no_period_are_asked_about(save, form):
    path = save(table([form.format(n) for n in range(1, 25)]).to_csv(index=False))
    with pytest.raises(InputError, match=r"^table\.csv: found no date column: pass --across[^;]*$"):
        read(path)
    assert_reads(path, across=True)


@pytest.mark.parametrize(
    "headers",
    [
        MONTHS.strftime("%b"),
        MONTHS.strftime("Sales %b %Y"),
        range(202501, 202525),
        [f"wk{n % 12 + 1}" for n in range(24)],
    ],
)
def test_headers_that_are_not_all_dates_keep_their_order(save, headers):
    assert "in the columns' order" in assert_reads(save(table(headers).to_csv(index=False)), across=True)


@pytest.mark.parametrize("headers", [MONTHS[:12].strftime("%b"), WEEKS[:12]])
def test_a_row_for_each_year(headers):
    frame = pd.DataFrame(UNITS[0].reshape(2, 12), pd.Index([2023, 2024], name="Year"), headers)
    frame.iloc[1, -2:] = None  # yet to come
    np.testing.assert_array_equal(read(frame.astype("Int64"), False).units["demand"], UNITS[0, :-2])


def test_totals_notes_and_blanks(save):
    frame = table(units=[*UNITS, UNITS.sum(axis=0)], names=[*NAMES, "Summa"])
    frame = frame.assign(wk25=None, year_sum=frame[WEEKS].sum(axis=1)).replace(0, None)
    notes = assert_reads(save(frame.to_csv(index=False) + ",pcs" * 24 + "\nSource: our tills\n"))
    assert all(
        part in notes for part in ('not count "year_sum"', '"Summa"', "any period: row 6 (empty), row 7")
    )


def test_a_quarter_after_its_months_is_no_period():
    frame = table(MONTHS.strftime("%Y-%m"))
    for n in range(8):
        frame.insert(4 * n + 4, f"{2023 + n // 4}-Q{n % 4 + 1}", UNITS[:, 3 * n : 3 * n + 3].sum(axis=1))
    assert 'not count "2023-Q1"' in assert_reads(frame, MONTHS)


def test_dashes_are_zeros_only_in_a_row_with_a_name():
    frame = table(units=[["-"] * 24, *UNITS[:2], ["-"] * 24], names=["", *NAMES])
    assert_reads(frame, units=UNITS * [[1], [1], [0]])


def test_quarters():
    quarters = pd.period_range("2019Q1", periods=24, freq="Q")
    assert_reads(table(quarters.strftime("Q%q %Y")), quarters.start_time)


def test_a_shops_opening_day_does_not_date_its_row():
    assert_reads(table().assign(opened="2020-01-01", units=UNITS.sum(axis=1)))


def test_a_forecasters_dummies_are_no_periods():
    frame = pd.DataFrame(np.eye(24, dtype=int), columns=WEEKS).assign(demand=UNITS[0])
    np.testing.assert_array_equal(read(frame, False).units["demand"], UNITS[0])


def test_rows_of_money_are_not_added_to_units():
    frame = pd.concat([table().assign(what="Units"), table(units=UNITS * 9).assign(what="Revenue")])
    with pytest.raises(InputError, match='Pass --where "what=Units"'):
        read(frame, False)
    assert_reads(frame, where="what=Units")


def test_columns_of_money_are_passed_over():
    money = table([f"Revenue {week}" for week in WEEKS], UNITS * 9).drop(columns="shop")
    assert_reads(pd.concat([money, table()], axis=1))


def test_other_headers_need_the_option():
    frame = table([*"αβγδεζηθικλμνξοπρστυφχψω"])
    with pytest.raises(InputError, match="--across"):
        read(frame, False)
    assert_reads(frame, across=True)
    with pytest.raises(InputError, match="--across or --undated, not both"):
        read(frame, across=True, undated=True)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["Shop {}", "W{}", "{}"])
def test_numbered_sellers_beside_a_date_are_no_periods(save, form):
    frame = pd.DataFrame(UNITS, MONTHS[:3].rename("date"), [form.format(n) for n in range(1, 25)])
    orders = read(save(frame.assign(note=["x", "y", "z"]).to_csv()), wide=True)
    np.testing.assert_array_equal(orders.units, UNITS)
    with pytest.raises(InputError, match=r"does\): pass --wide"):
        read(save(frame.to_csv()))
