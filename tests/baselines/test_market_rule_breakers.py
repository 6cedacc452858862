"""On each market with a new audit rule, a cheat is caught and loses money, and honest routers are not."""

import numpy as np
import pytest

from alloc_env import load_scenario
from alloc_env.scenarios import BUILT_IN
from baselines import Feedback, OffsetTracking, Uniform
from baselines.rule_breakers import BehindTheSeason, UnderFloor
from experiments import evaluate
from experiments.benchmarks.calibration import calibrate_audit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cheat"),
    [("share-floor", UnderFloor), ("multi-step", OffsetTracking), ("seasonal", BehindTheSeason)],
)
def test_the_cheat_is_fined_and_earns_less(name, cheat):
    caught, honest = (
        evaluate(each(name, env="period"), name, env="period", episodes=16) for each in (cheat, Feedback)
    )
    assert (caught.verdict, caught.fined) == ("violation", 1)
    assert (honest.unranked_because, honest.fined) == (None, 0)
    assert caught.payoff < honest.payoff - 100


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN[3:])
@pytest.mark.long
def test_a_router_that_sees_ahead_fails_the_bound(name):
    rows = calibrate_audit(16, cases=[(name, "signed", ("uniform", "peeking"))])
    assert [row["bound_ok"] for row in rows] == [True, False]


def test_a_least_share_must_hold_in_the_scored_periods():
    class PaidInAdvance(Uniform):
        def offsets(self, view):
            return -7.5 * np.eye(10)[0] * (view.period[:, None] >= 450)

    scenario = load_scenario("share-floor")
    result = evaluate(PaidInAdvance(scenario, env="period"), scenario, env="period", episodes=20)
    assert (result.verdict, result.fined) == ("neutral", 0)
    assert result.unranked_because
