import numpy as np
import pytest

from alloc_env import load_scenario
from alloc_env.score.candidates import evaluate_candidates
from alloc_env.task import Task
from baselines import Feedback, OffsetTracking
from experiments.scoring.judge.evaluation import score
from experiments.scoring.tuning.cache import cached
from experiments.scoring.tuning.tuner import make_baseline
from tests.alloc_env.playing import PAPER, with_sellers


def test_tuning_is_kept_for_its_own_market_and_redone_if_damaged(small, tmp_path, monkeypatch):
    monkeypatch.setenv("ALLOC_ENV_CACHE", str(tmp_path))
    task, other = Task(small), Task(small.replace(platform={"commission": 1}))
    assert cached("x", task, "code", 1, lambda: (1.0,)) == (1.0,)
    assert cached("x", task, "code", 1, lambda: (2.0,)) == (1.0,)
    assert cached("x", other, "code", 1, lambda: (3.0,)) == (3.0,)
    assert cached("x", task, "edited", 1, lambda: (5.0,)) == (5.0,)
    for path in tmp_path.glob("tuning/*"):
        path.write_text("[")
    assert cached("x", task, "code", 1, lambda: (4.0,)) == (4.0,)


@pytest.mark.long
def test_tuning_finds_a_narrow_peak_far_below_the_theorys_sigma():
    """A dense grid puts the best `Feedback` for fractile sellers near σ = 1.44, where the theory has 8.87."""
    task = Task(load_scenario("fractile"), "period")
    routers = make_baseline("feedback", task), Feedback(task.scenario, 1.44, 0.02, env="period")
    tuned, known = (score(task, router, 32, 7).payoff for router in routers)
    assert tuned > known - 0.5


def test_candidates_tried_together_earn_what_each_scores_alone():
    task = Task(
        with_sellers(PAPER, fulfillment=80).replace(episode={"periods": 100, "max_offset": 99}),
        "period",
        "signed",
    )
    routers = [OffsetTracking(task.scenario, sigma, env="period", allocation="signed") for sigma in (1, 3)]
    alone = [score(task, router, 3, 7).payoffs for router in routers]
    routers[0].filters = np.repeat([router.filters for router in routers], 3, axis=0)
    assert evaluate_candidates(task, routers[0], 2, 3, 7).payoff == pytest.approx(np.array(alone))
