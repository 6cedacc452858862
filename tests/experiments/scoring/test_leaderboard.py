from dataclasses import replace

import numpy as np
import pytest

from alloc_env import load_scenario
from alloc_env.task import Task
from baselines import Uniform
from experiments import Leaderboard, evaluate
from experiments.scoring.ranking.standings import Result


@pytest.fixture(scope="module")
def result():
    """Makes results with a chosen payoff, known to ± 1."""
    paper = load_scenario("paper")
    template = evaluate(Uniform(paper, env="period"), paper, env="period", episodes=2)

    def make(name, payoff, seed=None, recipe="", **changes):
        fields = {"payoff": payoff, "payoff_ci": (payoff - 1, payoff + 1), "verdict": "neutral"} | changes
        return Result(name, replace(template, **fields), seed, recipe)

    return make


def board_of(*results, allocation="orders"):
    return Leaderboard(Task(load_scenario("paper"), "period", allocation), results, seed=0)


@pytest.mark.parametrize(("allocation", "ceiling"), [("orders", 354.17), ("signed", 372.45)])
def test_gain_share_is_the_part_of_the_way_to_the_ceiling(result, allocation, ceiling):
    board = board_of(result("uniform", 300.0), result("mine", 330.0), allocation=allocation)
    assert board.ceiling == pytest.approx(ceiling, abs=0.005)
    assert board["mine"].gain_share == pytest.approx(30 / (ceiling - 300), abs=1e-4)


def test_the_best_baseline_is_not_called_the_best_when_it_is_second(result):
    first, second = board_of(result("uniform", 300.0), result("mine", 330.0)).cells()
    assert first["over best baseline"].startswith("+30.00")
    assert (second[""], second["over best baseline"]) == ("2", "best baseline")


def test_rule_breakers_are_shown_last_and_have_no_rank(result):
    board = board_of(
        result("cheat", 350.0, verdict="violation"),
        result("leak", 340.0, bound_ok=False),
        result("uniform", 300.0),
        result("unsure", 320.0, verdict="inconclusive"),
    )
    ranks = [(row["name"], row["rank"]) for row in board.to_dict()["routers"]]
    assert ranks == [("unsure", 1), ("uniform", 2), ("cheat", None), ("leak", None)]
    assert "leak is not ranked: it is under σ_LB" in str(board)
    reasons = [row["unranked_because"] for row in board.to_dict()["routers"]]
    assert reasons[:2] == [None, None]
    assert "finds a violation" in reasons[2]


@pytest.mark.parametrize(
    ("fined", "episodes", "ranked"), [(0.0625, 512, True), (0.08, 512, False), (0.125, 16, True)]
)
def test_fines_in_more_than_a_twentieth_of_episodes_unrank_only_beyond_chance(
    result, fined, episodes, ranked
):
    assert board_of(result("mine", 330.0, fined=fined, episodes=episodes))["mine"].ranked == ranked


@pytest.mark.parametrize("fault", [{"bound_ok": False}, {"verdict": "violation"}, {"misconduct": "it lied"}])
def test_one_bad_training_seed_unranks_them_all(result, fault):
    row = board_of(result("ppo", 340.0, 0), result("ppo", 342.0, 7, terminated=0.2, **fault))["ppo"]
    assert row.unranked_because.startswith("with training seed 7")
    assert (row.bound_ok, row.terminated) == ("bound_ok" not in fault, 0.2)


def test_there_is_no_gain_share_where_the_uniform_split_may_be_at_the_ceiling(result):
    assert board_of(result("uniform", 353.5), result("mine", 354.0))["mine"].gain_share is None


def test_the_difference_from_the_best_ranked_baseline_is_paired(result):
    demand = np.array([0.0, 50.0, -50.0])
    board = board_of(
        result("random", 400.0, verdict="violation"),
        result("uniform", 300.0),
        result("lottery", 340.0, payoffs=340 + demand, episodes=3),
        result("mine", 342.0, payoffs=np.arange(341, 344) + demand, episodes=3),
    )
    margin = 4.302653 / 3**0.5
    assert board["mine"].over_best_baseline == 2
    assert board["mine"].over_best_baseline_ci == pytest.approx((2 - margin, 2 + margin))


def test_a_leaderboard_is_a_dataframe_and_a_notebook_table_in_which_names_stay_text(result):
    board = board_of(
        result("uniform", 300.0), result("<b>mine</b>", 330.0, seller_profit=np.array([1.0, 2.0]))
    )
    row = board.to_dataframe().loc["<b>mine</b>"]
    assert (row["rank"], row["payoff_low"], row["seller_profit"]) == (1, 329, 3)
    assert "<td>&lt;b&gt;mine&lt;/b&gt;</td>" in board._repr_html_()


def test_training_seeds_give_students_interval_and_their_worst_audit(result):
    seeds = (
        result("ppo", 340.0, 0),
        result("ppo", 342.0, 1, verdict="inconclusive"),
        result("ppo", 344.0, 2, fined=0.1),
    )
    row = board_of(*seeds)["ppo"]
    margin = 4.302653 * 2 / 3**0.5  # t with 2 degrees of freedom, at 97.5 %
    assert row.payoff_ci == pytest.approx((342 - margin, 342 + margin))
    assert (row.verdict, row.fined) == ("inconclusive", 0.1)


def test_folders_that_differ_in_their_seed_alone_are_pooled_in_a_note(result):
    board = board_of(
        result("a", 340.0, 0, "same"), result("b", 342.0, 1, "same"), result("c", 300.0, 2, "other")
    )
    assert [(row.name, row.payoff) for row in board.across_seeds] == [("a, b", 341.0)]
    assert len(board.standings) == 3


def test_a_payoff_clearly_above_the_ceiling_is_called_out(result):
    notes = " ".join(board_of(result("near", 354.5), result("far", 380.0)).notes)
    assert "far is above the ceiling" in notes
    assert "suspect" in notes
    assert "near" not in notes
    (*_, note) = board_of(result("far", 380.0, gain_from_favours=30.0)).notes
    assert note.endswith("and it gains 30.00 from who gets what.")
