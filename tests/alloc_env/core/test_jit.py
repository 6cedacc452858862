"""Numba's disk cache is never stale, and never needed."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from alloc_env.core import jit

CORE = Path(jit.__file__).parent

CALLEE = "from toy.jit import inlined\n\n@inlined\ndef amount():\n    return {}\n"
CALLER = "from toy import callee, jit\n\n@jit.kernel()\ndef total():\n    return callee.amount()\n"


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
    """The kernel's result in a new process, and how many times it came from the disk cache."""
    code = "from toy.caller import total; print(total(), sum(total.stats.cache_hits.values()))"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", code], cwd=package.parent, env=environment | variables, text=True
    )
    return tuple(map(int, output.split()))


@pytest.mark.slow
def test_an_edit_to_a_callee_in_another_file_is_compiled(toy):
    assert [run(toy), run(toy)] == [(1, 0), (1, 1)]
    (toy / "callee.py").write_text(CALLEE.format(2))
    assert run(toy) == (2, 0)


@pytest.mark.slow
def test_kernels_run_when_no_folder_can_hold_a_cache(toy):
    blocker = toy / "__pycache__"
    blocker.touch()  # a file in a folder's place stops even root
    assert run(toy, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)) == (1, 0)
    assert not list(toy.parent.rglob("*.nbi"))


def test_kernels_use_no_code_or_constant_that_the_digest_misses():
    imported = {
        node.module
        for path in CORE.glob("*.py")
        if path.name != "build.py"  # plain Python
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("alloc_env")
    }
    assert {name for name in imported if not name.startswith("alloc_env.core.")} == {"alloc_env.arrays"}
    assert "alloc_env.core.build" not in imported
