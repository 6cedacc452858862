"""The suite from end to end, on two small tasks in place of its own."""

import base64
import csv
import json
import re
import shutil
from functools import partial
from pathlib import Path

import pytest

import agents
import experiments
from agents import best_response
from alloc_env import InputError, load_scenario
from alloc_env.task import Task
from experiments.sweeps import suite as module

OWN = """
import numpy as np
from alloc_env import InputError
from baselines import Random, Uniform

def by_period(scenario, env, allocation):
    if env == "order":
        raise InputError("only by period")
    return Random(scenario, env=env, allocation=allocation)

def train(scenario, env, allocation, seed):
    return (Uniform, Random)[seed](scenario, env=env, allocation=allocation)

def unlucky(scenario, env, allocation, seed):
    return (Random,)[seed](scenario, env=env, allocation=allocation)

def never():
    raise InputError("not here")

class Sellers:
    def predict(self, observation, **_):
        return np.zeros(len(observation), int), None

def broken_by_period(scenario, env, allocation):
    router = Random(scenario, env=env, allocation=allocation)
    router.offsets = lambda view: view.count * np.nan
    return router

class Favouring(Random):
    def offsets(self, view):
        return super().offsets(view) + np.array([1.5, -0.5, -0.5, -0.5])
"""
STORED = Path(__file__).parents[2] / "stored"
SUITE = "suite --workers 1 --episodes 8 --seeds 2"


@pytest.fixture(autouse=True)
def _small_suite(command, small, monkeypatch):
    tasks = {"orders": Task(small), "signed": Task(small, "period", "signed")}
    monkeypatch.setattr(module, "TASKS", tuple(tasks))
    monkeypatch.setattr(module, "suite_task", lambda name, seed: tasks[name])
    monkeypatch.setattr(best_response, "learn", partial(best_response.learn, episodes=4, steps=4))
    Path("own.py").write_text(OWN)


def rows_of(task):
    return {row["name"]: row for row in task["routers"]}


@pytest.mark.long
def test_scores_are_the_gain_shares_of_compare(command):
    entered = "--router own.py:by_period --algorithm own.py:train --algorithm ppo --steps 64"
    result = command(f"{SUITE} {entered} --baseline random --json")
    assert (result["version"], [task["name"] for task in result["tasks"]]) == (3, ["orders", "signed"])
    by_order, signed = map(rows_of, result["tasks"])
    market = "--scenario small.toml --env period --allocation signed --episodes 8"
    board = command(f"compare {market} --baseline uniform --baseline random --json")
    compared = rows_of(board)
    for name, row in compared.items():
        assert row | {key: signed[name][key] for key in ("rank", "score", "scores")} == signed[name]
    counted = {name: row["payoff"] for name, row in compared.items()}
    random = (counted["random"] - counted["uniform"]) / (board["ceiling"] - counted["uniform"])
    assert random != 0
    assert signed["own.py:by_period"]["score"] == pytest.approx(random)
    assert signed["own.py:train"]["scores"] == pytest.approx([0, random])
    assert [run["seed"] for run in signed["own.py:train"]["seeds"]] == [0, 1]
    assert (by_order["own.py:by_period"]["score"], result["failures"]) == (0, [])
    assert rows_of(result)["own.py:by_period"]["mean"] == pytest.approx(random / 2)
    assert result["not_comparable_because"] == "episodes 8 (standard 128); training seeds 2 (standard 5)"
    assert result["entered"]["ppo"]["training"]["steps"] == 64

    saved = json.loads(Path(result["json"]).read_bytes())
    assert saved["tasks"] == result["tasks"]
    with Path(result["csv"]).open(encoding="utf-8-sig") as file:
        runs = [
            row for row in csv.DictReader(file) if (row["task"], row["router"]) == ("signed", "own.py:train")
        ]
    assert {run["training_seed"]: float(run["score"]) for run in runs} == pytest.approx({"0": 0, "1": random})
    assert {run["trial"] for run in runs} == {"True"}
    sample = json.loads((STORED / "suite-v2.json").read_bytes())
    assert saved["format_version"] == sample["format_version"] == 2
    for part in (
        lambda s: s,
        lambda s: s["routers"][0],
        lambda s: s["tasks"][0],
        lambda s: s["tasks"][0]["routers"][0],
    ):
        assert part(sample).keys() <= part(saved).keys()


@pytest.mark.slow
def test_where_sellers_learn_each_router_also_meets_their_best_response(small, monkeypatch):
    task = Task(load_scenario(small, sellers="adaptive"), "period")
    monkeypatch.setattr(module, "suite_task", lambda name, seed: task)
    scores = experiments.suite("out", baselines="random", tasks="signed", episodes=8, workers=1)
    board = scores.tasks[0].board
    lower = {row.name: min(row.payoff, row.answered_payoff) for row in board.standings}
    expected = (lower["random"] - lower["uniform"]) / (board.ceiling - lower["uniform"])
    assert scores["random"].mean == pytest.approx(expected) == board["random"].gain_share


