"""Suite version 2: its tasks, and the references' results that ship."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from alloc_env import InputError, save_scenario
from experiments import suite
from experiments.reports.suite import profiles
from experiments.scoring.ranking.suite_scores import Overall
from experiments.sweeps import cells, storage
from experiments.sweeps.suite_versions import VERSIONS


def test_version_two_has_sellers_who_learn_and_markets_that_the_seed_draws():
    rules = VERSIONS[2]
    tasks, others = ({name: rules.task(name, seed) for name in rules.tasks} for seed in (0, 1))
    fixed = [name for name, task in tasks.items() if set(task.scenario.traits("forecaster")) != {"adaptive"}]
    assert fixed == ["paper-signed", "mixed"]
    assert [name for name in tasks if tasks[name] != others[name]] == ["drawn-1", "drawn-2", "drawn-3"]
    played = {(task.scenario.replace(name="").model_dump_json(), task.signed) for task in tasks.values()}
    assert len(played) == 14


@pytest.fixture
def shipped(small, tmp_path, monkeypatch):
    """Runs a small version 2, whose references' results have been packed as if they shipped."""
    save_scenario(small, tmp_path / "small.toml")
    tasks = {"small": (str(tmp_path / "small.toml"), "period", "orders")}
    rules = VERSIONS[2]._replace(tasks=tasks, episodes=2, learning=False, references=("uniform", "random"))
    monkeypatch.setitem(VERSIONS, 2, rules)
    monkeypatch.setattr("experiments.sweeps.suite.suite_files", lambda scores: {})
    first = suite(tmp_path / "first", version=2, workers=1, recompute=True)
    monkeypatch.setattr(storage, "REFERENCES", tmp_path / "first" / storage.REFERENCES.name)
    return first, partial(suite, tmp_path / "second", version=2, workers=1)


def test_the_standard_run_takes_the_shipped_results_with_any_libraries(shipped, monkeypatch):
    first, run = shipped
    monkeypatch.setitem(cells.LIBRARIES, "numpy", "0.1")
    second = run()
    assert (second.computed, second.provenance["shipped_results"]) == (0, 2)
    assert second.tasks[0].to_dict() == first.tasks[0].to_dict()


@pytest.mark.parametrize("change", [{"evaluation_seed": 1}, {"episodes": 3}, {"recompute": True}, "source"])
def test_no_other_run_takes_a_shipped_result(shipped, monkeypatch, change):
    if change == "source":
        monkeypatch.setattr(cells, "SOURCE", "edited")
        change = {}
    assert shipped[1](**change).computed == 2


def test_no_two_references_look_alike_in_the_profiles():
    names = VERSIONS[2].references
    routers = [Overall(name, np.ones((1, 1)), np.ones((2, 1, 1))) for name in names]
    scores = SimpleNamespace(routers=routers, names=names, entered=[], yardstick="reference")
    lines = profiles(scores).legends[0].get_lines()
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in lines}) == len(lines) == 9


@pytest.mark.parametrize("content", [None, b"", b"\xfd7zXZ\x00 cut short"])
def test_a_lost_or_damaged_file_of_results_names_the_way_out(tmp_path, monkeypatch, content):
    monkeypatch.setattr(storage, "REFERENCES", tmp_path / "references.jsonl.xz")
    if content is not None:
        storage.REFERENCES.write_bytes(content)
    with pytest.raises(InputError, match="pass --recompute"):
        suite(tmp_path, version=2, tasks=["high-volume"], workers=1)


@pytest.mark.parametrize(("version", "answered"), [(1, None), (2, True)])
def test_steering_keeps_its_name_and_trains_for_the_score(tmp_path, monkeypatch, version, answered):
    def stop(cell):
        raise KeyboardInterrupt(cell)

    monkeypatch.setattr("experiments.sweeps.cells.compute", stop)
    with pytest.raises(KeyboardInterrupt) as stopped:
        suite(tmp_path, algorithms=["steering"], version=version, tasks=["paper-signed"], workers=1)
    (cell,) = stopped.value.args
    assert (cell.router, cell.training.algorithm, cell.training.answered) == (
        "steering",
        "steering",
        answered,
    )
