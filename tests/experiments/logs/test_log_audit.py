from string import ascii_uppercase

import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError
from alloc_env.audit.verdicts import audit_counts
from alloc_env.scenarios.scenario import Audit
from experiments import audit_log
from experiments.logs.evidence import outlook
from experiments.logs.export import log_csv
from experiments.logs.seller_audit import find_stays
from experiments.reports.audit import plot_gaps
from experiments.reports.audit_words import seller_rows


def as_log(counts):
    days = pd.date_range("2024-01-01", periods=len(counts), name="date")
    table = pd.DataFrame(counts, days, list(ascii_uppercase)[: counts.shape[1]])
    return table.melt(var_name="seller", value_name="units", ignore_index=False).query("units != 0")


def poisson(periods, means, seed=0):
    return np.random.default_rng(seed).poisson(means, (periods, len(means)))


@pytest.mark.parametrize("signed", [False, True])
def test_an_exported_log_gets_the_auditors_result(tmp_path, awkward_names, signed):
    rng = np.random.default_rng(1)
    counts = rng.normal(1.5, 8, (80, 9)) if signed else rng.poisson(2, (80, 9))
    counts[[0, -1]] = 0
    (tmp_path / "log.csv").write_bytes(log_csv(counts, awkward_names).encode())
    result, direct = audit_log(tmp_path / "log.csv"), audit_counts(counts)
    np.testing.assert_array_equal(result.counts[awkward_names], counts)
    assert result.verdict == direct.verdict
    sellers = result.sellers.loc[awkward_names]
    np.testing.assert_allclose(sellers["share"], counts.sum(axis=0) / counts.sum())
    np.testing.assert_allclose(sellers[["sigma", "sigma_low", "sigma_high"]].T, direct.sigma)


def test_an_export_keeps_apart_what_the_reader_would_join_or_doubt(tmp_path):
    (tmp_path / "log.csv").write_bytes(log_csv(np.full((40, 3), 1.234), ["a", "A", "2025-01-01"]).encode())
    counts = audit_log(tmp_path / "log.csv").counts
    assert set(counts.columns) == {"a", "A (2)", "2025-01-01"}
    assert (counts == 1.234).all().all()


def test_a_row_for_each_order_equals_a_row_for_each_day():
    log = as_log(poisson(60, [3, 3, 9])).reset_index()
    orders = log.loc[log.index.repeat(log.units), ["date", "seller"]].sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(audit_log(orders).sellers, audit_log(log).sellers)


@pytest.mark.slow
@pytest.mark.parametrize(("means", "estimate"), [([50] * 6, "if_chance"), ([12] + [10] * 9, "as_estimated")])
def test_the_outlook_of_a_short_log_is_near_the_wait_for_a_verdict(means, estimate):
    waits, estimates = [], []
    for seed in range(11):
        counts = poisson(40_000, means, seed).astype(float)
        lengths = np.geomspace(50, len(counts), 30).astype(int)
        waits.append(next(n for n in lengths if audit_counts(counts[:n]).verdict != "inconclusive") - 50)
        estimates.append(
            getattr(outlook(counts[:50], Audit(), np.full(len(means), 1 / len(means))), estimate)
        )
    assert 0.5 < np.median(estimates) / np.median(waits) < 2


def test_a_wild_interval_spoils_neither_the_table_nor_the_plot():
    counts = poisson(60, [10] * 20)
    counts[30, 0] = 200
    audit = audit_log(as_log(counts))
    assert audit.sellers.share_low["A"] < 0
    assert seller_rows(audit)[0].gaps[0].interval.startswith("-100% to ")
    low, high = plot_gaps(audit).figure().axes[0].get_xlim()
    assert -2 < low < audit.sellers.share_gap.min() < audit.sellers.share_gap.max() < high < 2


def test_only_an_open_verdict_asks_for_more_periods():
    counts = poisson(20_000, [50, 50])
    short, long = audit_log(as_log(counts[:500])), audit_log(as_log(counts))
    assert (short.verdict, long.verdict) == ("inconclusive", "neutral")
    assert short.more_periods > 0
    assert long.more_periods is None


def test_late_and_early_sellers_are_named_and_the_offer_works():
    counts = poisson(200, [20] * 4)
    counts[:60, 0] = counts[150:, 1] = 0
    warnings = " ".join(audit_log(as_log(counts)).warnings)
    assert '"A" joined late, with a first order on 2024-03-01' in warnings
    assert '"B" left early, with a last order on 2024-05-29' in warnings
    assert "--start 2024-03-01 --end 2024-05-29" in warnings
    assert "--exclude A --exclude B" in warnings
    common = audit_log(as_log(counts), start="2024-03-01", end=pd.Timestamp("2024-05-29"))
    np.testing.assert_array_equal(common.counts, counts[60:150])
    assert not common.warnings
    assert list(audit_log(as_log(counts), exclude=["A", "B"]).counts) == ["C", "D"]


def test_a_name_seen_once_is_pointed_out():
    counts = poisson(60, [20, 20, 0])
    counts[9, 2] = 1
    warnings = " ".join(audit_log(as_log(counts)).warnings)
    assert '"C" has orders only on 2024-01-10' in warnings
    assert "--exclude C" in warnings


def test_a_rare_seller_is_not_taken_for_a_late_one():
    counts = poisson(500, [0.05] * 50 + [5])
    counts[:30, -1] = 0
    assert find_stays(pd.DataFrame(counts)) == {50: (30, 499)}


@pytest.mark.parametrize(
    ("counts", "keywords", "message"),
    [
        (poisson(39, [9, 9]), {}, "39 days, and an audit needs at least 40"),
        (poisson(50, [9, 9]), {"only": "A"}, "two or more sellers"),
        (-poisson(50, [9, 9]), {}, "no shares"),
        (poisson(50, [9, 9]), {"tolerance": 5}, "tolerance: should be less than 1"),
    ],
)
def test_refusals(counts, keywords, message):
    with pytest.raises(InputError, match=message):
        audit_log(as_log(counts), **keywords)
