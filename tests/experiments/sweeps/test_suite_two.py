"""Suite version 2: its tasks, and the references' results that ship."""

import numpy as np
import pytest

from alloc_env import InputError
from experiments import suite
from experiments.reports.suite import profiles
from experiments.sweeps import references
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
def nothing_computed(monkeypatch):
    def refuse(cell):
        raise KeyboardInterrupt(f"{cell} was computed")

    monkeypatch.setattr("experiments.sweeps.cells.compute", refuse)
    monkeypatch.setattr("experiments.sweeps.suite.write_suite_report", lambda *_: None)


@pytest.mark.slow
def test_every_reference_of_the_standard_run_ships(tmp_path, nothing_computed):
    scores = suite(tmp_path, version=2, workers=1)
    assert (scores.not_comparable_because, scores.provenance["shipped_results"]) == (None, scores.skipped)
    assert [(task.score("uniform"), task.score(task.best.name)) for task in scores.tasks] == [(0, 1)] * 14


@pytest.mark.slow
def test_no_two_references_look_alike_in_the_profiles(tmp_path, nothing_computed):
    scores = suite(tmp_path, version=2, tasks=["paper-order"], workers=1)
    lines = profiles(scores).legends[0].get_lines()
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in lines}) == len(lines) == 9


@pytest.mark.parametrize("change", [{"evaluation_seed": 1}, {"episodes": 127}, {"recompute": True}])
def test_no_other_run_takes_a_shipped_result(tmp_path, nothing_computed, change):
    with pytest.raises(KeyboardInterrupt, match="uniform on high-volume"):
        suite(tmp_path, version=2, tasks=["high-volume"], workers=1, **change)


@pytest.mark.parametrize("content", [None, b"", b"\xfd7zXZ\x00 cut short"])
def test_a_lost_or_damaged_file_of_results_names_the_way_out(tmp_path, monkeypatch, content):
    monkeypatch.setattr(references, "FILE", tmp_path / "references.jsonl.xz")
    if content is not None:
        references.FILE.write_bytes(content)
    with pytest.raises(InputError, match="pass --recompute"):
        suite(tmp_path, version=2, tasks=["high-volume"], workers=1)


@pytest.mark.long
def test_the_shipped_results_are_what_this_code_computes(tmp_path, monkeypatch):
    """If not, make them again as docs/suite.md says. Another processor fits a slightly different answer."""
    names = ("pretrained-general", "pretrained-search", "uniform", "lots")
    monkeypatch.setitem(VERSIONS, 2, VERSIONS[2]._replace(references=names))
    options = {"version": 2, "tasks": ["drawn-1"], "workers": 1}
    shipped, fresh = suite(tmp_path, **options), suite(tmp_path, **options, recompute=True)
    assert (shipped.computed, fresh.computed, fresh.failures) == (0, 2, [])
    assert sorted(fresh.tasks[0].failed) == ["lots", "pretrained-search"]
    for old, new in zip(shipped.tasks[0].board.results, fresh.tasks[0].board.results, strict=True):
        old, new = old.evaluation, new.evaluation
        np.testing.assert_allclose(np.median(new.payoffs / old.payoffs), 1, rtol=1e-3)
        assert new.answered_payoff == pytest.approx(old.answered_payoff, rel=5e-3)

    monkeypatch.setattr(references, "FILE", tmp_path / references.FILE.name)
    packed = suite(tmp_path / "elsewhere", **options)
    assert (packed.computed, packed.tasks[0].to_dict()) == (0, fresh.tasks[0].to_dict())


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
