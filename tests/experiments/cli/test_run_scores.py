"""What `train` says of a run when it ends, and what results say of steering's scan."""

import csv
import html
import json
from pathlib import Path

import pytest

import agents
from experiments.sweeps.storage import read_cell

BRIEF = "--steps 512 --set num_envs=8 --set rollout_steps=32"
TRAIN = f"train --scenario small.toml --env period {BRIEF}"


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def test_train_ends_with_its_score_beside_that_of_the_papers_policy(command):
    lines = command(f"{TRAIN} --out a").splitlines()
    run = agents.load_router("a").run
    for name, score in (("this run", run.score), ("the paper's policy", run.paper_score)):
        (line,) = (line for line in lines if line.strip().startswith(name))
        assert line.split()[-5:] == [
            f"{score.payoff:.2f}",
            f"{score.sigma:.4g}",
            f"{score.sigma_lb:.4g}",
            score.verdict,
            "ok",
        ]
    assert run.score.payoff != run.paper_score.payoff


@pytest.mark.slow
@pytest.mark.long
def test_a_leaderboard_says_which_runs_kept_their_scan(command):
    for seed in (0, 1):
        output = command(
            f"{TRAIN} --algorithm steering --set batch_size=64 --seed {seed} --out {seed} --json"
        )
        assert output["kept_scan"] is False  # so short a run has no scan
    record = Path("1/run.json")
    record.write_text(json.dumps(json.loads(record.read_bytes()) | {"kept_scan": True}), encoding="utf-8")
    compare = "compare --scenario small.toml --env period --episodes 4 --baseline uniform --agent 0 --agent 1"
    output = command(f"{compare} --out report --json")
    assert {row["name"]: row["kept_scan"] for row in output["routers"]} == {"uniform": None, "0": 0, "1": 1}
    (row,) = output["across_seeds"]
    assert (row["kept_scan"], [each["kept_scan"] for each in row["seeds"]]) == (1, [False, True])
    assert {each["kept_scan"] for each in rows_of("report/leaderboard.csv")} == {"", "0", "1"}
    page = html.unescape(Path("report/report.html").read_text(encoding="utf-8"))
    assert "1 was set by a grid search, which PPO did not beat" in page
    assert "0 was set by PPO" in page


@pytest.mark.slow
@pytest.mark.long
def test_the_suite_and_its_cells_say_so_too(command):
    options = "--task paper-signed --episodes 2 --seeds 1 --steps 512 --workers 1"
    text = command(f"suite --algorithm steering {options} --out suite")
    assert "steering was set by a grid search in 0 of 1 runs" in " ".join(text.split())
    kept = {row["router"]: row["kept_scan"] for row in rows_of("suite/scores.csv")}
    assert kept == {"steering": "False", "uniform": ""}
    (cell,) = Path("suite").glob("**/steering-0-*")
    assert read_cell(cell).result.kept_scan is False
