"""What each release's sweeps stored still opens whole. The samples in stored/ are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import agents
from alloc_env import InputError
from experiments import evaluate, read_cell, sweep
from experiments.sweeps import cells
from experiments.sweeps.plan import read_cells
from experiments.sweeps.upgrade import _earlier_folder

STORED = Path(__file__).parents[2] / "stored"
RESULTS = sorted(STORED.glob("*/sweep/*/*/result.json"))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.parent.name)
def test_a_cell_opens_whole(path):
    written, cell = json.loads(path.read_bytes()), read_cell(path.parent)
    assert (cell.format_version, cell.inputs) == (written["format_version"], written["inputs"])
    assert (cell.result.seed, [*map(list, cell.result.curve)]) == (written["seed"], written["curve"])
    for name, value in written["evaluation"].items():
        np.testing.assert_array_equal(getattr(cell.result.evaluation, name), value)


def test_a_sweep_with_the_present_score_is_not_computed_again(tmp_path):
    shutil.copytree(STORED / "sweep-v3", tmp_path, dirs_exist_ok=True)
    done = sweep(tmp_path / "sweep.toml", tmp_path / "sweep", workers=1)
    assert (done.computed, done.skipped) == (0, 2)


def test_a_sweep_of_the_first_release_keeps_its_training_and_its_files_but_not_its_scores(
    tmp_path, monkeypatch
):
    shutil.copytree(STORED / "v1", tmp_path, dirs_exist_ok=True)
    monkeypatch.delattr(cells, "train")
    done = sweep(tmp_path / "sweep.toml", tmp_path / "sweep", workers=1)
    assert (done.computed, done.skipped, done.failures) == (4, 0, [])
    assert contents(STORED / "v1").items() <= contents(tmp_path).items()
    board, old = done.leaderboards[0], STORED / "v1/sweep/stored-order/tiny-3-a7e019afd8"
    now = evaluate(agents.load_router(old), board.task.scenario, episodes=2, seed=1).payoff
    assert board["tiny"].payoff == now != read_cell(old).result.evaluation.payoff
    assert "earlier alloc-env scored 2 cells here by other rules" in board.notes[0]
    assert "only scored again: tiny (seed 3)" in board.notes[1]
    again = sweep(tmp_path / "sweep.toml", tmp_path / "sweep", workers=1)
    assert (again.computed, again.leaderboards[0].notes) == (0, board.notes)


@pytest.mark.parametrize(
    "folder",
    ["paper-order/ppo-0-efe3ff346b", "high-volume-order/ppo-0-fe19b71230", "odd-period/ppo-0-615bb1991f"],
)
def test_default_training_is_found_under_the_name_that_the_first_release_gave_it(tmp_path, folder):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / "result.json").touch()
    scenarios = '["paper", "high-volume", { scenario = "odd", env = "period" }]'
    (tmp_path / "plan.toml").write_text(f'scenarios = {scenarios}\nrouters = ["ppo"]')
    assert {_earlier_folder(cell, tmp_path) for cell in read_cells(tmp_path / "plan.toml")} == {
        None,
        tmp_path / folder,
    }


def test_a_newer_cell_and_a_folder_that_is_none_are_named(tmp_path):
    with pytest.raises(InputError, match="not a finished cell"):
        read_cell(tmp_path)
    (tmp_path / "result.json").write_text('{"format_version": 4}')
    with pytest.raises(InputError, match="upgrade alloc-env"):
        read_cell(tmp_path)
