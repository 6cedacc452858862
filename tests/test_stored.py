"""What each release stored still opens whole. The samples in stored/ are never regenerated."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import agents
from alloc_env import Observation, load_scenario

VERSIONS = sorted(Path(__file__).with_name("stored").glob("v*"))

pytestmark = pytest.mark.parametrize("stored", VERSIONS, ids=lambda folder: folder.name)


def holds(loaded, written):
    """Whether every value that was written is in what was loaded."""
    if isinstance(written, dict):
        return all(key == "format_version" or holds(loaded[key], value) for key, value in written.items())
    if isinstance(written, list):
        return len(loaded) == len(written) and all(map(holds, loaded, written))
    return loaded == written


def test_a_scenario_file_keeps_every_value(stored):
    written = tomllib.loads((stored / "scenario.toml").read_text(encoding="utf-8"))
    assert holds(load_scenario(stored / "scenario.toml").model_dump(), written)


def test_run_folders_keep_their_record_and_act_as_they_did(stored):
    """`outputs.json` has what each router made of one observation, at seed 0, when it was stored."""
    outputs = json.loads((stored / "outputs.json").read_bytes())
    assert outputs
    for name, then in outputs.items():
        router, view = agents.load_router(stored / name, seed=0), Observation([then["observation"]])
        assert holds(router.run.model_dump(), json.loads((stored / name / "run.json").read_bytes()))
        now = router.preferences(view) if router.task.per_order else router.offsets(view)
        np.testing.assert_allclose(now[0], then["output"], rtol=1e-5, atol=1e-6)
