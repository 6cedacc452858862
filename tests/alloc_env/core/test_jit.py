"""Numba's disk cache is never stale, and never needed."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.codegen import JITCodeLibrary

from alloc_env.core import jit

CORE = Path(jit.__file__).parent
ROOT = CORE.parents[1]

CALLEE = "from toy.jit import inlined\n\n@inlined\ndef amount():\n    return {}\n"
CALLER = """
from toy import callee, jit

@jit.kernel()
def total():
    return callee.amount()

@jit.kernel()
def twice():
    return 2 * total()
"""

EPISODES = """
import sys, gymnasium as gym, numpy as np, alloc_env
from alloc_env.scenarios import BUILT_IN

rewards = []
for kind, name, steps in [("Order", "paper", 60), *(("Period", name, 42) for name in BUILT_IN)]:
    scenario = alloc_env.load_scenario(name).replace(episode={"periods": 40})
    env = gym.make_vec(f"AllocEnv/{kind}Routing-v0", 1, scenario=scenario)
    env.reset(seed=0)
    env.action_space.seed(0)
    rewards += [env.step(env.action_space.sample())[1][0] for _ in range(steps)]
"""


@pytest.fixture
def toy(tmp_path):
    """A package with the project's `jit.py`, and a kernel that calls into another file."""
    package = tmp_path / "toy"
    package.mkdir()
    shutil.copy(jit.__file__, package)
    (package / "callee.py").write_text(CALLEE.format(1))
    (package / "caller.py").write_text(CALLER)
    return package


def run(package, **variables):
    """The kernel's result in a new process, how many times it came from the disk cache, and what it said."""
    code = (
        "import gc; from toy.caller import total, twice; twice(); assert gc.isenabled();"
        "print(total(), sum(total.dispatcher.stats.cache_hits.values()))"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"PYTHONPATH": str(ROOT)} | variables
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=environment,
        text=True,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    return *map(int, done.stdout.split()), done.stderr.splitlines()


@pytest.mark.slow
def test_an_edit_to_a_callee_in_another_file_is_compiled_and_one_line_explains_the_wait(toy):
    result, hits, (line,) = run(toy)
    assert (result, hits) == (1, 0)
    assert "is compiling" in line
    assert run(toy) == (1, 1, [])
    (toy / "callee.py").write_text(CALLEE.format(2))
    assert run(toy) == (2, 0, [line])


@pytest.mark.slow
def test_kernels_run_when_no_folder_can_hold_a_cache(toy):
    blocker = toy / "__pycache__"
    blocker.touch()  # a file in a folder's place stops even root
    result, hits, (line,) = run(toy, HOME=str(blocker), XDG_CACHE_HOME=str(blocker))
    assert (result, hits) == (1, 0)
    assert "set NUMBA_CACHE_DIR" in line
    assert not list(toy.parent.rglob("*.nbi"))


@pytest.mark.slow
def test_without_compilation_every_built_in_market_gives_the_same_episode(tmp_path):
    program = f"{EPISODES}\nnp.save(sys.argv[1], rewards)"
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", program, tmp_path / "rewards.npy"]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, cwd=ROOT, check=True)
    exec(EPISODES, compiled := {})
    assert np.count_nonzero(compiled["rewards"]) > 100
    np.testing.assert_allclose(np.load(tmp_path / "rewards.npy"), compiled["rewards"], rtol=1e-9)


def test_numba_still_has_the_steps_that_linking_skips():
    """They are private. If they are renamed, compiling takes twice as long."""
    assert {"_optimize_final_module", "_finalize_final_module"} <= set(dir(JITCodeLibrary))


def test_kernels_use_no_code_or_constant_that_the_digest_misses():
    imported = {
        node.module
        for path in CORE.glob("*.py")
        if path.name != "build.py"  # plain Python
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("alloc_env")
    }
    assert {name for name in imported if not name.startswith("alloc_env.core.")} == {
        "alloc_env.support.arrays"
    }
    assert "alloc_env.simulation.build" not in imported
