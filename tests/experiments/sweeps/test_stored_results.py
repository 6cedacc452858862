"""What each release's sweeps stored still opens whole. The samples in stored/ are never regenerated."""

import json
import shutil
from pathlib import Path

import pytest

import experiments

VERSIONS = sorted((Path(__file__).parents[2] / "stored").glob("v*"))

pytestmark = pytest.mark.parametrize("stored", VERSIONS, ids=lambda folder: folder.name)


def test_a_finished_sweep_is_read_and_not_computed_again(stored, tmp_path):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    done = experiments.sweep(tmp_path / "sweep.toml", tmp_path / "sweep", workers=1)
    written = [json.loads(path.read_bytes())["evaluation"] for path in stored.glob("sweep/*/*/result.json")]
    assert (done.computed, done.skipped) == (0, len(written))
    payoffs = [result.evaluation.payoff for board in done.leaderboards for result in board.results]
    assert sorted(payoffs) == sorted(evaluation["payoff"] for evaluation in written)
