"""A digest covers all the code that a cached result came from."""

import ast
from pathlib import Path

import pytest

from alloc_env.support import sources
from tests.test_layout import ROOT, module_graph


@pytest.mark.parametrize(
    "module",
    [
        "alloc_env.core.step",
        "alloc_env.wrappers.price",
        "agents.network",
        "experiments.scoring.tuning.tuner",
    ],
)
def test_it_follows_every_import_that_pythons_own_parser_finds(module):
    graph, reached = module_graph(), {module}
    while more := set().union(*(graph[name] for name in reached)) - reached:
        reached |= more
    assert len(reached) > 3
    assert sources.imported_by(module) == reached


def test_tuning_follows_the_core_the_score_and_the_baselines():
    expected = {"alloc_env.core.period", "alloc_env.score", "baselines.feedback"}
    expected.add("experiments.scoring.judge.conduct")
    assert expected < sources.imported_by("experiments.scoring.tuning.tuner")


def test_the_source_takes_no_name_from_the_lazy_top_of_alloc_env_which_no_digest_could_follow():
    taken = {
        alias.name
        for package in sources.PACKAGES
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.module == "alloc_env"
        for alias in node.names
    }
    assert taken
    assert all(Path(ROOT, "alloc_env", name).is_dir() for name in taken)
