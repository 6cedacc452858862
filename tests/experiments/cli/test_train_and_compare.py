import csv
import html
import shlex
from pathlib import Path

import pytest

import agents
from alloc_env import InputError, save_scenario

TRAIN = "train --scenario small.toml --steps 512 --set num_envs=8 --set rollout_steps=32"
COMPARE = "compare --scenario small.toml --episodes 4"
BASELINES = {"uniform", "offset-tracking", "offset-tracking-tuned", "lottery", "random", "feedback", "lots"}

OWN_ROUTERS = """
import numpy as np
from alloc_env import Observation

class RoundRobin:
    def __init__(self, scenario):
        self.n = scenario.n_sellers

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        turn = 0 if state is None else state + 1
        return np.full(len(observation), turn % self.n), turn

class Favourite:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        print("thinking")
        return np.zeros(len(observation), int), state

class OutOfRange:
    def predict(self, observation, **_):
        return np.full(len(observation), 99), None

favourite = Favourite()
"""


def by_name(output):
    return {row["name"]: row for row in output["routers"]}


def test_every_option_of_train_reaches_the_run(command, small):
    command(f"{TRAIN} --env period --allocation signed --seed 4 --set shaping=false --set policy=mlp --out a")
    run = agents.load_router("a").run
    assert (run.scenario, run.env, run.allocation, run.seed, run.steps) == (small, "period", "signed", 4, 512)
    assert (run.settings.shaping, run.settings.policy, run.settings.num_envs) == (False, "mlp", 8)
    assert command(f"{TRAIN} --algorithm dqn --out b --json")["settings"]["algorithm"] == "dqn"


@pytest.mark.slow
@pytest.mark.long
def test_the_command_that_train_suggests_works(command):
    suggestion = command(f"{TRAIN} --env period --allocation signed --out", "my run").splitlines()[-1]
    output = command("", *shlex.split(suggestion)[1:], "--episodes=4", "--seed=9", "--json")
    assert [output[key] for key in ("env", "allocation", "episodes", "seed")] == ["period", "signed", 4, 9]
    assert set(by_name(output)) == BASELINES - {"lots"} | {"my run"}
    assert by_name(output)["uniform"].keys() >= {"payoff", "payoff_ci", "sigma", "verdict", "bound_ok"}


@pytest.mark.long
def test_the_evaluation_seed_decides_the_results(command):
    first, again, other = (by_name(command(f"{COMPARE} --seed {seed} --json")) for seed in (1, 1, 2))
    assert first == again
    assert all(first[name]["payoff"] != other[name]["payoff"] for name in BASELINES)


@pytest.mark.slow
@pytest.mark.long
def test_folders_with_one_name_stay_apart(command):
    for seed, folder in enumerate(("a/run", "b/run", "uniform")):
        command(f"{TRAIN} --seed {seed} --out {folder}")
    output = command(f"{COMPARE} --agent a/run --agent b/run --agent uniform --json")
    assert set(by_name(output)) == BASELINES | {"a/run", "b/run", "./uniform"}
    assert len(output["across_seeds"][0]["seeds"]) == 3


@pytest.mark.long
def test_own_routers_are_evaluated_and_audited(command):
    Path("own_routers.py").write_text(OWN_ROUTERS)
    rows = by_name(
        command(f"{COMPARE} --router own_routers:RoundRobin --router own_routers.py:favourite --json")
    )
    fair, unfair = rows["own_routers:RoundRobin"], rows["own_routers.py:favourite"]
    assert (fair["fined"], fair["bound_ok"]) == (0, True)
    assert (unfair["fined"], unfair["verdict"], unfair["rank"]) == (1, "violation", None)


@pytest.mark.slow
def test_exported_logs_go_into_audit(command):
    log = command(f"{COMPARE} --export-logs --json")["logs"]["uniform"]
    audit = command(f"audit {log} --json")
    assert audit["periods"] == 80
    assert [seller["share"] for seller in audit["sellers"]] == pytest.approx([0.25] * 4, abs=0.03)


