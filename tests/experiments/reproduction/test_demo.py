"""The demo's table is the README's."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from alloc_env.task import Task
from baselines import Uniform
from experiments import evaluate
from experiments.reproduction import demo
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import Result

README = (Path(__file__).parents[3] / "README.md").read_text(encoding="utf-8")


def test_the_table_sets_each_router_beside_itself_and_has_the_readmes_form(small):
    even = evaluate(Uniform(small), small, episodes=2)

    def board(market, **changes):
        results = [Result(name, replace(even, payoffs=np.zeros(2), **own)) for name, own in changes.items()]
        return Leaderboard(Task(market), results, seed=0)

    answered = {"answered_payoff": 2.0, "answered_payoffs": np.zeros(2), "answer_counts": True}
    boards = [
        board(demo.MARKETS[0], a={"payoff": 9.0, "verdict": "neutral", **answered}, b={"payoff": 3.0}),
        board(
            demo.MARKETS[1], a={"payoff": 5.0, "verdict": "violation", "bound_ok": False}, b={"payoff": 4.0}
        ),
    ]
    header, ceiling, first, second = demo.table_of(boards)
    assert ceiling == ["ceiling", "402.0", "", "", "354.2", "", ""]
    assert (first[0], first[1], first[4]) == ("b", "3.0", "4.0")
    assert second == ["a", "2.0", "neutral", "yes", "5.0", "violation", "NO"]
    shown = re.findall(r"^\| (router|ceiling) (\|.*)\|$", README, re.MULTILINE)
    assert [[name, *map(str.strip, row.split("|")[1:])] for name, row in shown] == [header, ceiling]
