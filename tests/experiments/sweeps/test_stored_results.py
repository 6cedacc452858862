"""What each release's sweeps stored still opens whole. The samples in stored/ are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from alloc_env import InputError
from experiments import read_cell, sweep

STORED = Path(__file__).parents[2] / "stored"
RESULTS = sorted([*STORED.glob("*/sweep/*/*/result.json"), *STORED.glob("release-1.2/suite/*/*/result.json")])


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.parent.name)
def test_a_cell_opens_whole(path):
    written, cell = json.loads(path.read_bytes()), read_cell(path.parent)
    assert (cell.format_version, cell.inputs) == (written["format_version"], written["inputs"])
    assert (cell.result.seed, [*map(list, cell.result.curve)]) == (written["seed"], written["curve"])
    for name, value in written["evaluation"].items():
        np.testing.assert_array_equal(getattr(cell.result.evaluation, name), value)


@pytest.mark.parametrize(
    ("sample", "count"), [("sweep-v3", 2), pytest.param("v1", 4, marks=pytest.mark.slow)]
)
def test_a_sweep_of_an_earlier_release_keeps_its_files_but_not_its_scores(tmp_path, sample, count):
    shutil.copytree(STORED / sample, tmp_path, dirs_exist_ok=True)
    done = sweep(tmp_path / "sweep.toml", tmp_path / "sweep", workers=1)
    assert (done.computed, done.skipped, done.failures) == (count, 0, [])
    assert contents(STORED / sample).items() <= contents(tmp_path).items()


def test_a_newer_cell_and_a_folder_that_is_none_are_named(tmp_path):
    with pytest.raises(InputError, match="not a finished cell"):
        read_cell(tmp_path)
    (tmp_path / "result.json").write_text('{"format_version": 5}')
    with pytest.raises(InputError, match="upgrade alloc-env"):
        read_cell(tmp_path)