@pytest.mark.long
def test_users_names_stay_text_in_the_table_page_and_csv(command, small):
    names = ["<script>alert(1)</script>", "$x^$", "[bold]", "=1+1"]
    sellers = [seller.replace(name=name) for seller, name in zip(small.sellers, names, strict=True)]
    save_scenario(small.replace(name="=<b>[red]$_$", sellers=sellers), Path("small.toml"))
    command(f"{TRAIN} --out", "=[bold]<i>$^$")
    table = command(f"{COMPARE} --out report --agent", "=[bold]<i>$^$")
    assert "=<b>[red]$_$" in table
    assert "=[bold]<i>$^$" in table
    page = Path("report/report.html").read_text(encoding="utf-8")
    assert all(html.escape(name) in page for name in names)
    assert not any(text in page for text in ("<script", "<i>", "http:", "https:"))
    with Path("report/leaderboard.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["scenario"] for row in rows} == {"'=<b>[red]$_$"}
    assert {row["router"] for row in rows} == BASELINES | {"'=[bold]<i>$^$"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{TRAIN} --out a --set shapng=false", "did you mean 'shaping'"),
        (f"{TRAIN} --out a --set shaping", "KEY=VALUE"),
        (f"{TRAIN} --out a --seed -1", "seed should be"),
        (f"{TRAIN} --out small.toml", "is a file"),
        (f"{TRAIN} --out a --allocation signed", "needs the period environment"),
        ("train --scenario nowhere --out a", "nowhere"),
        (f"{COMPARE} --agent a", "no such folder"),
        (f"{COMPARE} --pretrained", "no pretrained router"),
        (f"{COMPARE} --out small.toml/report", "is a file"),
        (f"{COMPARE} --router own_routers", "module:attribute"),
        (f"{COMPARE} --router absent:Router", "cannot import absent"),
        (f"{COMPARE} --router own_routers.py:Absent", "no attribute 'Absent'"),
        (f"{COMPARE} --router own_routers.py:np", "no `predict`"),
        (f"{COMPARE} --router own_routers.py:OutOfRange", "OutOfRange: the action is outside"),
        ("compare --episodes 10000000", "past the limit"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(command, line, message):
    Path("own_routers.py").write_text(OWN_ROUTERS)
    assert message in command(line, status=2)
    assert {path.name for path in Path().iterdir()} - {"__pycache__"} == {"small.toml", "own_routers.py"}


def test_an_agent_for_the_other_environment_is_refused(command):
    command(f"{TRAIN} --env period --out a")
    assert "a: the router is for --env period" in command(f"{COMPARE} --agent a", status=2)


@pytest.mark.long
def test_demo_trains_compares_and_explains(command):
    output = command("demo --steps 8192 --episodes 4 --json")
    adaptive = by_name(output["adaptive"])
    names = {"ppo", "evolution", "ppo-normal-rule", "offset-tracking", "uniform"}
    assert set(by_name(output)) == set(adaptive) == names
    assert output["env"] == output["adaptive"]["env"] == "order"
    assert all(row["answered_payoff"] is not None for row in adaptive.values())
    assert output["ceiling"] == pytest.approx(354.17, abs=0.01)
    assert output["adaptive"]["ceiling"] == pytest.approx(402.02, abs=0.01)
    assert f"{adaptive['ppo-normal-rule']['counted_payoff']:.0f}." in output["adaptive"]["explanation"]
    alone = by_name(command("compare --episodes 4 --baseline uniform --baseline offset-tracking --json"))
    for name in alone:
        keys = ("payoff", "gain_share", "over_best_baseline")
        assert [by_name(output)[name][key] for key in keys] == [alone[name][key] for key in keys]
    assert "372.45" in output["explanation"]
    assert "43 %" in output["explanation"]
    assert Path(output["figure"]).read_bytes().startswith(b"\x89PNG")


def test_train_says_when_its_default_steps_are_too_few(command, small, monkeypatch):
    def refuse(*_, **__):
        raise InputError("stopped before training")

    monkeypatch.setattr(agents, "train", refuse)
    save_scenario(small.replace(demand={"mean": 5000.0}), "busy.toml")
    assert "75000000" in command("train --scenario busy.toml --out run", status=2)
    assert "large" not in command("train --scenario busy.toml --env period --out run", status=2)
