import csv
import html
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from alloc_env import load_scenario, save_scenario
from alloc_env.support.text import unguard_cell
from experiments.benchmarks.large_log import audit_cost
from experiments.cli import app
from experiments.logs.export import log_csv

UNITS = np.random.default_rng(0).poisson(30, 70)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"day": pd.date_range("2025-01-01", periods=70), "sold": UNITS}).to_csv(
        "sales.csv", index=False
    )


def run(command):
    return CliRunner().invoke(app, command, catch_exceptions=False)


@pytest.mark.slow
def test_fit_writes_a_scenario_and_a_plot():
    result = run("fit sales.csv --json")
    summary, demand = json.loads(result.stdout), load_scenario("sales.toml").demand
    assert (result.exit_code, summary["periods"]) == (0, 70)
    assert summary["mean"] == pytest.approx(UNITS.mean(), rel=1e-5)
    assert [summary[key] for key in ("sigma", "ar", "ma")] == [demand.sigma, list(demand.ar), list(demand.ma)]
    assert "70 rows used" in result.stderr
    assert "Every cost is a placeholder" in result.stderr
    assert Path("sales-fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_a_replayed_history_has_no_ceiling_in_solve_or_on_a_leaderboard(small):
    run("fit sales.csv --replay --order 0 0")
    solved = json.loads(run("solve --scenario sales.toml --json").stdout)
    assert (solved["order_ceiling"], "replayed" in solved["no_ceiling_because"]) == (None, True)
    save_scenario(small.replace(demand=load_scenario("sales.toml").demand.model_dump()), "short.toml")
    compared = run("compare --scenario short.toml --env period --episodes 2 --json")
    assert json.loads(compared.stdout)["ceiling"] is None
    assert solved["no_ceiling_because"] in " ".join(json.loads(compared.stdout)["notes"])


@pytest.mark.slow
def test_fit_replaces_a_scenario_only_when_asked():
    Path("sales.toml").write_text("# mine")
    fit = "fit sales.csv --order 0 0 --period day"
    assert "Wrote sales-2.toml" in run(fit).stdout
    refused = run(f"{fit} --out sales.toml")
    assert (refused.exit_code, Path("sales.toml").read_text()) == (2, "# mine")
    assert "--force" in refused.stderr
    assert run(f"{fit} --out sales.toml --force").exit_code == 0
    assert load_scenario("sales.toml") == load_scenario("sales-2.toml")


@pytest.mark.slow
def test_fit_keeps_a_picture_and_an_input_that_have_its_names():
    Path("sales.csv").rename("sales.toml")
    Path("sales-2-fit.png").write_text("mine")
    assert "Wrote sales-3.toml and sales-3-fit.png" in run("fit sales.toml --order 0 0").stdout
    assert Path("sales-2-fit.png").read_text() == "mine"
    assert "Wrote sales-2.toml" in run("fit sales.toml --order 0 0 --force").stdout
    assert Path("sales.toml").read_text().startswith("day,sold")


@pytest.mark.slow
def test_audit_replaces_a_file_only_when_asked():
    Path("log.csv").write_bytes(log_csv(np.column_stack([UNITS, UNITS]), ["a", "b"]).encode())
    Path("log-audit.html").write_text("mine")
    for _ in range(2):  # the same report needs no third name
        assert "Wrote log-audit-2.html" in run("audit log.csv").stdout
    refused = run("audit log.csv --out log-audit.html")
    assert (refused.exit_code, Path("log-audit.html").read_text()) == (2, "mine")
    assert run("audit log.csv --out log-audit.html --force").exit_code == 0
    assert Path("log-audit.html").read_bytes() == Path("log-audit-2.html").read_bytes()


@pytest.mark.slow
def test_audit_of_a_violation_shows_names_as_text(awkward_names):
    Path("log.csv").write_bytes(
        log_csv(np.random.default_rng(0).poisson([60] + [10] * 8, (100, 9)), awkward_names).encode()
    )
    result = run("audit log.csv")
    page = Path("log-audit.html").read_text(encoding="utf-8")
    assert result.exit_code == 1
    assert "Verdict: violation" in result.stdout
    assert "<script" not in page
    for name in awkward_names:
        assert name in result.stdout
        assert f"<td>{name}</td>" in html.unescape(page)


def test_audit_within_groups_shows_names_as_text(awkward_names):
    sellers = {"=1+1": 3 * UNITS, "<script>": UNITS}
    rows = [
        (day, group, seller, units if group == awkward_names[0] else UNITS[day], "paid")
        for group in awkward_names
        for seller, series in sellers.items()
        for day, units in enumerate(series)
    ]
    pd.DataFrame(rows, columns=["period", "<i>", "seller", "qty", "status"]).to_parquet("log.parquet")
    result = run("audit log.parquet --within <i> --where status=paid --where status!=void --top 5 --json")
    summary, page = json.loads(result.stdout), Path("log-audit.html").read_text(encoding="utf-8")
    assert (result.exit_code, summary["groups"][0]["name"]) == (1, awkward_names[0])
    assert "<script" not in page
    assert "<i>" not in page
    for name in map(unguard_cell, awkward_names):
        assert name in result.stderr
        assert f"<td>{name}</td>" in html.unescape(page)
    with Path(summary["table"]).open(encoding="utf-8-sig", newline="") as file:
        table = list(csv.DictReader(file))
    assert {row["seller"] for row in table} == {"'=1+1", "<script>"}
    assert {"'=1+1", "'-a", "007"} < {row["group"] for row in table}


@pytest.mark.slow
def test_the_report_names_the_late_sellers_that_the_terminal_leaves_out():
    counts = np.tile(UNITS, (10, 1)).T
    counts[:20, 1:] = 0
    Path("log.csv").write_bytes(log_csv(counts, list("abcdefghij")).encode())
    shown = run("audit log.csv").stdout
    assert shown.count("joined late") == 6
    assert "The report names 3 more" in shown
    assert "--start 21" in shown
    assert Path("log-audit.html").read_text(encoding="utf-8").count("joined late") == 9


@pytest.mark.slow
@pytest.mark.parametrize(("apart", "verdict"), [(0, "neutral"), (1, "inconclusive")])
def test_audit_as_json(apart, verdict):
    counts = np.column_stack([UNITS, np.roll(UNITS, 20 * apart)])
    Path("log.csv").write_bytes(log_csv(counts, ["a", "b"]).encode())
    result = run("audit log.csv --date period --seller SELLER --quantity 3 --out reports/a.html --json")
    summary = json.loads(result.stdout)
    assert (result.exit_code, summary["verdict"], summary["periods"]) == (0, verdict, 70)
    assert [(one["name"], one["share"]) for one in summary["sellers"]] == [("a", 0.5), ("b", 0.5)]
    assert ("more periods" in Path("reports/a.html").read_text(encoding="utf-8")) == bool(apart)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit missing.csv", "missing.csv: cannot read"),
        ("audit .", "cannot read"),
        ("audit sales.csv", "name it with --seller"),
        ("fit sales.csv --order 0 0 --out sales.csv --force", "is being read"),
        ("fit sales.csv --order 0 0 --out .", "is a folder"),
        ("fit sales.csv --order 0 0 --out sales.csv/a.toml", "cannot write into sales.csv"),
        ("fit sales.csv --period week", "9 weeks"),
        ("fit sales.csv --quantity day --quantity sold", '--quantity takes one name, and got "day", "sold"'),
        ("audit sales.csv --wide --seller sold", "--wide or --seller, not both"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, message):
    result = run(command)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert [path.name for path in Path().iterdir()] == ["sales.csv"]


@pytest.mark.slow
@pytest.mark.long
def test_the_benchmark_audits_every_row_that_it_writes(tmp_path):
    cost = audit_cost(tmp_path / "orders.csv", 2000)
    log = pd.read_csv(tmp_path / "orders.csv")
    assert (cost["rows"], cost["sellers"]) == (len(log), log.seller.nunique())
    assert not cost["peak_mb"] < 20  # NaN on Windows
