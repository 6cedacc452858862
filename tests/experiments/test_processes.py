import os
from functools import partial

import pytest

from alloc_env import InputError
from experiments import processes
from experiments.processes import Pool, share


def test_a_job_that_holds_users_code_is_done_here():
    jobs = dict.fromkeys("abc", lambda progress: os.getpid())
    assert dict(share(jobs, 2, print)) == dict.fromkeys("abc", os.getpid())


@pytest.mark.slow
def test_a_job_that_fails_in_a_worker_raises_its_own_error_here():
    with pytest.raises(TypeError) as raised:
        dict(share({"first": callable, "second": partial(divmod, 1)}, 2, print))
    assert raised.value.__cause__ is None


@pytest.mark.slow
def test_a_worker_keeps_its_defaults_and_refuses_other_source(monkeypatch):
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    with Pool(1) as pool:
        assert pool.submit(os.getenv, "MKL_NUM_THREADS").result() == "1"
        monkeypatch.setattr(processes, "SOURCE", "before an edit")
        with pytest.raises(InputError, match="files have changed"):
            pool.submit(os.getpid).result()
