import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FORBIDDEN = {
    "alloc_env": {"baselines", "agents", "experiments", "torch", "stable_baselines3", "sb3_contrib"},
    "baselines": {"agents", "experiments", "torch", "stable_baselines3", "sb3_contrib"},
    "agents": {"experiments"},
}


def imported_by(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.split(".")[0]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    imported = set(imported_by(package))
    assert "numpy" in imported
    assert not imported & FORBIDDEN[package]


@pytest.mark.parametrize("package", [*FORBIDDEN, "experiments"])
def test_every_exported_name_exists(package):
    module = __import__(package)
    assert module.__all__
    assert all(getattr(module, name) is not None for name in module.__all__)
    assert (ROOT / package / "py.typed").exists()


def test_the_command_line_starts_without_the_heavy_libraries():
    program = "import sys, experiments.cli; print(*{'numpy', 'numba', 'torch', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
