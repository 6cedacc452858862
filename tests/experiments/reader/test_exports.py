"""Logs in the shapes that shops export give the right units, or a message that names the doubt."""

import datetime

import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError
from experiments.reader.by_period import read_orders
from experiments.reader.options import ReadOptions

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2025-01-01", periods=45)
DATES = DAYS.repeat(RNG.integers(3, 8, len(DAYS)))
N = len(DATES)
LOG = pd.DataFrame(
    {"date": DATES, "seller": RNG.choice(["Ash", "Elm", "Oak"], N), "qty": RNG.integers(1, 4, N)}
)
PRICES = RNG.lognormal(3, 1, N).round(2)
PRODUCTS = RNG.choice(["Mug", "Rug", "Pen"], N)
UNDONE = RNG.random(N) < 0.2
SHIPPED = DATES + pd.to_timedelta(RNG.integers(1, 9, N), "D")
HISTORY = RNG.poisson(300, 60)


def read(frame, by_seller=True, **options):
    return read_orders(pd.DataFrame(frame), ReadOptions(**options), by_seller=by_seller)


def summed(log):
    return log.pivot_table("qty", "date", "seller", "sum").reindex(DAYS).fillna(0)


def assert_reads(frame, log=LOG, says="", **options):
    orders = read(frame, **options)
    assert (list(orders.units.index), sorted(orders.units)) == (list(DAYS), ["Ash", "Elm", "Oak"])
    np.testing.assert_array_equal(orders.units.sort_index(axis=1), summed(log))
    assert says in " ".join(orders.reading.lines())
    return orders


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "sold", "undone"),
    [
        ("Order Date,Ship Date,Vendor,Item,Units Sold,Sales,Status", "Shipped", "Canceled"),
        ("Bestelldatum,Lieferdatum,Händler,Artikel,Menge,Umsatz,Zustand", "Versendet", "Storniert"),
        ("Date de commande,Livraison,Vendeur,Produit,Qté,Montant,État", "Livrée", "Remboursée"),
        ("Data do pedido,Entrega,Loja,Produto,Qtd,Valor,Situação", "Entregue", "Devolvido"),
        ("下单时间,发货时间,店铺名称,商品名称,购买数量,实付金额,订单状态", "已完成", "已取消"),
        ("order_date,date_1,Shop,sku,items,net,entry", "SALE", "REFUND"),
    ],
)
def test_an_export_in_any_language_and_order(names, sold, undone):
    columns = DATES, SHIPPED, LOG.seller, PRODUCTS, LOG.qty, PRICES, np.where(UNDONE, undone, sold)
    frame = pd.DataFrame(dict(zip(names.split(","), columns, strict=True)))
    for order in (frame, frame.iloc[:, ::-1]):
        orders = assert_reads(order, LOG[~UNDONE], f'Took "{frame.columns[0]}" for the order date')
        assert orders.reading.rows_skipped == UNDONE.sum()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Sales", PRICES),
        ("Sales", PRICES.round()),
        ("orders", 5000 + np.arange(N)),
        ("qty", [f"${price}" for price in PRICES]),
        ("covers", LOG.qty),
    ],
)
def test_what_may_not_be_units_is_asked_about(name, cells):
    frame = LOG.drop(columns="qty").assign(**{name: cells})
    with pytest.raises(InputError, match=f'(?=.*pass --quantity "{name}").*--count-rows'):
        read(frame)
    assert_reads(frame, LOG.assign(qty=1), count_rows=True)


def test_a_taxi_log_counts_trips():
    about = dict.fromkeys(["passenger_count", "Pickup Community Area", "product_photos_qty"], LOG.qty)
    frame = LOG.drop(columns="qty").assign(
        **about, fare=PRICES, extra=PRICES / 4, Extras=LOG.qty, shared=UNDONE * 1
    )
    assert_reads(frame, LOG.assign(qty=1), "Counted each row as one unit")


