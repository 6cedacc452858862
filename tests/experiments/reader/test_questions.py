"""Where a guess could be wrong the reader asks, and no row is counted twice or lost without a word."""

import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError
from experiments.reader import order_lines
from experiments.reader.by_period import read_orders
from experiments.reader.options import ReadOptions
from experiments.reader.statuses import IN_DOUBT, fate

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2024-01-01", periods=60)
DATES = DAYS.repeat(RNG.poisson(8, len(DAYS)) + 2)
N = len(DATES)
LOG = pd.DataFrame(
    {
        "order_id": 1000 + np.arange(N),
        "date": DATES,
        "seller": RNG.choice(["Ash", "Elm", "Oak"], N),
        "quantity": RNG.choice([1, 1, 2, 3], N),
    }
)
DAILY = LOG.groupby("date").quantity.sum()
SOME = RNG.random(N) < 0.1
LINES = LOG.loc[LOG.index.repeat(RNG.integers(1, 4, N))].assign(
    sku=lambda rows: RNG.integers(9, size=len(rows))
)


def read(frame, by_seller=False, **options):
    return read_orders(frame, ReadOptions(**options), by_seller=by_seller)


def question(frame, by_seller=False, **options):
    with pytest.raises(InputError) as refusal:
        read(frame, by_seller, **options)
    return str(refusal.value).partition("The columns are")[0]


def assert_daily(frame, right=DAILY, **options):
    orders = read(frame, **options)
    assert orders.units["demand"].to_dict() == right.to_dict()
    assert orders.reading.rows_used + orders.reading.rows_skipped == len(frame)
    return " ".join(orders.reading.notes)


@pytest.mark.parametrize(
    ("site", "other"), [("depot_id", "carrier"), ("Lager", "Zahlungsart"), ("site", "store_format")]
)
def test_every_column_that_could_name_sellers_is_offered(site, other):
    frame = LOG.drop(columns="seller").assign(**{site: RNG.integers(1, 5, N), other: RNG.choice([*"uvw"], N)})
    asked = question(frame, True)
    assert all(part in asked for part in ("--seller", f'"{site}"', f'"{other}"'))
    assert "order_id" not in asked
    assert list(read(frame, True, seller=site).units) == [*"1234"]


def test_a_sellers_name_over_values_that_last_a_day_is_no_evidence():
    frame = LINES.drop(columns="seller").rename(columns={"order_id": "shop_ref"})
    assert "shop_ref" not in question(frame, True)


@pytest.mark.parametrize(
    ("count", "money"),
    [
        ("invoice_total", "paid_total"),
        ("Transaktionen", "Brutto"),
        ("tickets", "amount"),
        ("fee_count", "fee_total"),
    ],
)
def test_a_count_is_offered_before_money(count, money):
    totals = LOG.groupby(["date", "seller"], as_index=False).quantity.sum()
    frame = totals.assign(**{money: totals.quantity * 19.99, count: totals.quantity}).drop(columns="quantity")
    assert f'units: pass --quantity "{count}", or name one of "{money}"' in question(frame, True)


def test_a_word_for_units_in_another_name_is_no_evidence():
    frame = LOG.drop(columns="quantity")
    assert_daily(frame.assign(sales_rep="Ann"), LOG.groupby("date").size())
    assert "--count-rows" in question(frame.assign(sales_rep=RNG.integers(2, 5, N)))


@pytest.mark.parametrize("name", ["business_units", "Unidades de negocio", "demand_zone"])
def test_a_word_for_units_in_another_sense_is_no_evidence(name):
    frame = LOG.assign(**{name: 10 * (1 + np.arange(N) % 3)})
    assert "--count-rows" in question(frame.drop(columns="quantity"))
    assert_daily(frame.rename(columns={"quantity": "pieces"}))


@pytest.mark.parametrize("name", ["total_units", "shipped_units", "Units sold", "Unidades vendidas"])
def test_a_word_for_units_in_its_own_sense_is_evidence(name):
    assert_daily(LOG.rename(columns={"quantity": name}))


@pytest.mark.parametrize("days", [(1, 8, 15, 22), (7, 14, 21, 31), (1, 8, 15, 22, 29)])
def test_totals_on_the_same_days_of_each_month_are_no_weeks(days):
    months = pd.date_range("2023-01-01", periods=24, freq="MS")
    dates = [month.replace(day=min(day, month.days_in_month)) for month in months for day in days]
    frame = pd.DataFrame({"date": dates, "units": np.random.default_rng(0).poisson(900, len(dates))})
    assert "Pass --period month" in question(frame)
    by_month = frame.units.to_numpy().reshape(24, -1).sum(axis=1)
    assert read(frame, period="month").units["demand"].tolist() == by_month.tolist()


