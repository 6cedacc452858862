"""The suite's arithmetic, on made-up payoffs: the even split earns 100, and the ceiling is 110."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from alloc_env.support.intervals import mean_interval
from alloc_env.task import Task
from baselines import Uniform
from experiments import Leaderboard, evaluate
from experiments.scoring.ranking.standings import Result
from experiments.scoring.ranking.suite_scores import Overall, SuiteScores, TaskScores

EPISODES = 200
DEMAND = np.tile([-3.0, 3.0], EPISODES // 2)  # moves every router's payoff alike
CHEAT = {"verdict": "violation"}


@pytest.fixture(scope="module")
def task(small):
    """Makes a task on which each run of `mine` has a payoff, or a payoff and changes to its evaluation."""
    real = evaluate(Uniform(small), small, episodes=2)

    def result(name, payoff, changes=(), seed=None):
        payoffs = payoff + DEMAND
        figures = {"payoff": payoffs.mean(), "payoffs": payoffs, "payoff_ci": mean_interval(payoffs)}
        made = replace(real, episodes=EPISODES, **figures | dict(changes))
        return Result(name, made, seed)

    def make(*runs, failed=0, ceiling=110, uniform=()):
        results = [result("uniform", 100, uniform), result("lottery", 106)]
        runs = [run if isinstance(run, tuple) else (run, {}) for run in runs]
        results += [result("mine", *run, seed) for seed, run in enumerate(runs)]
        board = type("Board", (Leaderboard,), {"ceiling": ceiling})(Task(small), results, 0)
        return TaskScores("a", board, {"mine": ["no"] * failed} if failed else {})

    return make


def overall(*tasks):
    return SuiteScores(tasks, ["mine", "uniform", "lottery"])


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([95, 100, 104, 110], [-0.5, 0, 0.4, 1]),
        ([(108, CHEAT)], [0]),
        ([(90, CHEAT)], [-1]),
        ([108, (108, {"bound_ok": False})], [0, 0]),
        ([(108, {"uses_tolerance": True, "gain_from_favours": 3})], [0.8]),
    ],
)
def test_a_score_runs_from_the_even_split_to_the_ceiling_and_no_broken_rule_pays(task, runs, expected):
    assert task(*runs).scores("mine") == pytest.approx(expected)


def test_a_run_that_failed_counts_as_zero_and_is_not_dropped(task):
    assert task(108, failed=1).score("mine") == pytest.approx(0.4)
    *_, played, missing = task(failed=2).to_dict()["routers"]
    assert (missing["name"], missing["score"], missing["unranked_because"]) == ("mine", 0, "no result: no")
    assert missing.keys() == played.keys()


def test_the_iqm_is_the_middle_half_of_all_runs_and_the_profile_counts_them(task):
    scores = overall(task(0, 101, 102, 103), task(104, 107, 108, 900))
    assert scores["mine"].iqm == pytest.approx((0.2 + 0.3 + 0.4 + 0.7) / 4)
    assert (*scores["uniform"].iqm_ci, *scores["lottery"].iqm_ci) == pytest.approx((0, 0, 0.6, 0.6))
    share, low, high = scores["mine"].profile(np.array([-11, 0.25, 0.75, 90]))
    assert share.tolist() == [1, 5 / 8, 2 / 8, 0]
    assert (low[1:3] < share[1:3]).all()
    assert (share[1:3] < high[1:3]).all()


def test_the_mean_decides_the_order_so_a_task_given_up_counts(task):
    scores = overall(task(107), task(107), task(107), task(100))
    assert (scores["mine"].mean, scores["mine"].iqm) == pytest.approx((0.525, 0.7))
    assert [router.name for router in scores.routers] == ["lottery", "mine", "uniform"]


def test_the_means_interval_over_seeds_is_students_on_each_seeds_mean(task):
    table = np.random.default_rng(0).normal([[0], [0.2], [0.4], [0.6]], 0.1, (4, 5))
    expected = stats.ttest_1samp(table.mean(axis=0), 0).confidence_interval()
    assert overall(*(task(*100 + 10 * row) for row in table))["mine"].mean_ci == pytest.approx(expected)


def test_a_single_run_has_the_interval_of_its_paired_episodes(task):
    own = np.repeat([-5.0, 5.0], EPISODES // 2)
    margin = 1.96 * 0.5 / EPISODES**0.5
    mine = overall(task(107 + own))["mine"]
    assert mine.mean_ci == mine.iqm_ci == pytest.approx((0.7 - margin, 0.7 + margin), abs=0.008)


def test_a_task_without_a_scale_is_left_out_and_named(task):
    scores = overall(task(105), task(500, ceiling=99))
    assert scores["mine"].iqm == pytest.approx(0.5)
    assert scores.to_dict()["tasks"][1]["routers"][0]["score"] is None
    assert scores.not_comparable_because == "a has no gain shares"
    assert overall(task(105)).not_comparable_because is None


def answered(payoff):
    return {"answered_payoff": payoff, "answered_payoffs": payoff + DEMAND}


def test_a_run_counts_at_the_lower_of_its_payoff_and_its_answered_payoff(task):
    assert task((120, answered(105)), (105, answered(120))).scores("mine").tolist() == [0.5, 0.5]
    assert task(105, uniform=answered(90)).score("mine") == 0.75


@pytest.mark.slow
@pytest.mark.parametrize(("shared", "own"), [(0.2, 0.05), (0.0, 0.2)])
def test_the_interval_covers_whether_or_not_a_seeds_luck_is_shared_across_tasks(shared, own):
    """Scores are symmetric around 1, so that is the true interquartile mean."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        runs = np.linspace(0.8, 1.2, 14)[:, None] + rng.normal(0, shared, 5) + rng.normal(0, own, (14, 5))
        low, high = Overall("mine", runs, np.array([runs] * 2)).iqm_ci
        covered.append(low <= 1 <= high)
    assert 0.9 <= np.mean(covered) <= 0.99
