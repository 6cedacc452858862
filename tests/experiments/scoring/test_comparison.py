"""Neither the cache nor the number of processes changes a figure."""

import os
import time
from dataclasses import fields
from functools import partial

import numpy as np
import pytest

from alloc_env import InputError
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
    monkeypatch.setattr(cache, "SOURCE", "edited")
    compare(**usual)
    assert len(scored) == len(changes) + 1


def test_nothing_is_kept_for_a_market_with_users_code(small, scored):
    for _ in range(2):
        compare(small, episodes=2, baselines=["random"], demand=lambda rng, periods: rng.poisson(6, periods))
    assert scored == ["random", "random"]


def with_a_flipped_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"\xff"),
        lambda path: path.write_bytes(path.read_bytes()[:99]),
        with_a_flipped_bit,
        lambda path: (path.unlink(), path.mkdir()),
    ],
)
@pytest.mark.filterwarnings("ignore:Unable to cache")
def test_a_damaged_cache_only_costs_time(small, scored, tmp_path, damage):
    first = compare(small, episodes=2, baselines=["random"])
    damage(*tmp_path.rglob("output.pkl"))
    assert_same(first, compare(small, episodes=2, baselines=["random"]))
    assert scored == ["random", "random"]


def test_the_cache_is_at_home_for_a_tilde_and_drops_only_its_own_oldest_entries(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in {"HOME": tmp_path, "USERPROFILE": tmp_path, "ALLOC_ENV_CACHE": "~/kept"}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(cache, "MOST_BYTES", 30_000)
    (notes := tmp_path / "kept/notes.txt").parent.mkdir()
    notes.write_text("x" * 3000)
    for number in range(4):
        cache.cached(partial(np.random.default_rng(number).bytes, 10_000), Task(small), number)
        for path in tmp_path.rglob("output.pkl"):
            os.utime(path, (path.stat().st_atime - 10, path.stat().st_mtime))
    assert [cache.is_cached(Task(small), number) for number in range(4)] == [False, True, True, True]
    assert sorted(path.name for path in notes.parent.iterdir()) == ["kept", "notes.txt"]


def test_a_cache_that_cannot_be_made_only_costs_time(small, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("ALLOC_ENV_CACHE", str(tmp_path / "file"))
    assert [cache.cached(partial(abs, number), Task(small)) for number in (1, 2)] == [1, 2]


def test_a_cached_result_is_the_computed_one(small, scored):
    computed, cached = (compare(small, episodes=2, baselines=["random"]).results[0] for _ in range(2))
    assert scored == ["random"]
    for name, value in vars(computed.evaluation).items():
        assert type(getattr(cached.evaluation, name)) is type(value), name
        np.testing.assert_equal(getattr(cached.evaluation, name), value)


@pytest.mark.slow
@pytest.mark.long
def test_two_processes_give_the_figures_of_one(small, scored, tmp_path, monkeypatch):
    class Waiting(Lottery):
        """It cannot be sent. It holds this process until the helper has tuned a baseline, its first job."""

        def set_random_seed(self, seed=None):
            deadline = time.monotonic() + 120
            while seed is not None and not [*tmp_path.rglob("output.pkl")] and time.monotonic() < deadline:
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