def test_ids_that_look_like_times_date_nothing():
    ids = (DAYS[0] + pd.to_timedelta(np.arange(N), "h")).astype(str)
    frame = pd.DataFrame({"period": np.arange(N) // 4, "order_id": ids, "quantity": 1})
    assert read(frame).reading.columns["date"] == "period"
    assert 'one of "period"' in question(frame.rename(columns={"order_id": "token"}))


@pytest.mark.parametrize("names", ["order_id,date,seller,quantity", "Tilaus,Päivä,Myyjä,Määrä"])
@pytest.mark.parametrize("log", [LOG, LINES], ids=["orders", "lines"])
def test_overlapping_exports(names, log):
    both = pd.concat([log[log.date < "2024-02-10"], log[log.date >= "2024-02-07"]]).sort_values("date")
    if log is LINES:  # which only a known number tells from like lines of one order
        names = "Belegnummer,Datum,Händler,Menge,Artikel"
    both.columns = names.split(",")
    assert "Pass --duplicates drop" in question(both)
    assert_daily(both, log.groupby("date").quantity.sum(), duplicates="drop")
    assert read(both, duplicates="keep").units["demand"].sum() == both.iloc[:, 3].sum()


def test_an_overlap_is_found_in_a_sample_of_a_long_log(monkeypatch):
    monkeypatch.setattr(order_lines, "MAX_ROWS", 100)
    both = pd.concat([LOG, LOG[LOG.date > "2024-02-20"]])
    assert "at least" in question(both)
    assert_daily(both, duplicates="drop")


def test_a_history_with_a_stretch_twice():
    both = pd.concat([DAILY[:40], DAILY[30:]]).reset_index()
    assert "Pass --duplicates drop" in question(both)
    assert_daily(both, duplicates="drop")


def test_an_order_with_a_row_for_each_status_counts_once():
    later = LOG[SOME].assign(status="shipped", date=LOG.date + pd.Timedelta(days=1))
    frame = pd.concat([LOG.assign(status="paid"), later])
    assert "--duplicates drop" in question(frame)
    assert_daily(frame, duplicates="drop")


@pytest.mark.parametrize("number", ["order_id", "Tilaus"])
@pytest.mark.parametrize("other", ["export", "row"])
def test_repeats_are_found_under_any_name_and_beside_columns_that_differ(number, other):
    both = pd.concat([LOG, LOG[SOME]]).rename(columns={"order_id": number})
    places = np.arange(len(both))
    both[other] = places if other == "row" else np.where(places < N, "a.csv", "b.csv")
    assert "--duplicates drop" in question(both)
    assert_daily(both, duplicates="drop")


def test_a_few_like_lines_are_counted_and_pointed_out():
    lines = LINES.drop_duplicates()
    frame = pd.concat([lines, lines[::50]])
    assert f"{len(lines[::50])} rows repeat" in assert_daily(frame, frame.groupby("date").quantity.sum())
    assert_daily(frame, lines.groupby("date").quantity.sum(), duplicates="drop")


def test_like_rows_that_are_no_duplicates():
    assert_daily(LOG.drop(columns="order_id"))
    assert_daily(LOG.drop(columns="order_id").assign(key=LOG.date.dt.day_of_year))
    assert_daily(LINES, LINES.groupby("date").quantity.sum())
    assert_daily(LOG.assign(order_id=LOG.groupby("date").cumcount(), status="paid"))  # numbered anew each day


@pytest.mark.parametrize(("link", "none"), [("parent_id", ""), ("Hauptbestellung", "-")])
def test_parents_of_sub_orders(link, none):
    basket = 9000 + LOG.groupby("date").ngroup() * 10 + LOG.groupby("date").cumcount() // 2
    children = LOG.assign(**{link: basket.where(basket % 3 == 0)})
    parents = children.groupby(link).agg(date=("date", "first"), quantity=("quantity", "sum"))
    frame = pd.concat([children, parents.rename_axis("order_id").reset_index()]).fillna({"seller": ""})
    frame[link] = frame[link].astype(object).fillna(none)
    assert link in assert_daily(frame)
    assert "Pass --totals drop" in question(frame.drop(columns="quantity"), count_rows=True)


def test_an_orders_own_row_above_its_lines():
    heads = LINES.groupby("order_id").agg(
        date=("date", "first"), quantity=("quantity", "sum"), n=("sku", "size")
    )
    frame = pd.concat([heads[heads.n > 1].drop(columns="n").reset_index(), LINES]).sort_values(
        "order_id", kind="stable"
    )
    assert_daily(frame, LINES.groupby("date").quantity.sum())


@pytest.mark.parametrize(
    ("column", "out", "received"),
    [
        ("Bewegungsart", "Abgang", "Zugang"),
        ("BWART", 601, 101),
        ("item_flow", "o", "i"),
        ("qty_type", "o", "i"),
    ],
)
def test_receipts_are_not_added_to_issues(column, out, received):
    issues = LOG.drop(columns="order_id").assign(**{column: out})
    receipts = issues[::10].assign(**{column: received, "quantity": 17})
    frame = pd.concat([issues, receipts])
    assert f'--where "{column}={out}"' in question(frame)
    assert_daily(frame, where=f"{column}={out}")
    assert_daily(frame, frame.groupby("date").quantity.sum(), where=f"{column}=*")
    assert column in question(pd.concat([issues.assign(quantity=-LOG.quantity), receipts]))


def test_rare_receipts_beside_daily_totals():
    issues = DAILY.reset_index().assign(flow="out")
    frame = pd.concat([issues, issues[::20].assign(flow="in", quantity=300)])
    assert '--where "flow=out"' in question(frame)
    promoted = issues.assign(flow=issues.index % 9 == 0, quantity=np.where(issues.index % 9, 10, 90))
    assert_daily(promoted, promoted.set_index("date").quantity)  # no two rows are added


@pytest.mark.parametrize("other", ["Unit price", "Plan"])
def test_rows_of_another_measure_of_like_size(other):
    frame = pd.DataFrame(RNG.poisson(40, (8, 12)), columns=DAYS[:12]).assign(what=["Sold", other] * 4)
    assert 'Pass --where "what=Sold"' in question(frame)


def test_products_and_sellers_may_differ_in_size():
    frame = LOG.assign(product=np.where(SOME, "Nails", "Saw"), quantity=np.where(SOME, 100, 1))
    assert_daily(frame, frame.groupby("date").quantity.sum())


def test_rows_of_prices_under_periods():
    cells = [RNG.integers(3000, 9000, 12) if row % 2 else RNG.poisson(40, 12) for row in range(8)]
    frame = pd.DataFrame(cells, columns=DAYS[:12]).assign(tieto=["kpl", "hinta"] * 4)
    assert '--where "tieto=kpl"' in question(frame)
    assert read(frame, where="tieto=kpl").units["demand"].tolist() == np.sum(cells[::2], axis=0).tolist()


LOST = LOG.date.between("2024-01-20", "2024-01-27")
UNDATED = LOG.assign(date=LOG.date.mask(LOST))


@pytest.mark.parametrize(
    "frame",
    [
        UNDATED,
        UNDATED[::-1],
        UNDATED.sort_values("seller", kind="stable"),
        UNDATED.sort_values("date"),
        UNDATED.sample(frac=1, random_state=0),
        LOG.assign(date=LOG.date.astype(str).mask(LOST, "########")),
        LOG.assign(date=LOG.date.mask(LOST, pd.Timestamp(0))),
    ],
)
def test_days_whose_rows_lost_their_dates_are_unknown_and_not_zero(frame):
    notes = assert_daily(frame, LOG[~LOST].groupby("date").quantity.sum())
    assert "as unknown: 2024-01-20" in notes
    assert "--fill-down" not in notes


@pytest.mark.parametrize("cell", ["", "n/a", "#VALUE!"])
def test_a_day_whose_quantity_cannot_be_read_is_unknown_and_not_zero(cell):
    history = DAILY.astype(str).mask(DAILY.index == "2024-01-20", cell).reset_index()
    assert "as unknown: 2024-01-20" in assert_daily(history, DAILY.drop("2024-01-20"))


def test_a_history_may_start_on_the_day_that_marks_no_date():
    months = pd.Series(5, pd.date_range("1970", periods=30, freq="MS"))
    assert len(read(months).units) == 30


def test_a_week_with_an_unknown_day_is_unknown():
    weeks = read(UNDATED, period="week").units["demand"]
    assert weeks.tolist() == np.delete(DAILY[:56].to_numpy().reshape(8, 7).sum(axis=1), [2, 3]).tolist()


def test_undated_rows_that_may_belong_to_any_of_several_gaps_are_asked_about():
    frame = LOG.assign(date=LOG.date.mask(LOG.date.dt.day_of_week == 1)).sample(frac=1, random_state=0)
    assert "--fill-down" not in question(frame)
    assert read(frame, where="date!=").reading.absent_periods == 9


def test_stray_undated_rows_leave_closed_days_at_zero():
    open_days = LOG[LOG.date.dt.day_of_week < 6]
    orders = read(open_days.assign(date=open_days.date.mask(np.arange(len(open_days)) % 40 == 20)))
    assert (len(orders.units), orders.reading.absent_periods) == (60, 8)


@pytest.mark.parametrize(
    ("right", "statuses"),
    [
        (
            "cancelled",
            "CANCELED|order_cancelled|Cancelled by customer|Cancelled - out of stock|Vom Kunden storniert",
        ),
        (
            "cancelled",
            "Commande annulée|Cancelado pelo cliente|Заказ отменён|已取消|キャンセル済み|İptal edildi",
        ),
        ("returned", "Return to sender|Shipped - Returned to Seller|Retoure"),
        ("failed", "Payment failed|Failed - card declined|Rejected by seller|Fraud"),
        (IN_DOUBT, "Fraud check passed|Return window expired|Delivered after failed attempt|Chargeback won"),
        (IN_DOUBT, "Retour abgelehnt|Partly refunded|Refund - denied|Fraud - false positive"),
        (IN_DOUBT, "Returned to stock and resold|Returned - resold|Cancelled in error and then shipped"),
        ("cancelled", "Cancelled and refunded|Cancelled - sold out|Cancelled and never shipped"),
        ("", "Not cancelled|取消申请已驳回|Stornofrei|Returning customer|Delivered"),
    ],
)
def test_a_status_is_matched_as_a_whole(right, statuses):
    assert {status: fate(status) for status in statuses.split("|")} == dict.fromkeys(
        statuses.split("|"), right
    )


def test_only_a_whole_status_or_name_leaves_rows_out():
    assert "--where" in assert_daily(LOG.assign(status=np.where(SOME, "Fraud check passed", "Delivered")))
    assert_daily(LOG.assign(fraud_check_passed=SOME))
    assert_daily(
        LOG.assign(Stornodatum=np.where(SOME, "05.05.2024", "")), LOG[~SOME].groupby("date").quantity.sum()
    )


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("vendor", "vendor_id"),
        ("Lieferantenname", "Lieferantennummer"),
        ("supplier", "account_no"),
        ("Продавец", "ИНН"),
    ],
)
def test_a_number_with_two_names(name, number):
    frame = LOG.assign(**{number: LOG.seller.map({"Ash": 5, "Elm": 6, "Oak": 7})})
    frame["seller"] = LOG.seller.mask((LOG.seller == "Oak") & (LOG.date > "2024-02"), "Sunset")
    frame = frame.rename(columns={"seller": name})
    assert f'"Oak", "Sunset" have one number in "{number}": pass --seller "{number}"' in question(frame, True)
    assert list(read(frame, True, seller=number).units) == [*"567"]
    assert "Sunset" in " ".join(read(frame, True, seller=name).reading.notes)


