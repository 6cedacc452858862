"""Numba's disk cache is never stale, and never needed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from alloc_env.core.compiling import jit

CORE = Path(jit.__file__).parents[1]
ROOT = CORE.parents[1]

CALLEE = "from alloc_env.core.compiling.jit import inlined\n\n@inlined\ndef amount():\n    return {}\n"
CALLER = """
from alloc_env.core.compiling import jit
from toy import callee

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
    """A package with a kernel that calls into another file."""
    package = tmp_path / "toy"
    package.mkdir()
    (package / "callee.py").write_text(CALLEE.format(1))
    (package / "caller.py").write_text(CALLER)
    return package


def run(package, **variables):
    """The kernel's result in a new process, how many times it came from the disk cache, and what it said."""
    code = (
        "import gc; from toy.caller import jit, total, twice; twice(); assert gc.isenabled();"
        "print(total(), sum(jit.DISPATCHERS[total].stats.cache_hits.values()))"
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
@pytest.mark.long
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


@pytest.mark.long
def test_without_compilation_every_built_in_market_gives_the_same_episode(tmp_path):
    program = f"{EPISODES}\nnp.save(sys.argv[1], rewards)"
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", program, tmp_path / "rewards.npy"]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, cwd=ROOT, check=True)
    exec(EPISODES, compiled := {})
    assert np.count_nonzero(compiled["rewards"]) > 100
    np.testing.assert_allclose(np.load(tmp_path / "rewards.npy"), compiled["rewards"], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.long
def test_a_constant_that_a_kernel_takes_from_outside_the_core_is_compiled_anew(tmp_path):
    """`features.py` copies MARKET_FEATURES values, and `lookahead.py` says how many those are."""
    shutil.copytree(CORE.parent, tmp_path / "alloc_env", ignore=shutil.ignore_patterns("__pycache__"))
    program = (
        "import numpy as np; from alloc_env.wrappers.features import _place;"
        "out = np.zeros((1, 20), 'f'); rows = np.zeros((10, 1, 1), 'f'), np.ones((10, 1), 'f');"
        "_place(*rows, np.zeros((1, 1), int), 7, out); print(int(out.sum()))"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}

    def copied():
        command = [sys.executable, "-B", "-c", program]
        return int(subprocess.check_output(command, cwd=tmp_path, env=environment))

    assert copied() == 5
    assert list(tmp_path.rglob("features._place*.nbi"))
    with (tmp_path / "alloc_env" / "wrappers" / "lookahead.py").open("a") as file:
        file.write("MARKET_FEATURES = 3\n")
    assert copied() == 3


@pytest.mark.long
def test_on_an_untested_numba_the_public_path_gives_the_golden_trajectories(tmp_path):
    program = (
        "import sys, numba; numba.__version__ += '.post1'; from tests import golden;"
        "[golden.check(*case) for case in golden.CASES];"
        "print('alloc_env.core.compiling.linking' in sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=environment).split() == [
        b"False"
    ]


def test_linking_is_for_the_numba_that_these_tests_pin():
    pinned = re.findall(r"^numba==(.*)", (ROOT / "constraints.txt").read_text(encoding="utf-8"), re.MULTILINE)
    assert list(jit.LINKED_VERSIONS) == pinned
