"""Neither the cache nor the number of processes changes a figure."""

import os
import time
from dataclasses import fields
from functools import partial

import numpy as np
import pytest

from alloc_env import InputError, Scenario
from alloc_env.task import Task
from baselines import Lottery
from experiments import Evaluation, compare
from experiments.scoring.ranking import comparison
from experiments.scoring.tuning import cache


@pytest.fixture
def scored(tmp_path, monkeypatch):
    """The names of those that this process scores, from an empty cache."""
    monkeypatch.setenv("ALLOC_ENV_CACHE", str(tmp_path))
    names, result_of = [], comparison.result_of
    monkeypatch.setattr(
        comparison, "result_of", lambda name, *rest: names.append(name) or result_of(name, *rest)
    )
    return names


def assert_same(one, other):
    assert [result.name for result in one.results] == [result.name for result in other.results]
    for first, second in zip(one.results, other.results, strict=True):
        for field in fields(Evaluation):
            ours, theirs = getattr(first.evaluation, field.name), getattr(second.evaluation, field.name)
            assert isinstance(ours, type(theirs)) or isinstance(theirs, type(ours))
            np.testing.assert_equal(ours, theirs)


def test_a_baseline_is_scored_once_and_a_router_every_time(small, scored):
    run = partial(compare, small, {"mine": Lottery(small, 2.0)}, episodes=2, baselines=["uniform", "random"])
    assert_same(run(), run())
    assert scored == ["mine", "uniform", "random", "mine"]


def test_whatever_could_change_a_result_is_not_answered_from_the_cache(small, scored, monkeypatch):
    usual = {"scenario": small, "env": "period", "episodes": 2, "baselines": ["random"]}
    changes = [
        {},
        {"seed": 1},
        {"episodes": 3},
        {"env": "order"},
        {"allocation": "signed"},
        {"baselines": ["uniform"]},
    ]
    changes += [{"scenario": small.replace(audit={"tolerance": 0.06})}]
    for change in changes:
        compare(**usual | change)
    monkeypatch.setattr(comparison, "SOURCE", "edited")
    compare(**usual)
    monkeypatch.setattr(Scenario, "user_code", ("sellers",), raising=False)
    assert cache.Entry("results", Task(small)).path is None
    assert len(scored) == len(changes) + 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"\xff"),
        lambda path: path.write_text(path.read_text()[:-9]),
        lambda path: path.write_text(path.read_text().replace('"payoff": ', '"payoff": 1')),
        lambda path: (path.unlink(), path.mkdir()),
    ],
)
def test_a_damaged_cache_only_costs_time(small, scored, tmp_path, damage):
    first = compare(small, episodes=2, baselines=["random"])
    damage(*tmp_path.glob("results/*"))
    assert_same(first, compare(small, episodes=2, baselines=["random"]))
    assert scored == ["random", "random"]


def test_the_cache_is_at_home_for_a_tilde_and_drops_only_its_own_oldest_entries(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in {"HOME": tmp_path, "USERPROFILE": tmp_path, "ALLOC_ENV_CACHE": "~/kept"}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(cache, "MOST_BYTES", 2500)
    (notes := tmp_path / "kept/results/notes.txt").parent.mkdir(parents=True)
    notes.write_text("x" * 3000)
    entries = [cache.Entry("results", Task(small), number) for number in range(3)]
    for number, entry in enumerate(entries):
        entry.write("x" * 1000)
        os.utime(entry.path, (number, number))
    assert [bool(entry.read()) for entry in entries] == [False, True, True]
    assert len([*notes.parent.iterdir()]) == 3


def test_a_cached_result_is_the_computed_one(small, scored):
    computed, cached = (compare(small, episodes=2, baselines=["random"]).results[0] for _ in range(2))
    assert scored == ["random"]
    for name, value in vars(computed.evaluation).items():
        assert type(getattr(cached.evaluation, name)) is type(value), name
        np.testing.assert_equal(getattr(cached.evaluation, name), value)


@pytest.mark.slow
def test_two_processes_give_the_figures_of_one(small, scored, tmp_path, monkeypatch):
    class Waiting(Lottery):
        """It cannot be sent. It holds this process until the helper has tuned a baseline, its first job."""

        def set_random_seed(self, seed=None):
            deadline = time.monotonic() + 120
            while seed is not None and not [*tmp_path.glob("tuning/*")] and time.monotonic() < deadline:
                time.sleep(0.05)
            super().set_random_seed(seed)

    routers = {"waiting": Waiting(small, 2.0), "sent": Lottery(small, 2.5)}
    run = partial(compare, small, routers, episodes=4, baselines=["random", "lottery"])
    shared = run(workers=2)
    assert (scored[0], "lottery" in scored) == ("waiting", False)
    monkeypatch.setenv("ALLOC_ENV_CACHE", str(tmp_path / "other"))
    assert_same(shared, run(workers=1))


def test_the_number_of_workers_is_checked(small):
    with pytest.raises(InputError, match="workers should be"):
        compare(small, workers=0)
