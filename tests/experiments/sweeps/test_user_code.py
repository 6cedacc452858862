"""A cell's digest is that of the code which it ran."""

import hashlib
import importlib
import os
import sys
from pathlib import Path
from types import ModuleType

import pytest

from alloc_env import save_scenario
from alloc_env.task import Task
from baselines import Random, Uniform
from experiments import evaluate, read_cell, sweep
from experiments.scoring.play import user_code
from experiments.scoring.play.plugins import import_router
from experiments.scoring.play.user_code import read_code

EVEN, RANDOM = "from baselines import Uniform as Mine", "from baselines import Random  as Mine"  # of one size


@pytest.fixture(autouse=True)
def _own_folder(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    save_scenario(small, "small.toml")
    yield
    for name in ("edited", "beside", "pack", "pack.edited", "pack.beside"):
        sys.modules.pop(name, None)


@pytest.fixture(scope="module")
def earns(small):
    return {
        text: evaluate(kind(small), small, episodes=2).payoff
        for text, kind in ((EVEN, Uniform), (RANDOM, Random))
    }


def write(path, text):
    """Always with one date, so that Python's bytecode cannot tell an edit."""
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(text)
    os.utime(path, (10**9, 10**9))


def run(*references, **options):
    listed = ", ".join(f"{{ name = 'r{k}', load = '{each}' }}" for k, each in enumerate(references))
    Path("plan.toml").write_text(f'scenarios = ["small.toml"]\nrouters = [{listed}]\nepisodes = 2')
    done = sweep("plan.toml", "out", workers=1, **options)
    return done, [row.evaluation.payoff for row in done.leaderboards[0].results[1:]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "edited", "others"),
    [
        ("edited.py", "edited.py", {}),
        ("edited", "edited.py", {}),
        ("pack.edited", "pack/edited.py", {}),
        ("pack/edited.py", "pack/beside.py", {"pack/edited.py": "from beside import Mine"}),
        (
            "pack.edited",
            "pack/beside.py",
            {"pack/edited.py": "from .beside import Mine", "pack/__init__.py": ""},
        ),
        (
            "edited",
            "beside.py",
            {"edited.py": "def Mine(scenario):\n import beside\n return beside.Mine(scenario)"},
        ),
    ],
)
def test_an_edit_is_run_and_no_edit_is_skipped(earns, source, edited, others):
    for path, text in others.items():
        write(path, text)
    for text, computed in ((EVEN, 2), (EVEN, 0), (RANDOM, 1)):
        write(edited, text)
        done, payoffs = run(f"{source}:Mine")
        assert (done.computed, payoffs) == (computed, [earns[text]])


def test_a_module_that_the_user_imported_is_used_only_while_it_is_current(earns, monkeypatch):
    write("edited.py", EVEN)
    sys.path.append(str(Path.cwd()))
    theirs = importlib.import_module("edited")
    write("edited.py", RANDOM)
    assert run("edited:Mine")[1] == [earns[RANDOM]]
    assert sys.modules["edited"] is theirs
    monkeypatch.setattr(user_code, "START_SECONDS", 1e9)  # as if the file were older than this process
    theirs.Added = Uniform
    assert run("edited:Added")[1] == [earns[EVEN]]


def test_an_edit_during_a_run_reaches_no_cell(earns):
    write("edited.py", EVEN)
    assert (
        run("edited.py:Mine", "edited:Mine", progress=lambda *_: write("edited.py", RANDOM))[1]
        == [earns[EVEN]] * 2
    )
    digests = [read_cell(folder).inputs["code"] for folder in Path().glob("out/*/r[01]-*")]
    assert digests == [hashlib.sha256(EVEN.encode()).hexdigest()] * 2


def test_code_that_cannot_be_run_anew_fails_if_it_changes(monkeypatch):
    write("edited.py", EVEN)
    monkeypatch.setattr(user_code.site, "getsitepackages", lambda: [str(Path.cwd())])
    done, payoffs = run("edited:Mine", progress=lambda *_: write("edited.py", RANDOM))
    assert (payoffs, "edited.py has changed since the run began" in done.failures[0]) == ([], True)


def test_files_in_two_folders_each_import_their_own_neighbour(small):
    for folder, text in (("a", EVEN), ("b", RANDOM)):
        write(f"{folder}/beside.py", text)
        write(f"{folder}/edited.py", "from beside import Mine")
    assert [type(import_router(f"{folder}/edited.py:Mine", Task(small))) for folder in "ab"] == [
        Uniform,
        Random,
    ]


@pytest.mark.parametrize("name", ["baselines", "random", "numpy", "my router.v2"])
def test_a_file_may_have_any_name_and_replaces_no_library(small, name):
    write(f"{name}.py", f"import numpy, random\nnumpy.pi, random.seed\n{EVEN}")
    assert type(import_router(f"{name}.py:Mine", Task(small))) is Uniform


def test_code_without_a_file_is_new_each_time(monkeypatch):
    monkeypatch.setitem(sys.modules, "notebook", ModuleType("notebook"))
    assert read_code("notebook:Mine").digest != read_code("notebook:Mine").digest
    assert read_code("only_on_workers:Mine").digest is None
