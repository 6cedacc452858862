"""What each release stored still opens whole. The samples in stored/ are never regenerated."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import agents
import experiments
from alloc_env import Observation, load_scenario

VERSIONS = sorted(Path(__file__).with_name("stored").glob("v*"))

each_version = pytest.mark.parametrize("stored", VERSIONS, ids=lambda folder: folder.name)


def holds(loaded, written):
    """Whether every value that was written is in what was loaded."""
    if isinstance(written, dict):
        return all(key == "format_version" or holds(loaded[key], value) for key, value in written.items())
    if isinstance(written, list):
        return len(loaded) == len(written) and all(map(holds, loaded, written))
    return loaded == written


@each_version
def test_a_scenario_file_keeps_every_value(stored):
    written = tomllib.loads((stored / "scenario.toml").read_text(encoding="utf-8"))
    assert holds(load_scenario(stored / "scenario.toml").model_dump(), written)


@each_version
def test_run_folders_keep_their_record_and_act_as_they_did(stored):
    """`outputs.json` has what each router made of one observation, at seed 0, when it was stored."""
    outputs = json.loads((stored / "outputs.json").read_bytes())
    assert outputs
    for name, then in outputs.items():
        router, view = agents.load_router(stored / name, seed=0), Observation([then["observation"]])
        assert holds(router.run.model_dump(), json.loads((stored / name / "run.json").read_bytes()))
        now = router.preferences(view) if router.task.per_order else router.offsets(view)
        np.testing.assert_allclose(now[0], then["output"], rtol=1e-5, atol=1e-4)  # of float32


def test_the_signed_router_that_the_first_release_shipped_still_scores():
    """That release reported 366.7, where the uniform split earns 293.7 and the ceiling is 372.5."""
    router = agents.load_router(VERSIONS[0] / "paper-signed")
    result = experiments.evaluate(router, "paper", env="period", allocation="signed", episodes=16)
    assert result.payoff == pytest.approx(366.7, abs=3)
    assert result.unranked_because is None


def test_a_stored_run_gives_its_model_the_scales_that_it_was_trained_with():
    """Its sellers stock to a fractile, for which training now takes other scales."""
    (folder,) = VERSIONS[0].glob("sweep/stored-order/tiny-*")
    router = agents.load_router(folder)
    assert router.model.env.unwrapped.scales._asdict() == router.run.normalisation.scales
