"""Every format gives the same table, and none may expand past the limits."""

import bz2
import gzip
import io
import json
import lzma
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from alloc_env import InputError
from experiments.reader import archives, limits, records, workbooks
from experiments.reader.by_period import read_orders
from experiments.reader.options import ReadOptions

DAYS = pd.date_range("2025-01-06", periods=14)
FRAME = pd.DataFrame({"date": DAYS.repeat(2), "seller": ["=Ann", "Zoë"] * 14, "quantity": range(1, 29)})
CSV = FRAME.to_csv(index=False).encode()
ROWS = FRAME.astype({"date": str}).to_dict("records")


def read(path, **options):
    return read_orders(path, ReadOptions(**options), by_seller=True)


def assert_clean(orders):
    assert (list(orders.units.index), list(orders.units)) == (list(DAYS), ["=Ann", "Zoë"])
    np.testing.assert_array_equal(orders.units, np.arange(1, 29).reshape(14, 2))


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def xlsx(edit=lambda sheet: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [list(FRAME), *FRAME.itertuples(index=False)]:
        book.active.append(row)
    for cell in book.active["B"]:
        cell.data_type = "s"  # and no formula
    edit(book.active)
    book.save(file)
    return file.getvalue()


def ods(filler=""):
    """The table, and a million rows of 16,384 `filler` cells, which is how spreadsheets save blank ones."""

    def text(value):
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'

    rows = [map(text, FRAME)] + [
        [
            f'<table:table-cell office:value-type="date" office:date-value="{row["date"]}"/>',
            text(row["seller"]),
            f'<table:table-cell office:value-type="float" office:value="{row["quantity"]}"/>',
        ]
        for row in ROWS
    ]
    content = (
        '<office:document-content><office:body><office:spreadsheet><table:table table:name="Orders">'
        + "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
        + '<table:table-row table:number-rows-repeated="1000000">'
        + f'<table:table-cell {filler} table:number-columns-repeated="16384"/></table:table-row>'
        + "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xlsb_with_a_chart_sheet():
    def record(kind, body=b""):  # a kind takes seven bits a byte
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def sheet(number, title):
        return record(156, struct.pack("<II", 0, number) + wide(f"rId{number}") + wide(title))

    cells = b""
    for number, row in enumerate([FRAME, *(row.values() for row in ROWS)]):
        cells += record(0, struct.pack("<I13x", number))
        cells += b"".join(record(6, struct.pack("<I4x", i) + wide(str(one))) for i, one in enumerate(row))
    parts = {
        "chartsheets/sheet1.bin": record(129) + record(130),
        "worksheets/sheet1.bin": record(148, struct.pack("<4I", 0, 28, 0, 2))
        + (record(145) + cells + record(146)),
    }
    links = "".join(f'<Relationship Id="rId{n}" Target="{part}"/>' for n, part in enumerate(parts, 1))
    parts["_rels/workbook.bin.rels"] = f"<Relationships>{links}</Relationships>"
    parts["workbook.bin"] = sheet(1, "Chart") + sheet(2, "Orders") + record(144) + record(132)
    return zipped({"[Content_Types].xml": "<Types/>"} | {f"xl/{name}": part for name, part in parts.items()})


FORMATS = {
    "csv": lambda: CSV,
    "xlsx": xlsx,
    "xls": Path(__file__).with_name("orders.xls").read_bytes,  # FRAME, in Excel 97's format
    "ods": ods,
    "Parquet": FRAME.to_parquet,
    "Parquet with zoned times for an index": lambda: (
        FRAME.set_index("date").tz_localize("Japan").to_parquet()
    ),
    "JSON lines": lambda: "\n".join(map(json.dumps, ROWS)).encode(),
    "JSON by day": lambda: json.dumps(
        {f"{day:%F}": rows[["seller", "quantity"]].to_dict("records") for day, rows in FRAME.groupby("date")}
    ).encode(),
    "JSON from a web service": lambda: json.dumps(
        {"orders": [row | {"seller": {"name": row["seller"]}} for row in ROWS]}, indent=1
    ).encode(),
}


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_is_told_by_its_content_packed_or_not(save, name):
    data = FORMATS[name]()
    for packed in (data, gzip.compress(zipped({"out/a": data, "__MACOSX/._a": "", "README.txt": ""}))):
        assert_clean(read(save(packed)))


@pytest.mark.slow
def test_a_chart_sheet_is_passed_over(save):
    assert_clean(read(save(xlsb_with_a_chart_sheet())))


def test_small_row_groups_give_columns_of_one_length(save):
    parts = {"year": FRAME.date.dt.year, "month": FRAME.date.dt.month_name(), "day": FRAME.date.dt.day}
    assert_clean(read(save(FRAME.drop(columns="date").assign(**parts).to_parquet(row_group_size=5))))


@pytest.mark.parametrize("frequency", ["D", "W", "M", "Q"])
@pytest.mark.parametrize("as_index", [False, True])
def test_pandas_periods_are_dates(save, frequency, as_index):
    periods = pd.period_range("2024-01-01", periods=14, freq=frequency)
    frame = FRAME.assign(date=periods.repeat(2))
    path = save((frame.set_index("date").rename_axis(None) if as_index else frame).to_parquet())
    assert list(read(path).units.index) == list(periods.start_time)


@pytest.mark.slow
def test_pandas_periods_are_dates_in_a_process_that_wrote_no_parquet(save):
    path = save(FRAME.assign(date=pd.period_range("2024-01", periods=14, freq="M").repeat(2)).to_parquet())
    program = (
        "import sys; from experiments.reader.records import parquet_columns; "
        "print(parquet_columns(open(sys.argv[1], 'rb').read(), None)[0].head[0])"
    )
    assert subprocess.check_output([sys.executable, "-c", program, path], text=True).strip() == "2024-01-01"


@pytest.mark.parametrize(("encoding", "given"), [("utf-8", None), ("cp1252", None), ("cp850", "cp850")])
def test_text_stored_as_binary(save, encoding, given):
    frame = FRAME.astype(str).map(lambda cell: cell.encode(encoding))
    assert_clean(read(save(frame.to_parquet()), encoding=given))


def test_binary_ids_stay_apart(save):
    orders = read(save(FRAME.assign(seller=[b"\x01\xfe", b"\x01\xff"] * 14).to_parquet()))
    assert list(orders.units) == ["01fe", "01ff"]


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_other_packings(save, pack):
    assert_clean(read(save(pack(CSV))))


def test_an_archive_of_two_tables_needs_a_choice(save):
    path = save(zipped({"a.csv": "x\n1\n2\n", "b.csv": CSV}))
    with pytest.raises(InputError, match=r'"a.csv", "b.csv": choose one with --sheet'):
        read(path)
    assert_clean(read(path, sheet="b.csv"))


@pytest.mark.parametrize("value", [None, " ", "checked"])
def test_a_sheet_is_no_wider_for_cells_far_from_its_table(save, value):
    def stray(sheet):
        for row in range(2, 30):
            sheet.cell(row, 16_384, value).number_format = "0.0"

    [grid] = workbooks.open_sheets(xlsx(stray), None, 10_000)
    assert max(map(len, grid.rows())) == 3 + (value == "checked")
    assert_clean(read(save(xlsx(stray))))


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, lambda data: zipped({"a.csv": data})])
def test_a_packed_file_may_expand_a_hundredfold(save, monkeypatch, pack):
    monkeypatch.setattr(archives, "FREE_FILE_BYTES", 0)
    assert_clean(read(save(pack(CSV))))
    with pytest.raises(InputError, match="expands to over"):
        read(save(pack(CSV + b"\n" * 1_000_000)))


