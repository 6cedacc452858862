"""Runs and Stable-Baselines3 checkpoints that releases stored. The samples are never regenerated."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

import agents
import baselines
from agents import checkpoints
from agents.neural.policies import SharedOrderPolicy
from agents.runs import Score, ScoreHistory
from alloc_env import InputError, load_scenario
from baselines.sellers import MinMax
from experiments.scoring.play.sb3_models import load_model
from tests.test_stored import holds

STORED = Path(__file__).parents[1] / "stored"
RUNS = STORED / "release-1.2" / "runs"
OUTPUTS = json.loads((RUNS / "outputs.json").read_bytes())
SCHEDULES = {"learning_rate": 0.0, "lr_schedule": None}  # bytecode, which only its own Python can load
FOLDERS = [name for name in OUTPUTS if not name.endswith(".zip")]


def last_actions(router):
    task = router.task
    env = gym.make(f"AllocEnv/{task.env.title()}Routing-v0", scenario=task.scenario)
    observation, _ = env.reset(seed=0)
    state = None
    actions = []
    for _ in range(150 if task.per_order else 45):
        action, state = router.predict(observation, state)
        observation = env.step(action)[0]
        actions.append(action)
    return actions[-60:] if task.per_order else actions[-6:]


@pytest.mark.parametrize("name", FOLDERS)
def test_a_run_keeps_its_record_and_acts_as_it_did(name):
    router = agents.load_router(RUNS / name, seed=0)
    assert holds(router.run.model_dump(mode="json"), json.loads((RUNS / name / "run.json").read_bytes()))
    assert router.run.complete == name.endswith("-finished")
    np.testing.assert_allclose(last_actions(router), OUTPUTS[name]["actions"], rtol=1e-4, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in FOLDERS if name.endswith("-interrupted")])
def test_an_interrupted_run_goes_on_from_where_it_was(name, tmp_path):
    folder = shutil.copytree(RUNS / name, tmp_path / "run")
    before = agents.load_router(folder).run
    reported = []
    agents.train(
        before.scenario,
        env=before.env,
        seed=before.seed,
        settings=before.settings,
        out=folder,
        progress=lambda _, done: reported.append(done),
    )
    after = agents.load_router(folder).run
    assert after.complete
    assert after.curve[: len(before.curve)] == before.curve
    assert min(reported) >= 0.5
    assert len(list(folder.iterdir())) == 3


@pytest.mark.long
def test_a_run_against_a_best_response_resumes_with_one_and_with_no_other_sellers(tmp_path):
    """Its record names the class as release 1.2 did, with the digest of that release's file."""
    folder = shutil.copytree(RUNS / "against-best-response", tmp_path / "run")
    before = agents.load_router(folder).run
    market = load_scenario("paper").replace(episode={"periods": 40})
    options = {"env": "period", "settings": before.settings, "out": folder}
    with pytest.raises(InputError, match="differs in scenario"):
        agents.train(market, sellers=MinMax(), **options)
    router = baselines.Uniform(market, env="period")
    sellers = agents.answer(router, market, env="period", episodes=4, steps=2)
    after = agents.train(market, sellers=sellers, **options).run
    assert not before.complete
    assert after.complete
    assert after.curve[: len(before.curve)] == before.curve != []


@pytest.mark.parametrize("name", ["v1/paper-signed", "v2/search", "release-1.1/ppo-finished", "v3/steering"])
def test_a_run_of_any_release_can_be_overwritten(name, small, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "run")
    settings = agents.TrainingSettings(algorithm="search", steps=1, population=4)
    agents.train(small, env="period", settings=settings, out=folder, overwrite=True)
    assert agents.load_router(folder).run.scenario == small
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [("ppo-order", PPO), ("ppo-period", PPO), ("ppo-masked", MaskablePPO), ("dqn", DQN)],
)
def test_a_users_checkpoint_has_its_network(name, algorithm):
    path = RUNS / f"{name}.zip"
    for model in (load_model(path), algorithm.load(path, custom_objects=SCHEDULES)):
        shape = model.observation_space.shape
        inputs = torch.arange(int(np.prod(shape))).sin().reshape(1, *shape)
        actor = model.q_net if algorithm is DQN else model.policy.mlp_extractor.forward_actor
        np.testing.assert_allclose(actor(inputs)[0].detach(), OUTPUTS[path.name]["output"], atol=1e-5)


def test_the_upgrade_step_opens_a_checkpoint_of_release_1_1_as_the_loader_does():
    path = STORED / "release-1.1" / "shared-network.zip"
    model = PPO.load(path, custom_objects=SCHEDULES | {"policy_class": SharedOrderPolicy})
    torch.testing.assert_close(model.policy.state_dict(), load_model(path).policy.state_dict())


def test_a_stored_best_checkpoint_is_the_one_that_its_run_can_end_on(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "v4" / "ppo-interrupted", tmp_path / "run")
    before = agents.load_router(folder)
    monkeypatch.setattr(checkpoints, "score_of", lambda *given: Score(steps=given[-1], episodes=1, payoff=0))
    after = agents.train(before.run.scenario, env="period", settings=before.run.settings, out=folder)
    assert after.run.score == max(before.run.scores, key=lambda score: score.payoff)
    np.testing.assert_equal(after.weights, {key: before.weights[f"best.{key}"] for key in after.weights})


@pytest.mark.slow
def test_a_stored_evolution_goes_on_from_its_checkpoint(tmp_path):
    folder = shutil.copytree(STORED / "v4" / "evolution-interrupted", tmp_path / "run")
    before = agents.load_router(folder).run
    after = agents.train(before.scenario, env="period", settings=before.settings, out=folder).run
    assert after.complete
    assert after.curve[: len(before.curve)] == before.curve
    assert after.scores[:-1] == before.scores


def test_a_stored_model_keeps_the_scores_of_its_callback():
    history = ScoreHistory.of(load_model(STORED / "v4" / "scored-model.zip"))
    assert history.scenario == load_scenario(STORED / "v4" / "scenario.toml")
    assert [(score.steps, round(score.payoff, 2)) for score in history.scores] == [(16, 346.22), (32, 346.32)]
