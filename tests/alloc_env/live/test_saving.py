import json
import os
import shutil
import subprocess
import sys
import warnings
from collections import Counter, defaultdict, deque
from pathlib import Path

import numpy as np
import pytest

import agents
from alloc_env import InputError, LiveRouter, load_scenario, save_scenario
from alloc_env.live import saved_file
from alloc_env.wrappers import as_router
from baselines import Feedback, Random, Uniform
from tests.alloc_env.live.shops import SHOP, Restless, Watched, events, run, run_reloading
from tests.alloc_env.playing import PAPER, make, with_sellers

STORED = Path(__file__).parents[2] / "stored"
RICH = load_scenario(with_sellers(SHOP, lead_time_fbp=1), sellers="adaptive").replace(
    demand={"season": [0.5, 1.5]}, episode={"periods": 8}, hidden_costs={}
)


def check_reloading(make_router, scenario, tmp_path, periods):
    """Both runs start from one save, as a router's own generators may begin at random."""
    stream = [event[:2] if scenario is PAPER and len(event) == 3 else event for event in events(periods)]
    live = LiveRouter(make_router(), scenario, seed=2, remember=50)
    live.save(tmp_path / "start")
    expected = run(live, stream)
    again = LiveRouter.load(tmp_path / "start", make_router())
    assert run_reloading(again, stream, make_router, tmp_path / "state") == expected
    assert len({seller for seller, _ in expected}) > 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make_router", "scenario", "periods"),
    [
        (lambda: Feedback(SHOP), RICH, 13),
        (lambda: Watched(Feedback(SHOP)), RICH, 9),
        (lambda: Random(SHOP, env="period"), SHOP, 5),
        (Restless, SHOP, 5),
        (lambda: agents.load_pretrained(env="period"), PAPER, 3),
    ],
    ids=["laps", "wrapped", "by period", "stateful", "shipped"],
)
def test_saved_and_loaded_between_any_two_orders_it_decides_the_same(
    make_router, scenario, periods, tmp_path
):
    check_reloading(make_router, scenario, tmp_path, periods)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["recurrent", "as_router", "frames and gSDE", "action noise"])
def test_a_models_draws_and_memory_are_saved(kind, tmp_path):
    import torch
    from sb3_contrib import RecurrentPPO
    from stable_baselines3 import PPO, TD3
    from stable_baselines3.common.noise import OrnsteinUhlenbeckActionNoise
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

    from alloc_env.wrappers import for_learning

    def make_router():
        small = {"seed": 0, "policy_kwargs": {"net_arch": [4]}}
        if kind == "as_router":
            return as_router(PPO("MlpPolicy", for_learning(make("order", SHOP)), **small), SHOP)
        if kind == "frames and gSDE":
            env = VecFrameStack(DummyVecEnv([lambda: make("period", SHOP)]), 3)
            return PPO("MlpPolicy", env, use_sde=True, sde_sample_freq=2, **small)
        if kind == "action noise":
            noise = OrnsteinUhlenbeckActionNoise(np.zeros(4), np.full(4, 5.0))
            return TD3("MlpPolicy", make("period", SHOP), buffer_size=1, action_noise=noise, **small)
        small["policy_kwargs"]["lstm_hidden_size"] = 4
        model = RecurrentPPO("MlpLstmPolicy", make("order", SHOP), **small)
        model.policy.action_net.weight.data *= 1000  # so that its memory matters
        return model

    check_reloading(make_router, SHOP, tmp_path, 5)
    live, before = LiveRouter(make_router(), SHOP), torch.get_rng_state()
    live.route(1)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.slow
def test_a_model_gets_its_observations_normalised():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    model, seen = PPO("MlpPolicy", VecNormalize(DummyVecEnv([lambda: make("order", SHOP)]))), []
    model.env.obs_rms.mean[:], model.env.obs_rms.var[:] = 1.0, 100.0
    model.policy.features_extractor.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0][0]))
    live = LiveRouter(model, SHOP)
    plain = live.observation
    live.route(1)
    np.testing.assert_allclose(seen[0], (plain - 1) / 10, atol=1e-6)
    with pytest.raises(InputError, match="as many sellers"):
        LiveRouter(model, PAPER)


class Keeping:
    def __init__(self, memory):
        self.memory = lambda: memory

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        self.got = lambda: state
        return np.array([0]), self.memory()


def test_a_state_of_plain_data_comes_back_as_it_was_and_any_other_is_refused(tmp_path):
    memory = {
        (1, "a"): [np.float32(2), deque([2**80], 3), {None}],
        2: (Counter("aab"), defaultdict(int, a=1)),
    }
    live, router = LiveRouter(Keeping(memory), SHOP, remember=5), Keeping(object())
    live.route(1)
    live.save(path := tmp_path / "state")
    live, before = LiveRouter.load(path, router), path.read_bytes()
    live.route(2)
    assert repr(router.got()) == repr(memory)
    with pytest.raises(InputError, match="cannot be saved"):
        live.save(path)
    assert path.read_bytes() == before


