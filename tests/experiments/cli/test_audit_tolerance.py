"""An inconclusive audit names the tolerance at which the same log is neutral."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from experiments import audit_log
from experiments.cli.audit_output import summary
from experiments.reports.audit_words import verdict_sentences
from experiments.reports.groups import group_sentences


def log(days=300, orders=9000):
    rng = np.random.default_rng(0)
    columns = {"date": pd.date_range("2025-01-01", periods=days), "seller": [*"abc"], "product": [*"xy"]}
    return pd.DataFrame({name: rng.choice(values, orders) for name, values in columns.items()})


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"within": "product"}, {"shares": {"a": 34, "b": 33, "c": 32}}])
def test_it_is_the_least_tolerance_that_gives_neutral(options):
    tolerance = summary(audit_log(log(), **options))["certifiable_tolerance"]
    certified = summary(audit_log(log(), tolerance=tolerance, **options))
    assert (certified["verdict"], certified["certifiable_tolerance"]) == ("neutral", None)
    assert audit_log(log(), tolerance=tolerance - 0.001, **options).verdict == "inconclusive"


@pytest.mark.slow
def test_the_terminal_the_page_and_the_json_agree(command):
    log().to_csv("log.csv", index=False)
    tolerance = command("audit log.csv --json")["certifiable_tolerance"]
    sentence = f"can certify ±{100 * tolerance:g}%: with --tolerance {tolerance} the verdict is neutral"
    assert sentence in command("audit log.csv --force")
    assert sentence in re.sub("<[^>]*>", "", Path("log-audit.html").read_text(encoding="utf-8"))


def test_a_log_may_certify_nothing():
    audit = audit_log(log(days=45, orders=40))
    assert summary(audit)["certifiable_tolerance"] is None
    assert "The log can certify no tolerance below ±100%." in verdict_sentences(audit)


def test_a_thin_group_leaves_a_tolerance_for_the_others_alone():
    audit = audit_log(pd.concat([log(), log(orders=8).assign(product="rare")]), within="product")
    assert audit.certifiable_tolerance is None
    assert "% for the 2 groups tested" in " ".join(group_sentences(audit))
