"""What release 1.1 gave and stored, at commit 5e4bf7e. The samples are never regenerated."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec

import agents
import experiments
from alloc_env import Observation, load_scenario
from alloc_env.wrappers import as_router
from experiments.scoring.play.sb3_models import load_model
from tests import golden
from tests.test_stored import holds

STORED = Path(__file__).with_name("stored") / "release-1.1"
OUTPUTS = json.loads((STORED / "outputs.json").read_bytes())
SMALL = load_scenario(STORED / "small.toml")
SETTINGS = {
    "ppo": {"steps": 1024, "num_envs": 8, "rollout_steps": 32, "batch_size": 128, "hidden": 4},
    "search": {"algorithm": "search", "steps": 16000, "population": 4, "candidate_episodes": 2},
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), golden.CASES)
def test_a_built_in_scenario_plays_as_it_did(name, kind):
    golden.check(name, kind)


@pytest.mark.parametrize("state", ["finished", "interrupted"])
@pytest.mark.parametrize("learner", SETTINGS)
def test_a_run_folder_keeps_its_record_and_acts_as_it_did(learner, state):
    folder, then = STORED / f"{learner}-{state}", OUTPUTS[f"{learner}-{state}"]
    router = agents.load_router(folder, seed=0)
    assert holds(router.run.model_dump(), json.loads((folder / "run.json").read_bytes()))
    assert router.run.complete == (state == "finished")
    now = router.preferences(Observation([then["observation"]]))[0]
    np.testing.assert_allclose(now, then["output"], rtol=1e-5, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("learner", SETTINGS)
def test_an_interrupted_run_goes_on_from_where_it_was(learner, tmp_path):
    folder = shutil.copytree(STORED / f"{learner}-interrupted", tmp_path / "run")
    before, settings, done = agents.load_router(folder).run, agents.TrainingSettings(**SETTINGS[learner]), []
    run = agents.train(SMALL, settings=settings, seed=1, out=folder, progress=lambda _, f: done.append(f)).run
    assert run.complete
    assert run.curve[: len(before.curve)] == before.curve
    assert min(done) >= 0.5


@pytest.mark.parametrize("name", ["plain", "for-learning", "shared-network"])
def test_a_saved_model_has_its_network_and_statistics(name):
    """The shared network's file names this project's classes in its pickles."""
    then, statistics = OUTPUTS[f"{name}.zip"], STORED / f"{name}.pkl"
    inputs = np.float32([then["observation"]])
    if statistics.exists():
        model = load_model(STORED / f"{name}.zip", statistics)
        inputs = model.get_vec_normalize_env().normalize_obs(inputs)
        router = as_router(model, SMALL) if name == "for-learning" else model
        scored_by_1_2 = {"plain": 123.44347, "for-learning": 123.56027}  # an even split earns 121.7
        payoff = experiments.evaluate(router, SMALL, episodes=2).payoff
        assert payoff == pytest.approx(scored_by_1_2[name], abs=0.15)  # versions of torch sample otherwise
    else:
        model = load_model(STORED / f"{name}.zip")
    chances = model.policy.get_distribution(torch.tensor(inputs)).distribution.probs[0]
    np.testing.assert_allclose(chances.detach(), then["output"], rtol=1e-5)


def test_a_stored_spec_makes_the_same_wrapped_environment():
    then = json.loads((STORED / "spec.json").read_bytes())
    env = gym.make(EnvSpec.from_json(then["spec"]))
    env.reset(seed=0)
    steps = [env.step(np.float32(golden.scattered(step, 4))) for step in range(30)]
    np.testing.assert_allclose(steps[-1][0], then["features"], rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose([step[1] for step in steps], then["rewards"], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(("folder", "count"), [("sweep", 3), ("suite", 6)])
def test_every_cell_opens_whole(folder, count):
    paths = sorted(STORED.glob(f"{folder}/*/*/result.json"))
    assert len(paths) == count
    for path in paths:
        written, cell = json.loads(path.read_bytes()), experiments.read_cell(path.parent)
        assert cell.inputs == written["inputs"]
        for key, value in written["evaluation"].items():
            np.testing.assert_array_equal(getattr(cell.result.evaluation, key), value)


@pytest.mark.slow
def test_a_sweep_goes_on_in_its_folder_without_training_again(tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.sweeps.cells.train", None)
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    done = experiments.sweep(STORED / "sweep.toml", folder, workers=1)
    assert (done.failures, done.computed + done.skipped) == ([], 3)
    for path in STORED.glob("sweep/*/*/*"):
        assert (tmp_path / path.relative_to(STORED)).read_bytes() == path.read_bytes()
