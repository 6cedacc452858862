"""Each way of saving one small log gives the same table, or a refusal that names the remedy."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from alloc_env import InputError
from experiments.reader.by_period import read_orders
from experiments.reader.options import ReadOptions

DAYS = pd.date_range("2025-01-06", periods=28)
NAMES = ["Café Zoë", "Smith, Jones"]
UNITS = 1200.5 + np.arange(56).reshape(28, 2)
HEADER = ["order_id", "date", "seller", "quantity"]
ROWS = [
    [9000 + 2 * t + n, day.date(), name, float(UNITS[t, n])]
    for t, day in enumerate(DAYS)
    for n, name in enumerate(NAMES)
]
FRAME = pd.DataFrame(ROWS, columns=HEADER)


def text(rows=ROWS, header=HEADER, number=str, **dialect):
    file = io.StringIO()
    csv.writer(file, lineterminator="\n", **dialect).writerows(
        [header, *([*row[:3], number(row[3])] for row in rows)]
    )
    return file.getvalue()


def read(source, by_seller=True, only=(), exclude=(), **options):
    return read_orders(source, ReadOptions(**options), by_seller=by_seller, only=only, exclude=exclude)


def assert_clean(orders):
    assert list(orders.units.columns) == NAMES
    assert list(orders.units.index) == list(DAYS)
    np.testing.assert_array_equal(orders.units, UNITS)
    assert orders.reading.rows_used == 56


CLEAN = text()
VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": text(delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "semicolons": text(delimiter=";"),
    "sep line": "sep=;\n" + text(delimiter=";"),
    "quoted": text(quoting=csv.QUOTE_ALL),
    "single spaces": text(delimiter=" "),
    "runs of spaces": "".join(f"{a!s:10}{b!s:13}{c:16}{d}\n" for a, b, c, d in [HEADER, *ROWS]),
    "spaces after commas": text(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "trailing commas": CLEAN.replace("\n", ",\n") + ",,,,\n",
    "decimal commas": text(delimiter=";", number=lambda x: str(x).replace(".", ",")),
    "thousands commas": text(number="{:,}".format),
    "thousands points": text(number=lambda x: f"{x:_}".replace(".", ",").replace("_", ".")),
    "thousands spaces": text(number=lambda x: f"{x:_}".replace(".", ",").replace("_", "\u00a0")),
    "units": text(number="{} pcs".format),
    "titles and footer": f"Orders, by day\nExported,2025-03-01\n\n{CLEAN}\nTotal,,,{UNITS.sum()}\nEnd\n",
    "dated total": f"{CLEAN},2025-02-02,Total,{UNITS.sum()}\n",
    "day numbers": text(  # a spreadsheet shows 2025-01-06 as 45663
        [[row[0], 45663 + i // 2, *row[2:]] for i, row in enumerate(ROWS)],
        ["order_id", "ordered_at", "seller", "quantity"],
    ),
    "header repeated": text(ROWS[:30]) + text(ROWS[30:]),
    "empty rows": CLEAN.replace("\n", "\n  \n"),
    "unsorted": text(ROWS[::-1]),
    "header case": text(header=[" Order ID", "DATE ", "Seller", " QTY "]),
    "name case": CLEAN.replace("Café Zoë", " CAFÉ  zoë ", 3),
    "split accents": CLEAN.replace("é", "e\u0301", 5),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_table(save, name):
    assert_clean(read(save(VARIANTS[name])))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.assign(date=pd.to_datetime(FRAME.date).dt.tz_localize("Asia/Tokyo")),
        FRAME.set_index(["date", "seller"]),
        FRAME.astype({"seller": "category", "quantity": "Float32"}),
        FRAME.astype(str),
    ],
)
def test_a_data_frame(frame):
    before = frame.copy()
    assert_clean(read(frame))
    pd.testing.assert_frame_equal(frame, before)


def test_without_a_header_the_reader_asks(save):
    path = save(text(header=[]).replace("\n9", "\n#9"))
    with pytest.raises(InputError, match='pass --seller "column 3"'):
        read(path)
    with pytest.raises(InputError, match='pass --quantity "column 4"'):
        read(path, seller="3")
    assert_clean(read(path, seller="3", quantity="4"))


def test_a_workbook_with_notes_first_and_an_offset_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported", DAYS[0]])
    sheet = book.create_sheet("Orders")
    for row in [["Orders"], [], HEADER, *ROWS]:
        sheet.append([None, *row])
    book.save(tmp_path / "book.xlsx")
    assert_clean(read(tmp_path / "book.xlsx"))
    assert_clean(read(tmp_path / "book.xlsx", sheet="orders"))
    with pytest.raises(InputError, match=r'no sheet "Sales"\. The sheets are "Sheet", "Orders"'):
        read(tmp_path / "book.xlsx", sheet="Sales")


def test_every_row_is_accounted_for(save):
    faults = "1,soon,Café Zoë,1\n2,2025-01-07,,1\n3,2025-01-07,Café Zoë,n/a\n4,2025-01-07,Smith, Jones,1\n"
    orders = read(save(f"Title\n{CLEAN}{faults}"))
    assert_clean(orders)
    account = " ".join(orders.reading.lines())
    assert "56 rows used, 5 skipped" in account
    for part in (
        "above the header: row 1",
        'date: row 59 ("soon")',
        "seller: row 60 (empty)",
        'quantity: row 61 ("n/a")',
        "than the header: row 62",
    ):
        assert part in account


def test_row_numbers_hold_in_a_long_file(save):
    orders = read(save(text(ROWS * 50) + "\n1,2025-01-07,Café Zoë,?\n"), duplicates="keep")
    np.testing.assert_array_equal(orders.units, 50 * UNITS)
    assert 'row 2803 ("?")' in " ".join(orders.reading.notes)


def test_absent_periods_count_as_zero(save):
    orders = read(save(text(ROWS[:4] + ROWS[8:])))
    assert orders.units.iloc[2:4].sum().sum() == 0
    assert "2 absent and counted as zero: 2025-01-08, 2025-01-09" in orders.reading.notes[0]


def test_rows_without_a_quantity_are_single_units():
    orders = read(pd.concat([FRAME] * 3).assign(unit_price=2.5).drop(columns=["quantity", "order_id"]))
    assert (orders.units == 3).all().all()
    assert "Counted each row as one unit" in " ".join(orders.reading.notes)


def test_a_history_does_not_count_its_daily_totals_twice():
    totals = pd.DataFrame({"date": DAYS.date, "seller": "Total", "quantity": UNITS.sum(axis=1)})
    orders = read(pd.concat([FRAME, totals]), by_seller=False)
    np.testing.assert_array_equal(orders.units["demand"], UNITS.sum(axis=1))
    assert orders.reading.rows_skipped == 28


def test_a_dash_is_zero(save):
    orders = read(save(text(number=lambda x: " - " if x > 1220 else x)))
    np.testing.assert_array_equal(orders.units, np.where(UNITS > 1220, 0, UNITS))
    assert "Read a dash as zero in row 22" in " ".join(orders.reading.notes)


def test_two_quantity_columns_need_an_option_only_if_they_differ():
    frame = FRAME.rename(columns={"quantity": "ordered_qty"}).assign(shipped_qty=FRAME.quantity)
    assert_clean(read(frame))
    frame.loc[55, "shipped_qty"] = 0
    with pytest.raises(
        InputError,
        match=r'(?=.*"ordered_qty")--quantity "shipped_qty"|--quantity "ordered_qty".*"shipped_qty"',
    ):
        read(frame)


def test_a_column_called_date_is_taken_and_its_rival_named():
    orders = read(FRAME.assign(shipped=FRAME.date[::-1].to_numpy()))
    assert_clean(orders)
    assert 'dates in "shipped" too; --date' in " ".join(orders.reading.notes)


def test_flags_and_ids_are_not_taken_for_demand():
    frame = pd.DataFrame({"DAY": DAYS, "id": range(28), "holiday": [0, 1] * 14, "STEAK": UNITS[:, 0]})
    assert read(frame, by_seller=False).reading.columns == {"date": "DAY", "quantity": "STEAK"}


def test_a_name_is_preferred_to_an_id_unless_two_sellers_share_it():
    frame = FRAME.rename(columns={"seller": "seller_name"}).assign(seller_id=[7, 8] * 28)
    assert_clean(read(frame))
    assert list(read(frame.assign(seller_name="Smith")).units.columns) == ["7", "8"]


def test_weeks_leave_out_an_incomplete_edge():
    orders = read(FRAME, period="week", start="2025-01-08")
    np.testing.assert_array_equal(orders.units, UNITS[7:].reshape(3, 7, 2).sum(axis=1))
    assert orders.reading.skipped == {
        "outside --start and --end": 4,
        "in an incomplete first or last week": 10,
    }


def test_a_working_week_is_complete():
    assert len(read(FRAME[pd.to_datetime(FRAME.date).dt.day_of_week < 5], period="week").units) == 4


def test_a_range_and_a_choice_of_sellers():
    np.testing.assert_array_equal(read(FRAME, end="2025-01", only=["café zoë"]).units, UNITS[:26, :1])
    np.testing.assert_array_equal(read(FRAME, exclude=["Café Zoë"]).units, UNITS[:, 1:])


def test_two_date_columns_need_an_option_if_neither_leads():
    frame = FRAME.rename(columns={"date": "one"}).assign(other=FRAME.date[::-1].to_numpy())
    with pytest.raises(InputError, match='pass --date "one", or name one of "other"'):
        read(frame)
    assert_clean(read(frame, date=" ONE"))
    assert_clean(read(frame, date="2"))
    assert_clean(read(frame.assign(other=DAYS[0])))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("date,seller,quantity\n", {}, "no rows of data"),
        (np.random.default_rng(0).bytes(2000), {}, "not a text file"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0", {}, "workbook is damaged"),
        (CLEAN, {"quantity": "units"}, '--quantity: there is no column "units". The columns are "order_id"'),
        (CLEAN, {"date": "seller", "seller": "order_id"}, "without a readable date.*--date"),
        (CLEAN, {"date": "date", "seller": "date"}, "different columns"),
        (CLEAN, {"start": "2026-01-01"}, "rows run from 2025-01-06 to 2025-02-02"),
        (CLEAN, {"end": "2025-02-30"}, "--end should be a date"),
        (CLEAN, {"only": ["Bob"]}, '--only: there is no seller "Bob"'),
        (CLEAN, {"encoding": "utf-16"}, "not in utf-16"),
        ("date,Ann,Bob\n2025-01-01,3.5,4\n2025-01-02,5,6\n", {}, "--wide if each seller has a column"),
        (CLEAN, {"period": "month"}, "no row is left.*incomplete first or last month.*--period"),
        (CLEAN.replace(".5\n", ",5\n"), {}, "more cells than the header"),
        (CLEAN.replace("Café", '"Café', 1).replace('"Smith, Jones"', "Smith"), {}, "row 2 opens a quote"),
        (CLEAN + "1,2052-01-07,Café Zoë,1\n", {}, "row 58 .*2052-01-07.*--end 2025-02-02"),
        (text(number=lambda x: "?" if x > 1220 else x), {}, "36 of 56 rows .* --quantity"),
        ("period,seller,quantity\n1,a,1\n2000000,b,1\n", {}, "limits are 1,000,000 periods"),
        ("year,month,day,seller,units\n2025,1,Mon,a,3\n2025,1,Tue,a,4\n", {}, "name no day"),
        (text(number=lambda x: "" if x > 1220 else x), {}, "36 of 56 rows .* Write 0"),
        (
            CLEAN + "quantity,date,seller,order_id\n7,2025-01-07,Café Zoë,9100\n",
            {},
            "row 58 .* is a second header",
        ),
        (
            "date,status,quantity\n2025-01-01,paid,3\n2025-01-02,open,4\n",
            {},
            "names the sellers .add one if none does",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals(save, content, options, message):
    with pytest.raises(InputError, match=f"^table.csv: .*{message}"):
        read(save(content), **options)


@pytest.mark.parametrize(
    ("limit", "message"), [("limits.MAX_ROWS", "over 50 rows"), ("table.MAX_BYTES", "limit is 50")]
)
def test_limits(save, monkeypatch, limit, message):
    monkeypatch.setattr(f"experiments.reader.{limit}", 50)
    with pytest.raises(InputError, match=message):
        read(save(CLEAN))