def test_sellers_who_share_a_value_at_the_same_time_are_two_unless_it_is_their_number():
    shared = LOG.seller.map({"Ash": 5, "Elm": 6, "Oak": 6})
    assert list(read(LOG.assign(tax_office=shared), True).units) == ["Ash", "Elm", "Oak"]
    assert "have one number" in question(LOG.assign(seller_id=shared), True)


@pytest.mark.parametrize("mark", ["Other", "All other sellers", "Sonstige", "0", "0.0"])
def test_a_name_that_may_stand_for_no_seller_or_several(mark):
    frame = LOG.assign(seller=LOG.seller.mask(SOME, mark))
    assert f'Pass --exclude "{mark}"' in question(frame, True)
    assert list(read_orders(frame, ReadOptions(), by_seller=True, exclude=[mark]).units) == [
        "Ash",
        "Elm",
        "Oak",
    ]
    assert mark in read(frame, True, where="seller=*").units


def test_zero_is_a_seller_where_sellers_are_numbered_from_it():
    assert list(read(LOG.assign(seller=np.arange(N) % 3), True).units) == [*"012"]
    assert "--exclude" in question(LOG.assign(seller=np.arange(N) % 3 * 105), True)


@pytest.mark.parametrize(
    "mark",
    [
        "Unassigned",
        "#N/A",
        "(not set)",
        "nicht zugeordnet",
        "Не назначен",
        "未分配",
        "Not yet allocated",
        "Sans vendeur",
    ],
)
def test_a_name_that_means_no_seller(mark):
    frame = LOG.assign(seller=LOG.seller.mask(SOME, mark))
    orders = read(frame, True)
    assert (list(orders.units), orders.reading.rows_skipped) == (["Ash", "Elm", "Oak"], SOME.sum())
    assert mark in " ".join(orders.reading.notes)
    assert mark in read(frame, True, where="seller=*").units


def test_names_that_only_begin_like_a_denial_are_sellers():
    names = {"Ash": "In Store", "Elm": "Onset", "Oak": "No Name Shop"}
    assert set(read(LOG.replace({"seller": names}), True).units) == set(names.values())


def test_a_seller_with_only_dashes_stays_in_any_alphabet():
    frame = pd.DataFrame([["Север", *"345345345"], ["Юг", *"-" * 9]], columns=["shop", *DAYS[:9]])
    assert read(frame, True).units.sum().to_dict() == {"Север": 36, "Юг": 0}
