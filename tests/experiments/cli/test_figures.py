"""Every figure of a report is a file too, if that is asked for."""

from pathlib import Path

import pandas as pd
import pytest
from matplotlib.axes import Axes

from alloc_env import InputError
from experiments.reports.page import Figures, Plot

BEGINS = {"pdf": b"%PDF-", "svg": b"<?xml", "png": b"\x89PNG"}
COMPARE = "compare --scenario small.toml --episodes 2 --baseline uniform --json --out report"


def check(output, kind):
    page = Path(output["report"]).read_text(encoding="utf-8")
    assert len(set(output["figures"])) == page.count("<figure") > 0
    for path in map(Path, output["figures"]):
        assert path.suffix == f".{kind}"
        assert path.read_bytes().startswith(BEGINS[kind])


@pytest.mark.parametrize("kind", BEGINS)
def test_names_stay_in_the_folder_and_apart_and_one_figure_gives_one_file(kind):
    figures = Figures(kind)
    for name in ("../a b", "A/B", "a_b-2"):
        figures.embed(Plot([Axes.set_axis_off], 1), "", "sellers", name)
    assert list(figures.files) == [f"figure-sellers-{name}.{kind}" for name in ("a_b", "A_B-2", "a_b-2-2")]
    (content,) = set(figures.files.values())
    assert content.startswith(BEGINS[kind])
    assert b"Date" not in content


def test_another_kind_is_refused():
    with pytest.raises(InputError, match="'pdf', 'svg' or 'png'"):
        Figures("eps")


@pytest.mark.slow
@pytest.mark.long
def test_compare_writes_them_also_for_a_result_whose_figure_is_cached(command):
    assert command(COMPARE)["figures"] == []
    check(command(f"{COMPARE} --figures pdf --vary audit.fine=1,2"), "pdf")
    Path("report/figure-payoff.svg").write_text("mine")
    assert "would be lost" in command(f"{COMPARE} --figures svg", status=2)
    assert Path("report/figure-payoff.svg").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.long
def test_so_do_sweep_audit_and_fit(command):
    markets = '["small.toml", {scenario = "small.toml", env = "period"}]'
    Path("sweep.toml").write_text(f'scenarios = {markets}\nrouters = ["uniform"]\nepisodes = 2')
    check(command("sweep sweep.toml --workers 1 --figures png --json"), "png")
    days = pd.date_range("2025-01-01", periods=80).repeat(2)
    log = pd.DataFrame({"date": days, "seller": ["a", "b"] * 80, "quantity": [k * k % 7 for k in range(160)]})
    log.to_csv("log.csv", index=False)
    check(command("audit log.csv --tolerance 0.9 --figures svg --json"), "svg")
    plot = Path(command("fit log.csv --figures pdf --json")["plot"])
    assert (plot.name, plot.read_bytes()[:5]) == ("log-fit.pdf", BEGINS["pdf"])
