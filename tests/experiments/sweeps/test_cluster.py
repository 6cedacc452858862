"""Every cluster here is started by its test, on this machine."""

import subprocess
import sys
import threading
from contextlib import ExitStack

import distributed
import pytest

from agents.runs import library_versions
from alloc_env import InputError
from experiments import sweep
from experiments.sweeps import cluster as module

WORKER_OPTIONS = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard --no-nanny --nthreads 1"


@pytest.fixture
def cluster():
    """A scheduler without workers. Those that `scale` adds are threads of this process."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as started:
        yield started


@pytest.mark.slow
def test_a_cluster_without_workers_is_announced_and_then_given_up(cluster, faulty_plan, caplog):
    with pytest.raises(
        InputError, match=r"has no workers, after 0.5 s: start some with `dask worker tcp.* --nworkers -1"
    ):
        sweep(faulty_plan("exiting"), "out", scheduler=cluster.scheduler_address, wait=0.5)
    assert sum("Waiting up to 0.5 s" in message for message in caplog.messages) == 1


def test_other_libraries_are_named_and_another_alloc_env_is_refused(
    cluster, faulty_plan, caplog, monkeypatch
):
    class Older(module._Watch):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.ours |= older

    monkeypatch.setattr(module, "_Watch", Older)
    plan, versions, older = faulty_plan("exiting"), library_versions(), {"numpy": "0.1"}
    cluster.new_spec["options"]["nthreads"] = 2
    cluster.scale(1)
    done = sweep(plan, "out", scheduler=cluster.scheduler_address)
    assert caplog.text.count("uses one core, whatever its threads") == 1
    assert f"has numpy {versions['numpy']} (0.1 here)" in caplog.text
    assert (done.computed, "SystemExit(0)" in done.failures[0]) == (1, True)
    older["alloc-env"] = "0.2"
    with pytest.raises(InputError, match=r"worker at tcp.* has alloc-env .* \(0.2 here\)"):
        sweep(plan, "out", scheduler=cluster.scheduler_address)


def test_a_worker_without_alloc_env_is_named(cluster, faulty_plan):
    def run(comm, **message):
        raise ModuleNotFoundError("No module named 'agents'")

    cluster.scale(1)
    cluster.wait_for_workers(1)
    cluster.workers[0].handlers["run"] = run
    with pytest.raises(InputError, match=r"worker at tcp.* cannot import alloc-env .*pip install"):
        sweep(faulty_plan("exiting"), "out", scheduler=cluster.scheduler_address)


@pytest.mark.slow
@pytest.mark.long
def test_a_cell_may_start_processes_under_dasks_nanny(cluster, faulty_plan):
    plan, options = faulty_plan("with_a_brief_child"), WORKER_OPTIONS.replace("--no-nanny", "").split()
    with subprocess.Popen(
        [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, *options]
    ) as nanny:
        try:
            done = sweep(plan, "out", scheduler=cluster.scheduler_address, wait=120)
        finally:
            nanny.terminate()
    assert (done.computed, done.failures) == (2, [])


@pytest.mark.slow
def test_a_lost_scheduler_is_named(cluster, faulty_plan, monkeypatch):
    monkeypatch.setattr(module, "CONNECT_SECONDS", 2.0)
    monkeypatch.setattr(module.log, "warning", lambda *_: threading.Timer(0.3, cluster.close).start())
    with pytest.raises(InputError, match=r"scheduler at tcp.* was lost .* a rerun computes the rest"):
        sweep(faulty_plan("exiting"), "out", scheduler=cluster.scheduler_address)


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_results(cluster, faulty_plan, stalled, tmp_path):
    plan = faulty_plan("stalling", more="{ name = 'ppo', training = { steps = 256, num_envs = 2 } }")
    address, workers = cluster.scheduler_address, {}

    def kill_the_stalled_worker():
        workers[stalled()].kill()

    with ExitStack() as stack:
        for name in ("a", "b"):
            (home := tmp_path / name).mkdir()
            program = [sys.executable, "-m", "dask", "worker", address, *WORKER_OPTIONS.split()]
            worker = stack.enter_context(subprocess.Popen(program, cwd=home))
            workers[worker.pid] = worker
            stack.callback(worker.kill)
        threading.Thread(target=kill_the_stalled_worker, daemon=True).start()
        remote = sweep(plan, "remote", scheduler=address, wait=120)
        assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
    assert (remote.computed, remote.failures) == (3, [])
    assert remote.leaderboards[0].to_dict() == sweep(plan, "local", workers=1).leaderboards[0].to_dict()
    assert not [*tmp_path.glob("[ab]/**/*.json")]
