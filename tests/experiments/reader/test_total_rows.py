"""Totals are told by their arithmetic. A name alone, or a sum that may be chance, is asked about."""

import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError
from experiments.reader.by_period import read_orders
from experiments.reader.options import ReadOptions

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2025-01-01", periods=90, name="date")
SHOPS = pd.DataFrame(RNG.poisson([40, 25, 60, 9, 33], (90, 5)), DAYS, [*"abcde"])
SPARSE = pd.DataFrame(RNG.poisson(0.6, (90, 5)), DAYS, [*"abcde"])
ALL = SHOPS.sum(axis=1)
QUESTION = "not clear whether.*--totals drop.*--totals keep"


def long(wide):
    return wide.melt(var_name="store", value_name="units", ignore_index=False).reset_index()


def read(frame, by_seller=True, only=(), exclude=(), **options):
    return read_orders(frame, ReadOptions(**options), by_seller=by_seller, only=only, exclude=exclude)


def assert_reads(frame, right=SHOPS, says="", **options):
    orders = read(frame, **options)
    assert list(orders.units) == list(right)
    np.testing.assert_array_equal(orders.units, right)
    assert says in " ".join(orders.reading.notes)
    np.testing.assert_array_equal(read(frame, False, **options).units["demand"], right.sum(axis=1))


@pytest.mark.parametrize("name", ["Konzern", "合計", "Total", "", "0"])
def test_a_total_of_any_name_in_any_place(name):
    frame = long(SHOPS.assign(**{name: ALL})).sample(frac=1, random_state=0)
    assert_reads(frame, says='which sum those of "')


@pytest.mark.parametrize("shops", [SHOPS, SPARSE, SHOPS / 8])
def test_subtotals_and_their_total(shops):
    frame = long(shops.assign(north=shops.a + shops.d, south=shops.eval("b + c + e"), both=shops.sum(axis=1)))
    assert_reads(frame, shops, 'named "north" in "store", which sum those of "a", "d"')


def test_a_subtotal_of_one_shop_is_asked_about():
    frame = long(SHOPS.assign(north=SHOPS.a + SHOPS.d, south=SHOPS.b + SHOPS.c, isle=SHOPS.e))
    with pytest.raises(InputError, match=r'"isle".*"e", but one of the two may be a subtotal'):
        read(frame)
    assert_reads(frame, totals="drop")


def test_totals_over_products_as_well_as_shops():
    mugs, rugs = (shops.assign(chain=shops.sum(axis=1)) for shops in (SHOPS, SPARSE))
    parts = {"mug": mugs, "rug": rugs, "range": mugs + rugs}
    assert_reads(pd.concat(long(one).assign(product=name) for name, one in parts.items()), SHOPS + SPARSE)


def test_a_total_may_miss_a_correction_or_start_late():
    assert_reads(long(SHOPS.assign(z=ALL + 7 * (DAYS.day == 5))))
    assert_reads(long(SHOPS.assign(z=ALL[30:])).dropna())


def test_a_total_may_leave_out_cancelled_orders():
    undone = long(SPARSE).assign(status="cancelled")
    assert_reads(pd.concat([long(SHOPS.assign(z=ALL)).assign(status="paid"), undone]))


def test_a_total_is_found_when_one_of_its_parts_is_left_out():
    frame = long(SHOPS.assign(z=ALL))
    assert_reads(frame, SHOPS.drop(columns="a"), where="store!=a")
    assert_reads(frame, ALL.to_frame("z"), where="store=z")
    assert_reads(frame, SHOPS.assign(z=ALL), 'Counted 90 rows named "z"', totals="keep")
    assert list(read(frame, only=["a", "z"]).units) == ["a", "z"]


def with_totals(frame, keys, above=False, **cells):
    blocks = []
    for _, block in frame.groupby(keys):
        total = block.iloc[[-1]].assign(units=block.units.sum(), **cells)
        blocks += [total, block] if above else [block, total]
    return pd.concat(blocks, ignore_index=True)


LOG = long(SHOPS).sort_values(["date", "store"], ignore_index=True)


