"""The suite's own tasks, and what is left of its earlier versions."""

from types import SimpleNamespace

import numpy as np
import pytest

from alloc_env import InputError
from experiments import suite
from experiments.reports.suite import profiles
from experiments.scoring.ranking.suite_scores import Overall
from experiments.sweeps.plan import BUILT_IN_ROUTERS
from experiments.sweeps.suite import TASKS, suite_task


def test_sellers_learn_and_the_seed_draws_three_markets():
    tasks = {name: suite_task(name, 0) for name in TASKS}
    fixed = [name for name, task in tasks.items() if set(task.scenario.traits("forecaster")) != {"adaptive"}]
    assert fixed == ["paper-signed", "mixed"]
    assert [name for name in TASKS if tasks[name].per_order] == ["paper-order", "lumpy-order"]
    assert [name for name in TASKS if tasks[name] != suite_task(name, 1)] == ["drawn-1", "drawn-2", "drawn-3"]
    played = {(task.scenario.replace(name="").model_dump_json(), task.signed) for task in tasks.values()}
    assert len(played) == 15


@pytest.mark.parametrize(
    ("version", "message"), [(1, "in alloc-env 1.2"), (2, "in alloc-env 1.2"), (4, "no version 4")]
)
def test_another_version_is_refused_with_the_release_that_has_it(tmp_path, version, message):
    with pytest.raises(InputError, match=message):
        suite(tmp_path, version=version, tasks=["paper-period"])
    assert not [*tmp_path.iterdir()]


def test_no_two_built_in_routers_look_alike_in_the_profiles():
    routers = [Overall(name, np.ones((1, 1)), np.ones((2, 1, 1))) for name in BUILT_IN_ROUTERS]
    lines = profiles(SimpleNamespace(routers=routers)).figure().legends[0].get_lines()
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == len(routers)


def test_steering_trains_for_the_score(tmp_path, monkeypatch):
    def stop(cell):
        raise KeyboardInterrupt(cell)

    monkeypatch.setattr("experiments.sweeps.cells.compute", stop)
    with pytest.raises(KeyboardInterrupt) as stopped:
        suite(tmp_path, algorithms=["steering"], tasks=["paper-signed"], workers=1)
    (cell,) = stopped.value.args
    assert (cell.router, cell.training.algorithm, cell.training.answered) == ("steering", "steering", True)