def test_another_kind_of_router_takes_over_the_market_with_a_warning(tmp_path):
    live = LiveRouter(Random(SHOP, env="period"), SHOP)
    first = live.route("a", 9)
    live.save(tmp_path / "state")
    with pytest.warns(UserWarning, match="another router, a Random by period"):
        live = LiveRouter.load(tmp_path / "state", Uniform(SHOP))
    assert {live.route("a"), *map(live.route, "bcd")} == set(live.sellers)
    assert live.counts[first] == 9


def test_a_damaged_foreign_or_newer_file_is_refused(tmp_path, monkeypatch):
    live, path = LiveRouter(Uniform(SHOP), SHOP, remember=5), tmp_path / "state"
    live.save(path)
    data = path.read_bytes()
    flipped = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in range(0, len(data), 307)]
    for damaged in [b"", b"period,seller\n", data[:-1], data[:100], *flipped]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=r"damaged|format_version"):
            LiveRouter.load(path, Uniform(SHOP))
    with pytest.raises(InputError, match="cannot read"):
        LiveRouter.load(tmp_path / "none", Uniform(SHOP))
    with monkeypatch.context() as later:
        later.setattr(saved_file, "FORMAT_VERSION", 3)
        live.save(path)
    with pytest.raises(InputError, match="upgrade alloc-env"):
        LiveRouter.load(path, Uniform(SHOP))


def test_fields_that_an_older_file_lacks_are_rebuilt_from_its_counts(tmp_path):
    live, stream = LiveRouter(Random(SHOP), SHOP, remember=50), list(events(12, plain=True))
    run(live, stream[:-9])
    live.save(path := tmp_path / "state")
    state = saved_file.read_state(path)
    world = state["market"]["world"]
    world["sellers.forgotten"], world["products"] = world.pop("sellers.variance"), world["products"][..., :2]
    saved_file.write_state(path, state)
    with pytest.warns(UserWarning, match=r"sellers\.variance, products had to be rebuilt"):
        older = LiveRouter.load(path, Random(SHOP))
    assert run(older, stream[-9:]) == run(live, stream[-9:])


@pytest.mark.parametrize("sample", ["live-v1", "live-v2"])
def test_the_stored_sample_goes_on_as_it_did(sample, tmp_path):
    """`outputs.json` has its counts and observation after the last logged row, and who got each order."""
    shutil.copytree(STORED / sample, tmp_path, dirs_exist_ok=True)
    then = json.loads((tmp_path / "outputs.json").read_bytes())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the file is from another release")
        live = LiveRouter.load(tmp_path / "shop.live", Feedback(tmp_path / "scenario.toml", sigma=2.0))
    assert (live.period, live.counts) == (then["period"], then["counts"])
    assert live.observation.tolist() == then["observation"]
    assert {order: live.route(order) for order in then["sellers"]} == then["sellers"]


def test_a_state_of_format_1_keeps_its_router_as_it_was_made(tmp_path):
    class Adaptable(Uniform):
        def _made_for(self, task):
            raise NotImplementedError

    shutil.copytree(STORED / "live-v1", tmp_path, dirs_exist_ok=True)
    router = Adaptable(load_scenario(tmp_path / "scenario.toml").replace(episode={"periods": 77}))
    with pytest.warns(UserWarning, match="another router"):
        live = LiveRouter.load(tmp_path / "shop.live", router)
    live.save(tmp_path / "again")
    assert LiveRouter.load(tmp_path / "again", router).counts == live.counts
    with pytest.raises(NotImplementedError):
        LiveRouter(router, live.scenario)


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_private_files_behind_links_stay_so(tmp_path):
    (vault := tmp_path / "vault").mkdir()
    for name in ("state", "log.csv"):
        (vault / name).touch(0o600)
        (tmp_path / name).symlink_to(vault / name)
    live = LiveRouter(Uniform(SHOP), SHOP, log=tmp_path / "log.csv", remember=5)
    live.save(tmp_path / "state")
    live.route("a")
    for folder in (tmp_path, vault):
        assert LiveRouter.load(folder / "state", Uniform(SHOP)).counts == live.counts
    assert all((tmp_path / name).is_symlink() for name in ("state", "log.csv"))
    assert {file.stat().st_mode & 0o777 for file in tmp_path.glob("*") if file.is_file()} == {0o600}


KILLED = """
import os, signal, sys
from alloc_env import LiveRouter
from baselines import Feedback
live = LiveRouter.load("state", Feedback("shop.toml"))
live.route("a"), live.route("b")
assert "torch" not in sys.modules
def half_written(descriptor):
    if os.fstat(descriptor).st_size > 5000:
        os.ftruncate(descriptor, 5000)
        os.kill(os.getpid(), signal.SIGKILL)
os.fsync = half_written
live.save("state")
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killed_during_a_save_it_decides_as_if_left_running(tmp_path):
    save_scenario(SHOP, tmp_path / "shop.toml")
    steady, killed = (LiveRouter(Feedback(SHOP), SHOP, log=log) for log in (None, tmp_path / "log.csv"))
    for live in (steady, killed):
        run(live, events(4))
    killed.save(tmp_path / "state")
    assert subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path, check=False).returncode == -9
    stream = [("a",), ("b",), ("c",), {}, ("d",), ("e",)]
    assert run(LiveRouter.load(tmp_path / "state", Feedback(SHOP)), stream)[1:] == run(steady, stream)[1:]
