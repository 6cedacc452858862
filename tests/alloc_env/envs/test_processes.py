"""The environments work in other processes, and wherever the package is installed."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import alloc_env
from tests.alloc_env.playing import BRIEF, IDS, make, make_vec, random_actions, same

pytestmark = pytest.mark.slow

both = pytest.mark.parametrize("kind", ["order", "period"])
each_start = pytest.mark.parametrize(
    "start", [method for method in ("fork", "spawn") if method in multiprocessing.get_all_start_methods()]
)

PACKAGE = Path(alloc_env.__file__).parent

FIRST_REWARDS = """
import sys, gymnasium as gym, alloc_env
print(alloc_env.__file__)
for name in ("OrderRouting", "PeriodRouting"):
    env = gym.make(f"AllocEnv/{name}-v0")
    env.reset(seed=0)
    print(sum(env.step(env.action_space.sample() * 0)[1] for _ in range(50)))
    envs = gym.make_vec(f"AllocEnv/{name}-v0", 2)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
print(*{"torch", "agents", "baselines", "experiments"} & set(sys.modules))
"""


def assert_runs_from(package, folder, **variables):
    """A new process in `folder` imports that copy of the package alone, and earns what this one does."""
    environment = os.environ | {"PYTHONPATH": str(package.parent)} | variables
    output = subprocess.check_output(
        [sys.executable, "-c", FIRST_REWARDS], cwd=folder, env=environment, text=True
    )
    source, *rewards, others = output.splitlines()
    assert (Path(source).parent, others) == (package, "")
    for kind, reward in zip(("order", "period"), rewards, strict=True):
        env = make(kind)
        env.reset(seed=0)
        assert float(reward) == sum(env.step(env.action_space.sample() * 0)[1] for _ in range(50))


@both
@each_start
def test_async_vector_env_matches_the_native_one(kind, start):
    def run(envs):
        policy = random_actions(envs.action_space)
        results = [envs.reset(seed=0), *(envs.step(policy()) for _ in range(80))]
        envs.close()
        return results

    workers = make_vec(kind, BRIEF, 1, vectorization_mode="async", vector_kwargs={"context": start})
    assert same(run(workers), run(make_vec(kind, BRIEF, 1)))


@both
@each_start
@pytest.mark.long
def test_subproc_vec_env_matches_dummy_vec_env(kind, start):
    def run(envs):
        policy = random_actions(envs.action_space)
        envs.seed(0)
        envs.reset()
        steps = [envs.step([policy()]) for _ in range(80)]
        envs.close()
        return steps

    makers = [partial(gym.make, f"alloc_env:{IDS[kind]}", scenario=BRIEF)]
    for step, expected in zip(run(SubprocVecEnv(makers, start)), run(DummyVecEnv(makers)), strict=True):
        np.testing.assert_array_equal(step[0], expected[0])
        np.testing.assert_allclose(step[1], expected[1], rtol=1e-6)
        assert same(step[3][0], expected[3][0])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_child_that_is_forked_after_threads_have_run_steps_in_threads_too():
    envs, context = make_vec("period", BRIEF, 4, num_threads=2), multiprocessing.get_context("fork")
    envs.reset(seed=0)
    actions, (receiver, sender) = envs.action_space.sample(), context.Pipe()
    child = context.Process(target=lambda: sender.send(envs.step(actions)), daemon=True)
    child.start()
    try:
        assert receiver.poll(30)
        assert same(receiver.recv(), envs.step(actions))
    finally:
        child.kill()


def test_a_users_own_folders_may_shadow_the_other_three_packages(tmp_path):
    for name in ("agents", "baselines", "experiments"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text(
            "raise ImportError('the user has a folder of this name')"
        )
    assert_runs_from(PACKAGE, tmp_path)


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the user's cache on Linux alone")
def test_a_read_only_install_compiles_into_the_users_cache(tmp_path):
    package = tmp_path / "site" / "alloc_env"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()  # permissions would not stop root; a file in the way does
    before = sorted(package.rglob("*"))
    assert_runs_from(package, tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache"), NUMBA_CACHE_DIR="")
    assert sorted(package.rglob("*")) == before
    assert list((tmp_path / "cache").rglob("step.step_*.nbi"))
