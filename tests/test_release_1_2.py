"""What release 1.2 stored, beyond the samples of each format's version. They are never regenerated."""

import json
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from stable_baselines3 import TD3
from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

import agents
from alloc_env import InputError, LiveRouter, Observation, load_scenario, play_demand
from tests.alloc_env.playing import make
from tests.test_stored import holds

STORED = Path(__file__).with_name("stored") / "release-1.2"


def then(name):
    return json.loads((STORED / "outputs.json").read_bytes())[name]


@pytest.mark.parametrize("name", ["counts.toml", "own-code.toml"])
def test_a_scenario_file_keeps_every_value(name):
    written = tomllib.loads((STORED / name).read_text(encoding="utf-8"))
    assert holds(load_scenario(STORED / name).model_dump(mode="json"), written)


def test_a_scenario_with_users_code_names_what_it_lacks():
    scenario = load_scenario(STORED / "own-code.toml")
    assert list(scenario.user_code) == ["sellers", "demand", "audit_rule"]
    with pytest.raises(InputError, match="stored with the code shop:orders as its demand"):
        play_demand(scenario)


@pytest.mark.slow
def test_a_general_run_keeps_its_record_and_acts_as_it_did():
    router, view = (
        agents.load_router(STORED / "general", seed=0),
        Observation([then("general")["observation"]]),
    )
    assert holds(router.run.model_dump(), json.loads((STORED / "general" / "run.json").read_bytes()))
    np.testing.assert_allclose(router.offsets(view)[0], then("general")["output"], rtol=1e-4, atol=1e-4)


def model_with_memory():
    """It stacks frames and has noise that drifts. Its weights depend on no generator."""
    env = VecFrameStack(DummyVecEnv([lambda: make("period", STORED / "counts.toml")]), 3)
    noise = OrnsteinUhlenbeckActionNoise(np.zeros(3), np.full(3, 2.0))
    model = TD3("MlpPolicy", env, buffer_size=1, action_noise=noise, policy_kwargs={"net_arch": []})
    for weights in model.actor.parameters():
        weights.data = torch.arange(weights.numel()).sin().reshape(weights.shape) / 50
    return model


def sellers_of(live, periods):
    for period in periods:
        yield from (live.route(f"{period}-{order}") for order in range(8))
        live.close_period()


@pytest.mark.slow
def test_a_live_model_goes_on_with_its_frames_and_its_noise():
    """The stored sellers are those of the router that was saved, and went on without a load."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the file is from another release")
        live = LiveRouter.load(STORED / "model.live", model_with_memory())
    assert list(sellers_of(live, range(20, 24))) == then("model.live")
