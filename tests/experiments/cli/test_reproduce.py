import json

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from experiments.cli import app
from experiments.reproduction import figures, paper


def run(*arguments):
    return CliRunner().invoke(app, ["reproduce", "--episodes", "8", *map(str, arguments)])


@pytest.mark.slow
def test_the_paper_reproduces_apart_from_its_misprints(tmp_path):
    result = run("--out", tmp_path / "new", "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["ok"]) == (0, True)

    values = report["values"]
    misprints = [value for value in values if value["status"] == "misprint"]
    assert all(value["status"] == "ok" for value in values if value["note"] is None)
    assert len({value["note"] for value in misprints}) == 7
    corrected = {(value["printed"], round(value["computed"], 2)) for value in misprints}
    assert corrected >= {
        (33, 33.96),
        (349.70, 349.84),
        (279.159337, 303.67),
        (13, 25),
        (95, 143),
        (2.5, 0.25),
    }
    assert 50 < sum(value["simulated"] is not None for value in values) <= 100  # the intervals' joint level

    optimum = next(value for value in values if value["quantity"] == "Optimal: platform payoff")
    assert optimum["simulated_ci"][0] < 372.45 < optimum["simulated_ci"][1]
    assert len(report["figures"]) == 5
    assert all(imread(path).std() > 0.02 for path in report["figures"])


@pytest.mark.slow
def test_a_mismatch_is_marked_and_exits_with_1(tmp_path, monkeypatch):
    monkeypatch.setitem(paper.OUTCOMES, "platform payoff", ("293.78", "372.54"))
    monkeypatch.setattr(paper, "SECTIONS", {"Outcomes": paper.outcomes})
    monkeypatch.setattr(figures, "figure_files", lambda runs, kind: [b""] * 5)
    result = run("--out", tmp_path)
    (marked,) = [line for line in result.stdout.splitlines() if "MISMATCH" in line]
    assert result.exit_code == 1
    assert "372.54" in marked
    assert "372.4515" in marked
    assert "Misprint 2: the text cuts σ_UB" in result.stdout


def test_bad_input_exits_with_2(tmp_path):
    (tmp_path / "file").touch()
    for arguments, cause in (
        (["--out", tmp_path / "file"], "file"),
        (["--out", tmp_path, "--seed", -1], "seed"),
    ):
        result = run(*arguments)
        assert result.exit_code == 2
        assert cause in result.stderr
