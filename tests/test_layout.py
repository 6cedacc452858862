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
BELOW_REPRODUCTION = {"reader", "fitting", "logs", "scoring", "reports", "sweeps"}
MAY_IMPORT = {
    "reader": set(),
    "fitting": {"reader"},
    "logs": {"reader"},
    "scoring": set(),
    "reports": {"fitting", "logs", "scoring"},
    "sweeps": {"scoring", "reports"},
    "reproduction": BELOW_REPRODUCTION,
    "benchmarks": BELOW_REPRODUCTION,
    "cli": BELOW_REPRODUCTION | {"reproduction", "benchmarks"},
}
SHARED = sorted(set(ROOT.glob("experiments/*.py")) - {ROOT / "experiments" / "__init__.py"})


def imports_in(paths):
    """Every imported name in full, as a list of its parts."""
    for path in paths:
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


def imported_by(package):
    return {parts[0] for parts in imports_in((ROOT / package).rglob("*.py"))}


def used_within_experiments(paths):
    used = {".".join(parts[1:2]) for parts in imports_in(paths) if parts[0] == "experiments"}
    return used - {path.stem for path in SHARED}


@pytest.mark.parametrize(
    "folder", sorted(path.parent.name for path in ROOT.glob("experiments/*/__init__.py"))
)
def test_imports_within_experiments_follow_the_table(folder):
    used = used_within_experiments((ROOT / "experiments" / folder).rglob("*.py"))
    assert used - {folder} <= MAY_IMPORT[folder]


def test_what_the_folders_share_imports_none_of_them():
    assert SHARED
    assert not used_within_experiments(SHARED)


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    imported = imported_by(package)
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
