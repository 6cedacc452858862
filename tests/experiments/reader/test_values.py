"""Dates, calendars and numbers in their many spellings."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date

from alloc_env import InputError
from experiments.reader.by_period import read_orders
from experiments.reader.options import ReadOptions

DAYS = pd.date_range("2025-01-20", periods=30)
MONTHS = pd.date_range("2022-01-01", periods=30, freq="MS")


def read(dates, units=1, **options):
    frame = pd.DataFrame({"date": list(dates), "units": units})
    return read_orders(frame, ReadOptions(**options), by_seller=False)


@pytest.mark.parametrize(
    "form",
    [
        "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%Y%m%d", "%d%m%Y", "%y%m%d",
        "%Y%m%d235900", "%Y%m%dT235900Z", "%d-%b-%y", "%A, %B %d, %Y", "%Y年%m月%d日",
        "%Y-%m-%dT23:59:00.123-08:00",
        "%Y-%m-%d 00:01:00 +0900", "%m/%d/%Y 11:59 PM", "%a %b %d 10:00:00 EST %Y", "%d.%m.%Y 10.30",
    ],
)  # fmt: skip
def test_days(form):
    assert list(read(DAYS.strftime(form)).units.index) == list(DAYS)


@pytest.mark.parametrize(
    "form", ["%Y-%m", "%m/%Y", "%b-%y", "%B %Y", "%Y%m", "%d/%m/%Y", "%m/%d/%Y", "%Y-%m-28"]
)
def test_months(form):
    orders = read(MONTHS.strftime(form))
    assert (orders.calendar.name, list(orders.units.index)) == ("month", list(MONTHS))


@pytest.mark.parametrize(
    "cell",
    [
        "3. März 2025",
        "3 mars 2025",
        "3 de marzo de 2025",
        "March 3rd, 2025",
        "2025-W10",
        45719,
        45719.9,
        1740960000,
        1740960000000,
    ],
)
def test_other_languages_and_day_numbers(cell):
    assert list(read([cell]).units.index) == [pd.Timestamp("2025-03-03")]


@pytest.mark.parametrize("language", ["fr", "es", "it", "pt", "nl", "pl", "cs", "fi", "tr", "ru"])
@pytest.mark.parametrize("form", ["full", "EEE d MMM y"])
def test_a_weekday_is_not_taken_for_a_month(language, form):
    """Tuesday's short name is March's in French, Spanish and Italian."""
    days = pd.date_range("2025-01-01", "2025-12-31", freq="3D")
    orders = read(format_date(day, form, language) for day in days)
    assert list(orders.units.index[orders.units["demand"] == 1]) == list(days)


@pytest.mark.parametrize("spacing", ["SMS-16", "SME"])
def test_totals_for_half_months_are_not_padded_with_empty_days(spacing):
    dates = pd.date_range("2021-01-01", periods=48, freq=spacing)
    with pytest.raises(InputError, match=r"15 days apart.*Pass --period month"):
        read(dates, 10)
    assert read(dates, 10, period="month").units["demand"].tolist() == [20] * 24
    assert read(dates, 10, period="day").units["demand"].sum() == 480


@pytest.mark.parametrize(
    ("dates", "name", "periods"),
    [
        (pd.date_range("2025-01-05", periods=20, freq="W").delete(5), "week", 20),
        (
            pd.date_range("2025-01-06", periods=20, freq="7D")
            .delete(5)
            .insert(5, pd.Timestamp("2025-02-09")),
            "week",
            20,
        ),
        (pd.date_range("2025-01-31", periods=20, freq="ME").delete(5), "month", 20),
        (pd.date_range("2025-01-01", periods=20, freq="QS"), "3-month period", 20),
        (pd.bdate_range("2025-01-06", periods=10), "day", 12),
        (range(1, 21), "period", 20),
    ],
)
def test_the_period_is_detected(dates, name, periods):
    orders = read(dates)
    assert (orders.calendar.name, len(orders.units), orders.units.max().max()) == (name, periods, 1)


def test_a_period_cannot_be_split():
    with pytest.raises(InputError, match="one month apart"):
        read(MONTHS, period="week")


def test_dates_with_two_readings_need_an_option():
    dates = ["03/04/2025", "03/05/2025", "04/04/2025"]
    with pytest.raises(InputError, match=r'"03/04/2025" \(row 1\).*--date-order dmy.*--date-order mdy'):
        read(dates)
    assert read(dates, date_order="dmy").units.index[0] == pd.Timestamp("2025-04-03")
    assert read(dates, date_order="mdy").units.index[0] == pd.Timestamp("2025-03-04")


def test_mixed_date_orders_are_refused():
    with pytest.raises(InputError, match=r'mixes day-first .*"25/01/2025".* month-first .*"01/26/2025"'):
        read(["25/01/2025", "01/26/2025"])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "1.5"], [1.234, 1.5]),
        (["1.234", "1,5"], [1234, 1.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1'234", "1 234,5", "1,23,456"], [1234, 1234.5, 123456]),
        (["(3)", "−4", "5-", "+6", "1.5E+3", "１２", "$7"], [-3, -4, -5, 6, 1500, 12, 7]),
        (["1.195E+03", "1,204E+03"], [1195, 1204]),
        ([1.234, 2.345], [1.234, 2.345]),
        (["1", "2", "3 boxes", "4k", "1,2,3", "inf", "1e999"], [1, 2]),
    ],
)
def test_numbers(cells, values):
    np.testing.assert_array_equal(read(DAYS[: len(cells)], cells).units["demand"], values)


def test_a_number_with_two_readings_needs_an_option():
    cells = ["12", "1.234"]
    with pytest.raises(
        InputError, match=r'"1.234" \(row 2.*--decimal comma for 1234, or --decimal point for 1.234'
    ):
        read(DAYS[:2], cells)
    assert read(DAYS[:2], cells, decimal="point").units.iloc[1, 0] == 1.234
    assert read(DAYS[:2], cells, decimal="comma").units.iloc[1, 0] == 1234


@pytest.mark.parametrize(
    "content", ["date;units;price\n2025-01-01;1.234;9,90\n", 'date,units\n2025-01-01,"1,234"\n']
)
def test_the_rest_of_the_file_may_settle_a_mark(save, content):
    orders = read_orders(save(content), ReadOptions(), by_seller=False)
    assert orders.units.iloc[0, 0] == 1234
    assert "as 1234; --decimal changes that" in " ".join(orders.reading.notes)
