import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from alloc_env.support.moved import MOVED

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
    "backtests": {"fitting", "reader", "logs", "scoring"},
    "viewer": {"scoring", "reports"},
    "reproduction": BELOW_REPRODUCTION,
    "benchmarks": BELOW_REPRODUCTION,
    "cli": BELOW_REPRODUCTION | {"backtests", "viewer", "reproduction", "benchmarks"},
}
ROWS = {  # the parts of one row do not import each other
    "alloc_env": [
        *("support", "scenarios", "theory core", "audit demand", "observation", "task", "router"),
        *("simulation", "rollout", "score", "envs", "steering", "wrappers", "live multi_agent"),
    ],
    "agents": [
        "settings",
        "runs",
        "neural search",
        "sellers",
        "steering",
        "loading memory_limit",
        "training",
    ],
    "experiments.scoring": ["play", "judge", "tuning", "ranking", "varying"],
    "experiments.reader": ["options limits", "values", "formats", "columns", "orders"],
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


@cache
def module_graph():
    """What each of the project's modules imports of the others, inside functions too."""
    paths = [
        path.relative_to(ROOT) for top in (*FORBIDDEN, "experiments") for path in (ROOT / top).rglob("*.py")
    ]
    modules = {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in paths}
    graph = {}
    for name, path in modules.items():
        wanted = [(".".join(parts), ".".join(parts[:-1])) for parts in imports_in([ROOT / path])]
        graph[name] = {whole if whole in modules else outer for whole, outer in wanted} & modules.keys() - {
            name
        }
    return graph


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_cycle():
    assert len(list(TopologicalSorter(module_graph()).static_order())) > 100


@pytest.mark.parametrize("package", ROWS)
def test_a_row_imports_only_rows_above_it(package):
    rows = {part: number for number, row in enumerate(ROWS[package]) for part in row.split()}

    def part_of(module):
        return module.removeprefix(f"{package}.").partition(".")[0]

    within = {name: used for name, used in module_graph().items() if name.startswith(f"{package}.")}
    assert {part_of(name) for name in within} == rows.keys()
    edges = {(part_of(name), part_of(each)) for name, used in within.items() for each in used & within.keys()}
    assert [(a, b) for a, b in edges if a != b and rows[a] <= rows[b]] == []


@pytest.mark.slow
def test_the_source_uses_no_path_that_has_moved():
    packages = [__import__(name).__name__ for name in (*FORBIDDEN, "experiments.scoring")]
    paths = [path for package in packages for path in (ROOT / package).rglob("*.py")]
    used = {".".join(parts[:stop]) for parts in imports_in(paths) for stop in (-1, None)}
    assert len(MOVED) > 40
    assert not used & MOVED.keys()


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