@pytest.mark.parametrize(("limit", "unit"), [("FREE_WORKBOOK_BYTES", "bytes"), ("FREE_TAGS", "tags")])
def test_a_workbook_is_measured_before_it_is_parsed(save, monkeypatch, limit, unit):
    monkeypatch.setattr(workbooks, limit, 0)
    with pytest.raises(InputError, match=f"expands to over .* {unit}"):
        read(save(zipped({"xl/workbook.xml": "<a/>" * 200_000})))


def test_repeated_cells_are_refused(save):
    with pytest.raises(InputError, match="expands past the limit"):
        read(save(ods('office:value-type="float" office:value="1"')))


def test_a_long_text_that_parquet_repeats_is_refused(save):
    sellers, file = pa.DictionaryArray.from_arrays([0] * 1000, ["x" * 1_000_000]), io.BytesIO()
    pq.write_table(pa.table({"seller": sellers}), file)
    with pytest.raises(InputError, match="bytes in one column"):
        read(save(file.getvalue()))


@pytest.mark.parametrize(("module", "name"), [(limits, "Parquet"), (records, "JSON from a web service")])
def test_records_are_counted_before_they_are_read(save, monkeypatch, module, name):
    monkeypatch.setattr(module, "MAX_ROWS", 20)
    with pytest.raises(InputError, match=r"over 20 (rows|JSON objects)"):
        read(save(FORMATS[name]().replace(b"\n ", b" ") if module is records else FORMATS[name]()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CSV)[:-20], "cut short"),
        (FRAME.to_parquet()[:-20], "cut short"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "packed more than 3 times"),
        (CSV * 10 + b"," * 2_100_000, "a line is past the limits"),
        ('{"date": "2025-01-06"}\n{"date": 2025-01-07}', "line 2 is not a JSON object"),
        ('{"2025-01-06": 3, "2025-01-07": 4}', "write JSON lines or a JSON list"),
        ('{"date": ["2025-01-06", "2025-01-07"], "units": [3, 4]}', "write JSON lines or a JSON list"),
        ('[["2025-01-06", 3], ["2025-01-07", 4]]', "write JSON lines or a JSON list"),
        ('{"date": 1, "items": [{"qty": 2}]}\n' * 2, "a record for each item"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(save, content, message):
    with pytest.raises(InputError, match=message):
        read(save(content))


def test_a_long_file_reads_alike_with_and_without_a_footer(save):
    header, _, body = CSV.partition(b"\n")
    text = header + b"\n" + body * 80 + b",,\n2025-01-06, Zo\xc3\xab,?\n"
    plain, footed = read(save(text)), read(save(text + b"End\n"))
    np.testing.assert_array_equal(plain.units, 80 * np.arange(1, 29).reshape(14, 2))
    pd.testing.assert_frame_equal(plain.units, footed.units)
    assert all('row 2243 ("?")' in " ".join(orders.reading.notes) for orders in (plain, footed))
