"""The examples with other sellers run briefly, and do what they are there to show."""

import runpy
import sys
from functools import partial
from pathlib import Path

import pytest

import agents
import experiments
from alloc_env import load_scenario, save_scenario

EXAMPLES = Path(__file__).parents[1] / "examples"

pytestmark = [pytest.mark.slow, pytest.mark.long]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def run(name, scenario, *arguments):
        save_scenario(scenario, tmp_path / "market.toml")
        monkeypatch.setattr(agents, "answer", partial(agents.answer, episodes=4, steps=40))
        monkeypatch.setattr(sys, "argv", [name, "--scenario", str(tmp_path / "market.toml"), *arguments])
        return runpy.run_path(str(EXAMPLES / name), run_name="__main__"), capsys.readouterr().out.splitlines()

    return run


def test_each_side_learns_against_the_others_last_policy(run, small, monkeypatch):
    turns = []

    def watched(learn, opponent):
        def call(*arguments, **options):
            turns.append((opponent(*arguments, **options), learn(*arguments, **options)))
            return turns[-1][1]

        return call

    monkeypatch.setattr(agents, "train", watched(agents.train, lambda **options: options["sellers"]))
    monkeypatch.setattr(agents, "answer", watched(agents.answer, lambda router, **options: router))
    lines = run("in_turn.py", small, "--rounds", "2", "--steps", "20000")[1]
    met, learnt = zip(*turns, strict=True)
    assert met == (None, *learnt[:3])
    final = experiments.evaluate(learnt[2], small, env="period", sellers=learnt[3], episodes=32)
    assert lines[1].endswith(f"and {final.payoff:.1f} once answered")


def test_the_table_has_each_router_against_each_kind_of_seller(run):
    """Three days of cover are 4.5 units for each of ten sellers: 15·(15 + 2) + 2·45 = 345."""
    scenario = load_scenario("paper").replace(episode={"periods": 80})
    header, _, *rows = (line.split(" | ") for line in run("seller_table.py", scenario, "--episodes", "4")[1])
    assert [len(row) for row in rows] == [len(header)] * 4
    assert float(rows[0][header.index("Days of cover")]) == pytest.approx(345, rel=0.05)
