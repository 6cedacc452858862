"""A cell's digest is that of the code which it ran."""

import hashlib
import importlib
import os
import pickle
import shutil
import sys
from pathlib import Path

import pytest

from alloc_env import save_scenario
from alloc_env.task import Task
from baselines import Random, Uniform
from experiments import evaluate, read_cell, sweep
from experiments.scoring.play.snapshots import read_code, running
from experiments.scoring.play.user_code import import_router

EVEN, RANDOM = "from baselines import Uniform as Mine", "from baselines import Random  as Mine"  # of one size
PICKLING = """
import pickle, threading, baselines
LOCK = threading.Lock()
class Own(baselines.Random): pass
def make(scenario):
    with LOCK:
        return pickle.loads(pickle.dumps(Own))(scenario)
"""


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


def made(reference, small):
    code = read_code(reference)
    with running(code):
        return type(import_router(code, Task(small)))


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
def test_an_edit_is_run_and_only_an_edit_ends_reuse(earns, source, edited, others):
    for path, text in others.items():
        write(path, text)
    for text, computed in ((EVEN, 2), (EVEN, 0), (RANDOM, 1)):
        write(edited, text)
        done, payoffs = run(f"{source}:Mine", reuse=True)
        assert (done.computed, payoffs) == (computed, [earns[text]])


def test_a_module_that_the_user_imported_is_run_afresh_and_put_back(earns):
    write("edited.py", EVEN)
    sys.path.append(str(Path.cwd()))
    theirs = importlib.import_module("edited")
    write("edited.py", RANDOM)
    assert run("edited:Mine")[1] == [earns[RANDOM]]
    assert sys.modules["edited"] is theirs


def test_an_edit_during_a_run_reaches_no_cell(earns):
    write("edited.py", EVEN)
    assert (
        run("edited.py:Mine", "edited:Mine", progress=lambda *_: write("edited.py", RANDOM))[1]
        == [earns[EVEN]] * 2
    )
    digests = [read_cell(folder).inputs["code"] for folder in Path().glob("out/*/r[01]-*")]
    assert digests == [hashlib.sha256(EVEN.encode()).hexdigest()] * 2


def test_a_worker_needs_none_of_the_files(small):
    write("pack/beside.py", RANDOM)
    write("edited.py", "from pack.beside import Mine")
    code = pickle.loads(pickle.dumps(read_code("edited.py:Mine")))
    shutil.rmtree("pack")
    Path("edited.py").unlink()
    with running(code):
        assert type(import_router(code, Task(small))) is Random


def test_users_code_can_pickle_its_own_classes_and_hold_what_cannot_be_pickled(small):
    write("edited.py", PICKLING)
    assert made("edited.py:make", small).__name__ == "Own"


def test_files_in_two_folders_each_import_their_own_neighbour(small):
    for folder, text in (("a", EVEN), ("b", RANDOM)):
        write(f"{folder}/beside.py", text)
        write(f"{folder}/edited.py", "from beside import Mine")
    assert [made(f"{folder}/edited.py:Mine", small) for folder in "ab"] == [
        Uniform,
        Random,
    ]


@pytest.mark.parametrize("name", ["baselines", "random", "numpy", "my router.v2"])
def test_a_file_may_have_any_name_and_replaces_no_library(small, name):
    write(f"{name}.py", f"import numpy, random\nnumpy.pi, random.seed\n{EVEN}")
    assert made(f"{name}.py:Mine", small) is Uniform
