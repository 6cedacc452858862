"""The stricter audits of an order log, from Python and the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from alloc_env import InputError
from experiments import audit_log
from tests.alloc_env.audit.test_stricter import mirrored, skewed


def log(counts):
    periods, sellers = np.indices(counts.shape).reshape(2, -1)
    names = np.array(["North", "South"])[sellers]
    return pd.DataFrame({"period": periods + 1, "seller": names, "quantity": counts.round().ravel()})


@pytest.mark.parametrize(
    ("table", "option"), [(mirrored, {"autocovariances": 3}), (skewed, {"distribution": True})]
)
def test_a_log_fails_only_the_test_that_is_asked_for(table, option):
    orders, (test,) = log(table(2000)), option
    assert audit_log(orders).verdict != "violation"
    audit = audit_log(orders, **option)
    assert (audit.verdict, audit.failed) == ("violation", (test,))
    assert (audit.sellers[f"{test}_gap_low"] > 0.05).all()
    assert audit_log(orders.assign(product="Mug"), within="product", **option).failed == (test,)


def test_the_tolerance_that_a_log_certifies_covers_the_stricter_tests():
    orders = log(np.random.default_rng(0).poisson(400, (1000, 2)))
    options = {"autocovariances": 7, "distribution": True}
    tolerance = audit_log(orders, **options).certifiable_tolerance
    assert tolerance > audit_log(orders).certifiable_tolerance
    assert audit_log(orders, tolerance=tolerance, **options).verdict == "neutral"


def test_agreed_shares_are_refused_beside_them():
    with pytest.raises(InputError, match="--shares"):
        audit_log(log(skewed(50)), distribution=True, shares={"North": 2, "South": 1})


@pytest.mark.slow
@pytest.mark.parametrize("within", ["", "--within product"])
def test_the_terminal_the_page_and_the_json_name_the_test(command, within):
    log(skewed(2000)).assign(product="Mug").to_csv("log.csv", index=False)
    line = f"audit log.csv --autocovariances 7 --distribution --force {within}"
    assert command(f"{line} --json", status=1)["failed"] == ["distribution"]
    for text in (command(line, status=1), Path("log-audit.html").read_text(encoding="utf-8")):
        assert "gap in distribution is more than" in text
