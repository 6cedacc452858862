import os
import time
from pathlib import Path

import pytest

from alloc_env import save_scenario

# `stalling` leaves its process number and waits to be killed, the first time that it is made.
FAULTY = """
import multiprocessing, os, pathlib, sys, time
from baselines import Random

def stalling(scenario):
    mark = pathlib.Path(__file__).with_name("stalled")
    if not mark.exists():
        mark.with_suffix(".new").write_text(str(os.getpid()))
        mark.with_suffix(".new").rename(mark)
        time.sleep(300)
    return Random(scenario)

def with_a_brief_child(scenario):
    print("chatter", flush=True)
    child = multiprocessing.get_context("spawn").Process(target=time.sleep, args=(0,))
    child.start()
    child.join()
    assert child.exitcode == 0
    return Random(scenario)

def with_a_child(scenario):
    with_a_brief_child(scenario)
    multiprocessing.get_context("spawn").Process(target=time.sleep, args=(300,)).start()
    return stalling(scenario)

class Unpicklable(Exception):
    def __init__(self, one, two):
        super().__init__(one)

def raising():
    raise Unpicklable("no", 2)

def exiting():
    sys.exit(0)

def dying():
    os._exit(7)
"""


@pytest.fixture
def faulty_plan(small, tmp_path, monkeypatch):
    """Writes a sweep file on the small market, for routers of the module above."""
    (tmp_path / "faulty.py").write_text(FAULTY)
    save_scenario(small, tmp_path / "small.toml")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]), prepend=os.pathsep)

    def write(*routers, more=""):
        listed = "".join(f"{{ name = '{name}', load = '{tmp_path}/faulty.py:{name}' }}, " for name in routers)
        text = f'scenarios = ["small.toml"]\nrouters = [{listed}{more}]\nepisodes = 4'
        (tmp_path / "plan.toml").write_text(text)
        return tmp_path / "plan.toml"

    return write


@pytest.fixture
def stalled(tmp_path):
    """Waits for the process in which `stalling` has stalled, and gives its number."""

    def wait():
        deadline = time.monotonic() + 120
        while not (tmp_path / "stalled").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return int((tmp_path / "stalled").read_text())

    return wait