@pytest.mark.parametrize(
    "other",
    [
        {"x": DATES.day_name()},
        {"x": DATES.day_of_week.map(dict(enumerate(["pn", "wt", "śr", "cz", "pt", "sb", "nd"])))},
        {"x": np.where(UNDONE, "pending", "paid")},
        {"x": np.where(UNDONE, "cash", "card")},
        {"partner_commission": LOG.qty / 4},
        {"shop_visits": LOG.qty + 1},
        {"product": PRODUCTS},
    ],
)
def test_what_is_no_seller(other):
    frame = LOG.rename(columns={"seller": "Standort"}).assign(**other).iloc[:, ::-1]
    with pytest.raises(InputError, match='pass --seller "Standort"'):
        read(frame)
    assert_reads(frame, seller="Standort")
    with pytest.raises(InputError, match="--seller"):
        read(LOG.drop(columns="seller").assign(**other))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "undone", "sold", "fate"),
    [
        ("status", "wc-cancelled", "wc-completed", "cancelled"),
        ("type", "Credit Note", "Invoice", "refunded"),
        ("return_status", "Returned", "Not Returned", "returned"),
        ("status", "Cancelled", "Not cancelled", "cancelled"),
        ("is_cancelled", True, False, "cancelled"),
        ("Refunded at", "2025-05-05", "", "refunded"),
        ("outcome", "No Driver Found", "Completed", "failed"),
    ],
)
def test_undone_orders_are_counted_and_left_out(name, undone, sold, fate):
    frame = LOG.assign(**{name: np.where(UNDONE, undone, sold)})
    assert_reads(frame, LOG[~UNDONE], f"Skipped {UNDONE.sum()} rows marked as {fate}")
    assert_reads(frame, LOG, f"Counted {UNDONE.sum()} rows marked as {fate}", keep_cancelled=True)


@pytest.mark.parametrize(
    ("name", "odd", "usual"),
    [("status", "C", "S"), ("completed", "no", "yes"), ("status", "partly refunded", "paid")],
)
def test_a_doubtful_status_is_counted_with_the_option_that_leaves_it_out(name, odd, usual):
    frame = LOG.assign(**{name: np.where(UNDONE, odd, usual)})
    [note] = [note for note in assert_reads(frame).reading.notes if "--where" in note]
    assert f'"{odd}"' in note
    assert str(UNDONE.sum()) in note
    assert_reads(frame, LOG[~UNDONE], where=f"{name}!={odd}")


def test_a_negative_refund_takes_back_its_sale():
    refunds = LOG[UNDONE].assign(qty=-LOG.qty, type="Refund")
    assert_reads(pd.concat([LOG.assign(type="Order"), refunds]), LOG[~UNDONE], "takes back a sale")


def test_where():
    frame = LOG.assign(product=PRODUCTS, status=np.where(UNDONE, "Cancelled", "Shipped"))
    either = ["Product=mug", "product = RUG"]
    assert_reads(frame, LOG[~UNDONE & (PRODUCTS != "Pen")], "left out by --where", where=either)
    assert read(frame, where="status=cancelled").units.sum().sum() == LOG.qty[UNDONE].sum()
    for where, message in [("product=Cup", 'no row has "Cup".*"Mug"'), ("qty>=2", "should be COLUMN=VALUE")]:
        with pytest.raises(InputError, match=message):
            read(frame, where=where)


WIDE = summed(LOG).rename_axis("date").reset_index()


