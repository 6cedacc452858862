"""`within`, `shares` and `top`."""

import io

import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError
from alloc_env.audit.verdicts import audit_counts
from alloc_env.scenarios.scenario import Audit
from experiments import audit_log
from experiments.logs.evidence import audit_by_period
from experiments.reports.audit_words import clearest_gap, seller_rows
from experiments.reports.groups import groups_csv


def orders(means, days=400, seed=0, **more):
    """Each seller's units are Poisson, as a lottery's are."""
    counts = np.random.default_rng(seed).poisson(list(means.values()), (days, len(means)))
    return as_log(counts, list(means)).assign(**more)


def as_log(counts, sellers):
    table = pd.DataFrame(counts, pd.RangeIndex(1, len(counts) + 1, name="period"), sellers)
    return table.melt(var_name="seller", value_name="units", ignore_index=False).query("units != 0")


MUGS, LAMPS = orders({"A": 15, "B": 15}, product="Mug"), orders({"B": 4, "C": 4}, seed=1, product="Lamp")


def test_pooling_accuses_a_platform_that_is_fair_within_each_product():
    log = pd.concat([MUGS, LAMPS, orders({"C": 2}, product="Rug")])
    pooled, within = audit_log(log), audit_log(log, within="product")
    assert pooled.verdict == "violation"
    assert "--within product" in pooled.advice[0]
    assert within.verdict == "inconclusive"
    assert list(within.sellers.index) == [("Lamp", "B"), ("Lamp", "C"), ("Mug", "A"), ("Mug", "B")]
    assert within.groups.verdict["Rug"] == "not audited"
    assert sum(one.settings.significance for one in within.audits.values()) == pytest.approx(0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_one_halved_seller_is_found_among_200_fair_products(seed):
    rng = np.random.default_rng(seed)
    means = rng.lognormal(-1, 1.2, 200).repeat(3)
    means[:3] = 3, 6, 6
    counts = rng.poisson(means, (400, 600))
    period, column = np.nonzero(counts)
    log = pd.DataFrame(
        {"period": period, "sku": column // 3, "seller": column % 3, "units": counts[counts > 0]}
    )
    assert list(audit_log(log, within="sku").groups.query("verdict == 'violation'").index) == ["0"]


def test_a_few_orders_accuse_nobody_and_clear_nobody():
    even = as_log(np.tile(np.arange(60) % 7 + 5, (2, 1)).T, ["A", "B"]).assign(product="Mug")
    rare = as_log(np.array([[1, 2]]), ["A", "B"]).assign(product="Vase")
    assert audit_log(even, within="product").verdict == "neutral"
    audit = audit_log(pd.concat([even, rare]), within="product")
    assert (audit.verdict, audit.groups.verdict["Vase"], audit.thin) == (*["inconclusive"] * 2, ["Vase"])


@pytest.mark.parametrize("tested", [True, False])
def test_the_table_of_groups_has_every_seller_and_figures_only_where_there_was_an_audit(tested):
    rare = as_log(np.array([[1, 2]]), ["A", "B"]).assign(product="Vase")
    log = pd.concat([MUGS if tested else MUGS.query("seller == 'A'"), rare])
    text = groups_csv(audit_log(log, within="product"))
    table = pd.read_csv(io.StringIO(text), index_col=["group", "seller"])
    assert table.units.to_dict() == log.groupby(["product", "seller"]).units.sum().to_dict()
    assert "nan" not in text
    if tested:
        np.testing.assert_allclose(table.share["Mug"], table.units["Mug"] / MUGS.units.sum())
        assert table.share["Vase"].isna().all()


def test_the_clearest_gap_is_the_surest_violation():
    audit = audit_log(orders({"A": 40, "B": 34, "C": 5, "D": 33}))
    assert clearest_gap(audit).startswith('"C" gets')


def test_batches_that_agree_by_chance_are_no_finding():
    """Of 24 single orders, A gets 16: a fair coin does that one time in 13."""
    counts = np.zeros((40, 2))
    counts[[start + day for start in (4, 13, 22, 31) for day in range(6)]] = [[1, 0], [1, 0], [0, 1]] * 8
    assert audit_counts(counts).verdict == "violation"
    log = pd.concat([as_log(counts, ["A", "B"]).assign(product="Pen"), orders({"C": 9}, 40, product="Rug")])
    assert audit_log(log, within="product").verdict == "inconclusive"
    share = audit_by_period(counts, Audit()).share
    assert share.high[0] - 16 / 24 == pytest.approx(3.0233 * np.sqrt(0.25 / 24), rel=1e-4)  # z at 0.01/8


def test_a_seller_without_orders_has_the_error_of_a_lottery():
    """Its count of 21 orders would be binomial, with a deviation of √(3/21) of its due."""
    counts = np.zeros((42, 4))
    counts[::2, :3] = np.tile(np.eye(3), (7, 1))
    gap = audit_by_period(counts, Audit()).share_gap
    assert gap.high[3] == pytest.approx(-1 + 3.2272 * np.sqrt(3 / 21), rel=1e-3)  # z at 0.01/16


@pytest.mark.parametrize("shares", [{"A": 1, "B": 1}, {"A": 6, "B": 3, "C": 1}])
def test_a_gap_in_sigma_that_rests_on_a_few_large_orders_is_no_finding(shares):
    """A fair lottery gives A all eight in one of 256 products, or one of 60."""
    noise = np.random.default_rng(0).normal(0, 3, (80, len(shares))).round()
    counts = 500 * np.array(list(shares.values())) + noise
    counts[[9, 18, 30, 37, 50, 61, 68, 76], 0] += 200
    log = as_log(counts, list(shares)).assign(product="Pen")
    assert audit_counts(counts).sigma_gap.low[0] > 0.8
    assert audit_log(log, within="product", shares=shares).verdict == "inconclusive"


def test_a_product_is_audited_for_the_time_that_it_was_sold():
    log = pd.concat([MUGS, LAMPS.query("101 <= period <= 250")])
    assert audit_log(log, within="product").groups.periods.to_dict() == {"Mug": 400, "Lamp": 150}


def test_a_seller_with_an_equal_share_of_noisier_orders_is_found_in_its_group():
    counts = 50 + np.random.default_rng(0).normal(0, [2, 2, 8], (400, 3)).round()
    audit = audit_log(as_log(counts, [*"ABC"]).assign(product="Mug"), within="product")
    assert {row.name: row.finding for row in seller_rows(audit.audits["Mug"])}["C"] == "σ too high"


def test_groups_of_one_seller_are_refused():
    with pytest.raises(InputError, match="nobody to compare"):
        audit_log(MUGS.assign(product=MUGS.seller), within="product")


TILTED = orders({"A": 60, "B": 30, "C": 10}, days=8000)


@pytest.mark.parametrize(
    "content",
    ["seller,share\nA,0.6\nb,0.3\nC,0.1\n", "Anteil;Händler\n60 %;A\n30 %;B\n10,0 %;C\n100 %;Summe\n"],
)
def test_a_lottery_by_agreed_shares_is_neutral(save, content):
    audit = audit_log(TILTED, shares=save(content))
    assert audit.verdict == "neutral"
    np.testing.assert_allclose(audit.sellers.agreed, [0.6, 0.3, 0.1])


def test_gaps_are_measured_from_the_agreed_shares():
    audit = audit_log(TILTED, shares={"A": 5, "B": 3, "C": 1, "D": 1})
    assert audit.verdict == "violation"
    np.testing.assert_allclose(audit.sellers.share_gap, [0.2, 0, 0, -1], atol=0.02)


@pytest.mark.parametrize(("noise", "verdict"), [(0, "neutral"), (12, "violation")])
def test_an_exact_split_is_fair_unless_the_small_seller_gets_the_noise(noise, verdict):
    rng = np.random.default_rng(0)
    counts = np.outer(rng.normal(400, 10, 300), [0.6, 0.2, 0.2])
    counts += np.outer(rng.normal(0, noise, 300), [0, 1, -1])
    assert audit_log(as_log(counts, [*"ABC"]), shares={"A": 3, "B": 1, "C": 1}).verdict == verdict


def test_each_group_may_have_its_own_shares():
    log = pd.concat([orders({"A": 30, "B": 10}, product="Mug"), LAMPS])
    shares = pd.DataFrame({"product": "Mug", "seller": ["A", "B"], "share": [75, 25]})
    assert audit_log(log, within="product").verdict == "violation"
    assert audit_log(log, within="product", shares=shares).verdict != "violation"


@pytest.mark.parametrize(
    ("rows", "message"),
    [("A,1\nC,1", 'no share to "B"'), ("A,1\nB,-1", "0 or more, in row 3"), ("A,1\nB,1\na,1", "two rows")],
)
def test_faulty_shares(save, rows, message):
    with pytest.raises(InputError, match=message):
        audit_log(MUGS, shares=save(f"seller,share\n{rows}\n"))


def test_top_leaves_out_a_long_tail():
    log = orders({f"tiny {n}": 0.05 for n in range(30)} | {"A": 300, "B": 300}, days=3000)
    assert "--top 2" in audit_log(log).advice[0]
    audit = audit_log(log, top=2)
    assert (audit.verdict, list(audit.counts)) == ("neutral", ["A", "B"])
    assert "2 largest of 32 sellers, who have 99.8% of the units" in " ".join(audit.reading.notes)


def test_top_counts_within_each_group():
    log = pd.concat([MUGS, LAMPS, orders({"A": 0.1}, product="Lamp")])
    assert list(audit_log(log, within="product", top=2).counts["Lamp"]) == ["B", "C"]


def test_a_seller_who_cancels_more_is_no_violation():
    log = MUGS.assign(status=np.where((MUGS.seller == "A") & (MUGS.units % 2 == 0), "Cancelled", "Paid"))
    audit = audit_log(log)
    assert audit.verdict == audit_log(MUGS).verdict != "violation"
    assert "as they were placed" in audit.advice[0]
    assert audit_log(log, where=["status!=Cancelled"]).verdict == "violation"


def test_cancelled_orders_do_not_excuse_uneven_routing():
    log = orders({"A": 60, "B": 20})
    log["status"] = np.where(np.arange(len(log)) % 7, "Paid", "Cancelled")
    audit = audit_log(log)
    assert (audit.verdict, audit.counts.sum().sum()) == ("violation", log.units[log.status == "Paid"].sum())


def test_every_finding_follows_from_the_interval_beside_it():
    audit, seen = audit_log(orders({str(n): 40 + n / 2 for n in range(40)}, days=3000)), set()
    for row in seller_rows(audit):
        low, high = (float(end.rstrip("%")) for end in row.gaps[0].interval.split(" to "))
        assert ("share too high" in row.finding, "share too low" in row.finding) == (low > 5, high < -5)
        seen.add(row.gaps[0].verdict)
    assert seen == {"neutral", "inconclusive", "violation"}
