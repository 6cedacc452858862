import os

import pytest
from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The workers of one run share tuned baselines, and none touches the user's."""
    folder = tmp_path_factory.getbasetemp()
    os.environ["ALLOC_ENV_CACHE"] = str(folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder)


@pytest.fixture(scope="session")
def brief():
    """Training settings for a few updates: enough to move the weights, far too few to learn."""
    from agents import TrainingSettings

    return TrainingSettings(steps=1024, num_envs=8, rollout_steps=32, batch_size=128)


@pytest.fixture(scope="session")
def small():
    """Four of the paper's sellers, in episodes just long enough to audit."""
    from alloc_env import load_scenario

    paper = load_scenario("paper")
    changes = {"demand": {"mean": 6.0, "sigma": 2.0}, "episode": {"periods": 80}}
    return paper.replace(name="small", sellers=paper.sellers[:4], **changes)