@pytest.mark.parametrize(
    "frame",
    [
        WIDE.replace(0, None),
        WIDE.assign(Remarks=["checked", "late", "checked"] * 15),
        WIDE.assign(Weekday=DAYS.day_name(), Month=DAYS.month, holiday=DAYS.day // 31).iloc[:, ::-1],
        WIDE.assign(Everyone=WIDE.Ash + WIDE.Elm + WIDE.Oak),
    ],
)
def test_a_wide_table(frame):
    with pytest.raises(InputError, match=r"does\): pass --wide"):
        read(frame)
    assert_reads(frame, says="as a seller's units", wide=True)


def test_a_price_in_a_wide_table_is_no_seller():
    frame = WIDE.assign(price=PRICES[:45])
    with pytest.raises(InputError, match="--wide"):
        read(frame)
    assert_reads(frame, says='Did not count "price"', wide=True)
    with pytest.raises(InputError, match="--wide"):
        read(WIDE.set_axis(["date", "cash", "card", "voucher"], axis=1))


def test_the_demand_of_a_wide_table_is_its_total():
    total = summed(LOG).sum(axis=1).to_numpy()
    for orders in (read(WIDE, False, wide=True), read(WIDE.assign(Total=total), False, wide=True)):
        np.testing.assert_array_equal(orders.units["demand"], total)


LINES = LOG.loc[LOG.index.repeat(RNG.integers(1, 4, N))].rename_axis("order").reset_index()
LINES["sku"] = [f"P{n}" for n in LINES.groupby("order").cumcount()]
FIRST = ~LINES.order.duplicated()


def first_only(*names, frame=LINES):
    return frame.assign(**{name: frame[name].where(FIRST) for name in names})


@pytest.mark.parametrize(
    "frame",
    [
        first_only("date"),
        first_only("date", "seller").sample(frac=1, random_state=0),
        first_only("date", "seller").rename(columns={"order": "Kuitti"}),
    ],
)
def test_later_lines_take_their_orders_date(frame):
    assert_reads(frame, LINES, f'Gave {(~FIRST).sum()} rows the "date"')


def test_later_lines_take_their_orders_status():
    undone = UNDONE[LINES.order]
    frame = LINES.assign(Id=LINES.order + 7000, status=np.where(undone, "refunded", "paid"))
    assert_reads(first_only("Id", "status", frame=frame), LINES[~undone])


@pytest.mark.parametrize(
    "frame", [first_only("date").drop(columns="order"), first_only("date", "seller", "order")]
)
def test_undated_lines_without_an_order_need_the_option(frame):
    with pytest.raises(InputError, match=": pass --fill-down"):
        read(frame)
    assert_reads(frame, LINES, fill_down=True)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_half_swapped_dates(form):
    swapped = [datetime.date(d.year, d.day, d.month) if d.day <= 12 else d.strftime(form) for d in DATES]
    assert_reads(LOG.assign(date=swapped), says="Swapped them back")
    assert_reads(LOG.assign(date=[d.date() if d.day <= 12 else d.strftime(form) for d in DATES]))


def test_names_that_differ_in_punctuation_stay_apart_and_are_pointed_out():
    orders = read(LOG.assign(seller=np.resize(["Ash Ltd", "Ash, Ltd.", "1-12", "11-2"], N)))
    [note] = [note for note in orders.reading.notes if "punctuation" in note]
    assert (orders.units.shape[1], note.count('"'), note.count("Ash")) == (4, 4, 2)


def test_unicode_forms_of_a_name_are_one_seller():
    forms = LOG.seller.where(~UNDONE, LOG.seller.replace({"Ash": "Ａｓｈ", "Elm": "El\u00adm"}))
    assert_reads(LOG.assign(seller=forms), says="Unicode form")


@pytest.mark.parametrize(
    "other",
    [
        {},
        {"Remarks": ["checked", "late"] * 30},
        {"year": 2020 + np.arange(60) // 13, "period": np.arange(60) % 13 + 1},
    ],
)
def test_a_history_without_dates_keeps_its_order(other):
    np.testing.assert_array_equal(read(other | {"orders": HISTORY}, False).units["demand"], HISTORY)


@pytest.mark.parametrize(
    ("other", "offer", "answer"),
    [
        ({"month": list(pd.date_range("2020", periods=12, freq="MS").month_name()) * 5}, "--undated", True),
        ({"week": (np.arange(60) + 30) % 52 + 1}, "--restarts", "continue"),
    ],
)
def test_periods_without_their_year_are_asked_about(other, offer, answer):
    frame = other | {"orders": HISTORY}
    with pytest.raises(InputError, match=f"ass {offer}"):
        read(frame, False)
    np.testing.assert_array_equal(read(frame, False, **{offer[2:]: answer}).units["demand"], HISTORY)


def test_a_missing_first_value_is_no_header(save):
    orders = read_orders(save("orders\nn/a\n3\n4\n5\n"), ReadOptions(), by_seller=False)
    assert orders.reading.columns == {"quantity": "orders"}
    assert orders.reading.skipped == {"without a readable quantity": 1}


def test_orders_without_dates_are_no_history():
    with pytest.raises(InputError, match="--undated"):
        read(LOG.drop(columns="date"), False)


def test_numbers_that_start_again_for_no_known_reason_need_the_option():
    frame = {"period": np.arange(60) % 20 + 1, "units": HISTORY}
    with pytest.raises(InputError, match="start again at row 21"):
        read(frame, False)
    np.testing.assert_array_equal(read(frame, False, restarts="continue").units["demand"], HISTORY)
    for orders in (read(frame, False, restarts="sum"), read(frame | {"sku": np.repeat([*"abc"], 20)}, False)):
        np.testing.assert_array_equal(orders.units["demand"], HISTORY.reshape(3, 20).sum(axis=0))


@pytest.mark.parametrize(
    ("first", "options", "months"),
    [("2025-01-03", {}, 3), ("2025-01-04", {}, 2), ("2025-01-01", {"start": "2025-01-03"}, 2)],
)
def test_only_a_few_quiet_days_leave_a_month_whole(first, options, months):
    frame = {"date": pd.date_range(first, "2025-03-29"), "units": 2}
    assert len(read(frame, False, period="month", **options).units) == months
