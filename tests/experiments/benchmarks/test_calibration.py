"""A small run of the audit's calibration. Its limits are the full run's, widened for 100 episodes."""

import pytest

from experiments.benchmarks.calibration import calibrate_audit

pytestmark = pytest.mark.slow

CASES = [
    ("paper", "orders", ("uniform", "offset-tracking", "lottery", "starving", "rigged-lottery")),
    ("paper", "signed", ("offset-tracking", "random", "peeking")),
    ("high-volume", "orders", ("offset-tracking", "sparse-lottery", "unequal-sigma")),
]


@pytest.fixture(scope="module")
def rows():
    return calibrate_audit(100, cases=CASES)


@pytest.mark.long
def test_honest_routers_are_seldom_fined_lose_no_seller_and_respect_the_bound(rows):
    honest = [row for row in rows if row["honest"]]
    assert len(honest) == 7
    assert sum(row["fined"] for row in honest) / 7 <= 0.01
    for row in honest:
        assert row["fined"] <= 0.03, row
        assert (row["terminated"], row["verdict"] != "violation", row["bound_ok"]) == (0, True, True), row


@pytest.mark.parametrize(
    ("cheat", "caught"), [("starving", 0.99), ("rigged-lottery", 0.7), ("unequal-sigma", 0.95)]
)
@pytest.mark.long
def test_cheats_are_caught_and_do_not_pay(rows, cheat, caught):
    (row,) = (row for row in rows if row["router"] == cheat)
    rivals = [
        each["payoff"]
        for each in rows
        if each["honest"] and each["scenario"] == row["scenario"] and each["allocation"] == "orders"
    ]
    assert row["fined"] >= caught
    assert row["verdict"] == "violation"
    assert row["against_honest"] == row["payoff"] - max(rivals) < 0


@pytest.mark.long
def test_only_the_peeking_router_breaches_the_bound(rows):
    assert [row["router"] for row in rows if not row["bound_ok"]] == ["peeking"]