@pytest.mark.parametrize(
    "frame",
    [
        with_totals(LOG, LOG.date.dt.month, store="Monat"),
        with_totals(LOG, LOG.date.dt.month, above=True),
        with_totals(LOG, "store"),
        with_totals(LOG, "date").sample(frac=1, random_state=0),
        with_totals(LOG, "date", date=None, store=None),
        with_totals(LOG, LOG.index // 35).iloc[:-1],
        with_totals(with_totals(LOG, LOG.index // 35), lambda _: 0).pipe(
            lambda frame: frame.assign(units=[*frame.units[:-1], ALL.sum()])
        ),
    ],
)
def test_rows_that_sum_a_block(frame):
    assert_reads(frame, says="each sum a block")


def test_a_total_is_no_period_of_an_undated_history(save):
    frame = with_totals(pd.DataFrame({"units": ALL.to_numpy()}), lambda row: row // 30)
    np.testing.assert_array_equal(read(save(frame.to_csv(index=False)), False).units["demand"], ALL)


def test_sums_among_the_columns_of_a_wide_table():
    frame = SHOPS.assign(north=SHOPS.a + SHOPS.d, both=ALL).reset_index()
    assert_reads(
        frame, says='named "north" in "the sellers in the header", which sum those of "a", "d"', wide=True
    )
    assert read(frame, wide=True, totals="keep").units.shape[1] == 7


@pytest.mark.slow
@pytest.mark.parametrize(
    "extra",
    [
        {"Total": SHOPS.a[::-1].to_numpy()},
        {"Total Nordic": ALL + RNG.poisson(50, 90)},
        {"z": (ALL * 1.002).round(1)},
    ],
)
def test_a_name_or_a_near_sum_is_asked_about(extra):
    frame = long(SHOPS.assign(**extra))
    for by_seller in (True, False):
        with pytest.raises(InputError, match=QUESTION):
            read(frame, by_seller)
    assert_reads(frame, totals="drop")
    assert_reads(frame, SHOPS.assign(**extra).sort_index(axis=1, key=lambda n: n.str.lower()), totals="keep")
    assert list(read(frame, exclude=list(extra)).units) == list(SHOPS)


def test_an_exact_split_of_a_half_and_two_quarters_is_asked_about():
    split = pd.DataFrame({"a": ALL / 2, "b": ALL / 4, "c": ALL / 4})
    with pytest.raises(InputError, match="fixed shares"):
        read(long(split))
    assert_reads(long(split), split, totals="keep")


@pytest.mark.parametrize(
    "shops",
    [
        SHOPS.assign(**{"total wine": SHOPS.a[::-1].to_numpy()}),
        SHOPS.assign(z=ALL[::-1].to_numpy()),  # the sum of the rest over the whole log
        SHOPS.assign(z=np.where(DAYS.day % 3, ALL[::-1], ALL)),  # and on every third day
        SHOPS.assign(z=RNG.poisson(ALL)),
        SHOPS[["a"] * 4].set_axis([*"abcd"], axis=1),
        SPARSE,
        pd.DataFrame({"a": SHOPS.a, "b": SHOPS.a * (DAYS.month < 3), "c": SHOPS.a * (DAYS.month == 3)}),
    ],
)
def test_real_sellers_stay(shops):
    assert_reads(long(shops).sort_values(["date", "store"]), shops)


def test_a_rota_of_single_orders_holds_no_total():
    turns = RNG.choice([*"bc"], ALL.sum())
    frame = pd.DataFrame(
        {"date": DAYS.repeat(2 * ALL), "store": [x for t in turns for x in ("a", t)], "qty": 2}
    )
    assert read(frame).units.sum().sum() == 4 * ALL.sum()


@pytest.mark.parametrize("day", [2, 30, 60])
def test_a_day_that_equals_the_days_before_it_stays(day):
    units = ALL.copy()
    units.iloc[day] = units.iloc[:day].sum()
    np.testing.assert_array_equal(read(units.rename("units"), False).units["demand"], units)


@pytest.mark.parametrize("days_on", [1, 45])
def test_a_last_row_with_only_a_date_is_named(days_on):
    last = pd.DataFrame({"date": [DAYS[-1] + pd.Timedelta(days=days_on)]})
    assert_reads(
        pd.concat([SHOPS.reset_index(), last]), says="only a date, beyond the rest: row 91", wide=True
    )
    orders = read(pd.concat([LOG.drop(columns="units"), last]), False, count_rows=True)
    assert (orders.units["demand"].tolist(), orders.reading.rows_skipped) == ([5] * 90, 1)


def test_a_blank_last_day_is_zero_where_other_days_are_blank():
    shops = SHOPS.mul(DAYS.day_of_week != DAYS[-1].day_of_week, axis=0)
    assert_reads(shops.where(shops > 0).reset_index(), shops, wide=True)
