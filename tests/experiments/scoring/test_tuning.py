import numpy as np
import pytest

from alloc_env import load_scenario
from alloc_env.rollout import roll_out
from alloc_env.score import Weights, evaluate_candidates
from alloc_env.support.seeds import ROUTER_SEED
from alloc_env.task import Task
from baselines import Feedback, OffsetTracking
from experiments.scoring.judge.evaluation import score
from experiments.scoring.tuning.tuner import make_baseline
from tests.alloc_env.playing import PAPER, with_sellers


@pytest.mark.long
def test_tuning_finds_a_narrow_peak_far_below_the_theorys_sigma():
    """A dense grid puts the best `Feedback` for fractile sellers near σ = 1.44, where the theory has 8.87."""
    task = Task(load_scenario("fractile"), "period")
    routers = make_baseline("feedback", task), Feedback(task.scenario, 1.44, 0.02, env="period")
    tuned, known = (score(task, router, 32, 7).payoff for router in routers)
    assert tuned > known - 0.5


@pytest.mark.parametrize(
    ("periods", "commission", "sellers"), [(207, 15, None), (200, 15, "adaptive"), (300, 84, None)]
)
def test_candidates_lose_their_windfalls_as_in_the_score(periods, commission, sellers):
    """With a short memory sellers quit FBP again and again. At the high commission one leaves."""
    scenario = load_scenario(PAPER, sellers=sellers).replace(
        episode={"periods": periods},
        behaviour={"memory": 10, "review_interval": 10, "patience": 215},
        audit={"enabled": False},
        platform={"commission": commission},
    )
    task = Task(scenario, "period", "signed")
    weights = Weights(scenario)
    router = Feedback(scenario, 6.0, env="period", allocation="signed")
    histories = list(roll_out(task, router, 12, 7))
    router.set_random_seed(ROUTER_SEED)
    (together,) = evaluate_candidates(task, router, 1, 12, 7).payoff
    assert together == pytest.approx([*map(weights.payoff, histories)], rel=1e-6)
    assert np.abs(together - [weights.mean(each["payoff"]) for each in histories]).max() > 0.01
    assert (min(len(each["payoff"]) for each in histories) < periods) == (commission == 84)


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
