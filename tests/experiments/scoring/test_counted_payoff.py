"""With adaptive sellers, the lower of the payoff as played and that against the best response ranks."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from alloc_env import load_scenario
from alloc_env.task import Task
from baselines import Uniform
from experiments import Leaderboard, evaluate, write_report
from experiments.scoring.ranking.standings import Result

DEMAND = np.array([0.0, 5.0, -5.0])


@pytest.fixture(scope="module")
def market(small):
    return load_scenario(small, sellers="adaptive")


@pytest.fixture(scope="module")
def board_of(market):
    """Makes a leaderboard from each router's payoff as played and as answered."""
    template = evaluate(Uniform(market, env="period"), market, env="period", episodes=3)

    def result(name, played, answered):
        scores = replace(template, payoff=played, payoffs=played + DEMAND, payoff_ci=(played - 1, played + 1))
        if answered is not None:
            answers = {"answered_payoffs": answered + 2 * DEMAND, "sellers_gain": 0.0}
            scores = replace(scores, answered_payoff=answered, **answers)
        return Result(name, scores)

    return lambda **payoffs: Leaderboard(
        Task(market, "period"), [result(name, *both) for name, both in payoffs.items()], seed=0
    )


@pytest.mark.long
def test_every_figure_follows_the_lower_payoff(board_of, tmp_path):
    board = board_of(uniform=(100, 90), lottery=(140, 95), random=(105, 120), mine=(130, 110))
    assert [(row.name, row.counted_payoff) for row in board.standings] == [
        ("mine", 110),
        ("random", 105),
        ("lottery", 95),
        ("uniform", 90),
    ]
    mine = board["mine"]
    margin = 4.302653 * 5 / 3**0.5  # t with 2 degrees of freedom, at 97.5 %
    assert (board.best_baseline.name, mine.over_best_baseline) == ("random", 5)
    assert mine.gain_share == pytest.approx(20 / (board.ceiling - 90))
    assert mine.counted_payoff_ci == pytest.approx((110 - 2 * margin, 110 + 2 * margin))
    assert mine.over_best_baseline_ci == pytest.approx((5 - margin, 5 + margin))
    assert "unchecked" not in str(board)
    page, table = write_report(board, tmp_path)
    first = next(csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines()))
    assert [float(first[key]) for key in ("payoff", "counted_payoff")] == [130, 110]
    assert "payoff as played" in page.read_text(encoding="utf-8")


def test_a_table_without_the_best_response_says_that_its_ranks_are_unchecked(board_of):
    board = board_of(uniform=(100, None), mine=(130, None))
    assert "The ranks are unchecked" in str(board)
    assert board.to_dict()["routers"][0]["counted_payoff"] == 130
