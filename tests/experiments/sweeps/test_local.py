import os
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import psutil
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from experiments import sweep

HEEDING_CTRL_C = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"  # in the background too
)


def test_a_router_that_exits_or_raises_fails_alone_and_its_place_is_named(faulty_plan):
    done = sweep(faulty_plan("exiting", "raising", more="'random'"), "out", workers=1)
    assert done.computed == 2
    assert "exiting on small (order) failed: SystemExit(0), at " in done.failures[0]
    assert "Unpicklable('no'), at " in done.failures[1]
    assert all("faulty.py:" in failure for failure in done.failures)


@pytest.mark.long
def test_a_killed_worker_changes_no_result_and_a_deadly_router_fails_alone(faulty_plan, stalled):
    killed = []

    def kill_the_stalled_worker(label, done):
        if done > 0 and not killed:
            killed.append(psutil.Process(stalled()))
            killed[0].kill()

    plan = faulty_plan("stalling", "exiting", "raising", "dying")
    done = sweep(plan, "disturbed", workers=2, progress=kill_the_stalled_worker)
    calm = sweep(faulty_plan("stalling", "exiting", "raising"), "calm", workers=1)
    assert killed
    assert done.leaderboards[0].to_dict()["routers"] == calm.leaderboards[0].to_dict()["routers"]
    assert (done.computed, done.failures[:2]) == (2, calm.failures)
    assert "dying on small (order) failed: its worker process died 3 times" in done.failures[2]


SCRIPT = """
import os
import experiments
from baselines import Random

def mine(scenario):
    assert os.getpid() != PARENT
    assert (os.environ["MKL_NUM_THREADS"], os.environ["LOKY_MAX_MEMORY_LEAK_SIZE"]) == ("1", "4e9")
    return Random(scenario)

PARENT = os.getpid()
if __name__ == "__main__":
    done = experiments.sweep("plan.toml", "out", workers=2)
    print(done.computed, done.failures)
"""


@pytest.mark.long
def test_a_router_of_the_running_script_plays_in_a_worker_with_its_defaults(faulty_plan, monkeypatch):
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    faulty_plan(more="'__main__:mine'")
    Path("script.py").write_text(SCRIPT)
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "2 []\n"


@pytest.fixture
def _plain_install(tmp_path, monkeypatch):
    """New processes find no program, such as pgrep, and no library that `pip install .` would not bring."""
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    needed, waiting = {"alloc-env"}, [*map(Requirement, project["dependencies"])]
    while waiting:
        each = waiting.pop()
        name = canonicalize_name(each.name)
        if name not in needed and (not each.marker or each.marker.evaluate({"extra": ""})):
            needed.add(name)
            with suppress(metadata.PackageNotFoundError):
                waiting += map(Requirement, metadata.requires(name) or ())
    owners = metadata.packages_distributions()
    absent = [top for top in owners if not needed & {*map(canonicalize_name, owners[top])}]
    assert "distributed" in absent
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(
        f"import sys\nsys.modules.update(dict.fromkeys({absent}))"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    monkeypatch.setenv("PATH", str(tmp_path / "site"))


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="there are no such signals")
@pytest.mark.parametrize(
    ("name", "status"),
    [("SIGINT", 130), ("SIGKILL", -9), pytest.param("SIGTERM", 143, marks=pytest.mark.long)],
)
@pytest.mark.usefixtures("_plain_install")
@pytest.mark.long
def test_no_process_outlives_a_sweep(faulty_plan, stalled, tmp_path, name, status):
    line = ["sweep", faulty_plan("with_a_child"), "--workers", "2", "--json"]
    program = [sys.executable, "-c", f"{HEEDING_CTRL_C}; from experiments.cli import main; main()", *line]
    with (tmp_path / "stdout").open("w") as out, subprocess.Popen(program, stdout=out) as command:
        family = []
        try:
            worker = stalled()
            family = psutil.Process(command.pid).children(recursive=True)
            assert worker in [process.ppid() for process in family]
            command.send_signal(getattr(signal, name))
            assert command.wait(60) == status
            deadline = time.monotonic() + 60
            while any(map(is_alive, family)) and time.monotonic() < deadline:
                time.sleep(0.05)
            assert not any(map(is_alive, family))
        finally:
            for process in (command, *filter(is_alive, family)):
                process.kill()
    assert (tmp_path / "stdout").read_text() == ""