@pytest.mark.long
def test_a_cheat_and_a_crash_gain_nothing_and_are_named(command):
    line = f"{SUITE} --task signed --router own.py:Favouring --baseline random"
    shown = command(line)
    assert re.search(r"signed: own.py:Favouring is not ranked: the audit .* finds a violation", shown)
    assert "tasks 1 (standard 2)" in shown
    error = command(f"{line} --algorithm own.py:unlucky --router own.py:never", status=2)
    assert "own.py:unlucky on small (signed), seed 1 failed: IndexError" in error
    assert "own.py:never on small (signed) failed: not here" in error
    result = json.loads(Path("runs/suite/suite.json").read_bytes())
    rows = rows_of(result["tasks"][0])
    assert rows["own.py:Favouring"]["score"] <= 0
    assert rows["own.py:unlucky"]["score"] == pytest.approx(rows["random"]["score"] / 2)
    assert "Cells computed: 1. Already finished: 2." in command(line)
    assert result["not_comparable_because"].endswith("some cells failed")


@pytest.mark.slow
def test_an_action_that_the_environment_refuses_is_a_fault_but_the_other_kind_of_step_is_declined(command):
    error = command(f"{SUITE} --router own.py:broken_by_period --router own.py:Sellers", status=2)
    assert re.search(r"broken_by_period on small \(signed\) failed: .* got nan", error)
    assert "Sellers on small" not in error


@pytest.mark.slow
def test_a_standard_run_is_comparable_and_its_page_keeps_names_as_text(monkeypatch):
    monkeypatch.setattr(module, "EPISODES", 8)
    name = "a:<script>$x$"
    scores = experiments.suite("out", routers={name: "baselines:Random"}, baselines="random", workers=1)
    assert scores.not_comparable_because is None
    assert scores[name].mean_ci == scores["random"].mean_ci
    assert name in str(scores)
    page = Path("out/report.html").read_text(encoding="utf-8")
    last_parts = re.findall(r'base64,([^"]+)" alt="">\s*</figure>', page)  # the legends, which hold names
    images = [base64.b64decode(image).decode() for image in last_parts]
    assert len(images) == 4
    assert page.count("<dd>Each order goes to a seller drawn at random.</dd>") == 2
    assert all("&lt;script&gt;$x$" in part and "<script>" not in part for part in (page, *images))


@pytest.mark.long
def test_an_agent_scores_as_in_compare_and_declines_the_other_tasks(command, small, brief):
    for seed in (0, 1):
        agents.train(small, seed=seed, settings=brief, out="mine", overwrite=True)
        by_order, signed = map(rows_of, command(f"{SUITE} --agent mine --json")["tasks"])
        expected = experiments.evaluate(agents.load_router("mine"), small, episodes=8)
        assert (by_order["mine"]["payoff"], signed["mine"]["score"]) == (expected.payoff, 0)


@pytest.mark.slow
def test_with_nothing_entered_the_baselines_play_and_an_earlier_versions_results_stay(monkeypatch):
    monkeypatch.setattr(module, "BASELINES", ("uniform", "random", "lots"))
    old = STORED / "release-1.1" / "suite"
    shutil.copytree(old, "out")
    scores = experiments.suite("out", tasks="signed", episodes=8, workers=1)
    assert (scores.names, scores.failures, scores["lots"].mean) == (["uniform", "random", "lots"], [], 0)
    kept = {path.read_bytes() for path in Path("out").rglob("*.*") if path.is_file()}
    assert {path.read_bytes() for path in old.rglob("*.*")} <= kept


@pytest.mark.parametrize("line", [SUITE, "sweep plan.toml"])
def test_a_users_file_in_the_way_is_kept_and_stops_the_work(command, line):
    Path("plan.toml").write_text('scenarios = ["small.toml"]\nrouters = ["random"]')
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    assert "report.html was not written by alloc-env" in command(f"{line} --out out", status=2)
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"routers": ["own.py:absent"]}, "has no attribute"),
        ({"routers": ["own"]}, "module:attribute"),
        ({"routers": ["own.py:train"]}, "may only need scenario"),
        ({"algorithms": ["own.py:by_period"]}, "must take seed"),
        ({"algorithms": ["own.py:np"]}, "should be a training function"),
        ({"algorithms": ["sac"]}, "an algorithm is ppo"),
        ({"agents": ["absent"]}, "not a run folder"),
        ({"agents": ["absent.zip"]}, "cannot read absent.zip"),
        ({"tasks": ["paper"]}, "has no task 'paper'; there are: orders, signed"),
        ({"baselines": ["best"]}, "no baseline 'best'"),
        ({"seeds": [3, 7]}, "seeds"),
        ({"episodes": 1}, "episodes"),
    ],
)
def test_a_slip_is_refused_before_any_work(arguments, message):
    with pytest.raises(InputError, match=message):
        experiments.suite("out", workers=1, **arguments)
    assert not Path("out").exists()
