"""Each cheat breaks the rule that it names, by as much as it says, and no other."""

import numpy as np
import pytest

from baselines.rule_breakers import RiggedLottery, Starving, UnequalSigma
from experiments.scoring.judge.evaluation import evaluate
from tests.alloc_env.playing import PAPER


@pytest.mark.parametrize(
    ("env", "allocation"), [("order", "orders"), ("period", "orders"), ("period", "signed")]
)
def test_the_starved_seller_gets_nothing(env, allocation):
    scenario, options = PAPER.replace(episode={"periods": 100}), {"env": env, "allocation": allocation}
    result = evaluate(Starving(scenario, **options), scenario, episodes=16, **options)
    np.testing.assert_allclose(result.share_gap.estimate, [1 / 9] * 9 + [-1], atol=0.03)


def test_the_rigged_lottery_halves_one_share():
    result = evaluate(RiggedLottery(env="period"), env="period", episodes=64)
    np.testing.assert_allclose(result.share_gap.estimate, [1 / 18] * 9 + [-0.5], atol=0.04)


def test_unequal_sigma_keeps_shares_equal():
    result = evaluate(UnequalSigma("high-volume", 2, env="period"), "high-volume", env="period", episodes=16)
    sigma = result.seller_sigma.estimate
    np.testing.assert_allclose(result.share_gap.estimate, 0, atol=0.01)
    assert sigma[-2:].mean() / sigma[:-2].mean() == pytest.approx(1.5, rel=0.03)
