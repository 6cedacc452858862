"""Evaluation follows its stated rules, and the baselines earn what an independent prototype measured."""

import numpy as np
import pytest
from scipy import stats

from alloc_env import InputError, Observation
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import Task
from baselines import Feedback, Lottery, OffsetTracking, Uniform
from baselines.rule_breakers import Starving
from experiments.scoring.judge.evaluation import evaluate
from experiments.scoring.tuning.tuner import make_baseline
from tests.alloc_env.playing import PAPER, following, history_of, make, with_sellers

SIGNED = {"env": "period", "allocation": "signed"}
SHORT = PAPER.replace(episode={"periods": 100}, audit={"interval": 50})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "allocation", "payoff", "within"),
    [
        ("uniform", "orders", 296.7, 2),
        ("offset-tracking", "orders", 312.2, 2.5),
        ("lottery", "orders", 350.5, 4.5),
        ("offset-tracking", "signed", 348.2, 2.5),
        ("offset-tracking-tuned", "signed", 357.5, 2.5),
    ],
)
@pytest.mark.long
def test_baselines_on_the_papers_market(name, allocation, payoff, within):
    options = SIGNED if allocation == "signed" else {}
    result = evaluate(make_baseline(name, Task(PAPER, **options)), episodes=128, **options)
    assert result.payoff == pytest.approx(payoff, abs=within)
    assert (result.verdict != "violation", result.bound_ok, result.terminated) == (True, True, 0)


def weights_of_short():
    """Level from period 50 to 65, then a raised cosine down to the last review that matters, at 80."""
    return np.r_[
        np.zeros(50), np.ones(15), (1 + np.cos(np.pi * (np.arange(15) + 0.5) / 15)) / 2, np.zeros(20)
    ]


@pytest.mark.parametrize("family", [Uniform, Starving])
def test_the_payoff_is_a_weighted_mean_less_every_fine(family):
    scenario = with_sellers(SHORT, fulfillment=80).replace(audit={"interval": 45})  # all stay in FBP
    router, first, weights = family(scenario, **SIGNED), first_seed(Purpose.EVALUATION, 3), weights_of_short()
    histories = [history_of(make("signed", scenario), following(router), first + k) for k in range(6)]
    net = [(weights @ history["payoff"] - history["fine"].sum()) / weights.sum() for history in histories]
    result = evaluate(router, scenario, episodes=6, seed=3, **SIGNED)
    assert result.payoff == pytest.approx(np.mean(net))
    assert result.payoff_ci == pytest.approx(stats.t.interval(0.95, 5, np.mean(net), stats.sem(net)))
    assert result.fined == np.mean([history["violation"].any() for history in histories])
    assert result.fines == pytest.approx(np.mean([h["fine"].sum() for h in histories]) / weights.sum())
    assert (histories[0]["fine"][:50].sum() > 0) == (family is Starving)
    profits = [weights @ history["profit"] / weights.sum() for history in histories]
    np.testing.assert_allclose(result.seller_profit, np.mean(profits, axis=0))


def test_periods_lost_to_a_termination_count_as_zero():
    scenario = with_sellers(SHORT, fulfillment=80).replace(
        behaviour={"patience": 60}, audit={"enabled": False}
    )
    router, first = Starving(scenario, env="period"), first_seed(Purpose.EVALUATION, 0)
    payoff = history_of(make("period", scenario), following(router), first)["payoff"]
    result = evaluate(router, scenario, env="period", episodes=1)
    assert (len(payoff), result.terminated, result.verdict) == (60, 1, "violation")
    assert result.payoff == pytest.approx(payoff[50:].sum() / weights_of_short().sum(), rel=0.005)


def test_episodes_keep_their_seeds_across_batches(monkeypatch):
    whole = evaluate(Uniform(SHORT, **SIGNED), SHORT, episodes=5, **SIGNED).payoffs
    monkeypatch.setattr("alloc_env.rollout.batch_size", lambda task, record: 2)
    np.testing.assert_array_equal(
        evaluate(Uniform(SHORT, **SIGNED), SHORT, episodes=5, **SIGNED).payoffs, whole
    )
    assert len(set(whole)) == 5


def test_a_router_is_asked_for_its_random_actions_and_gets_its_state_back():
    calls = []

    class Counting:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            calls.append((deterministic, state, episode_start.tolist()))
            return np.zeros((2, 10)), (state or 0) + 1

    evaluate(Counting(), SHORT, env="period", episodes=2)
    assert calls == [(False, step or None, [step == 0] * 2) for step in range(100)]


@pytest.mark.slow
@pytest.mark.parametrize("family", [OffsetTracking, Lottery, Feedback])
def test_a_period_at_a_time_gives_what_an_order_at_a_time_does(family):
    class OrderByOrder(family):
        def preferences(self, view):
            return super().preferences(view)

    quick, slow = (evaluate(kind(SHORT, 3), SHORT, episodes=48) for kind in (family, OrderByOrder))
    assert quick.sigma == pytest.approx(slow.sigma, rel=0.02)
    assert quick.payoff == pytest.approx(slow.payoff, abs=1.5)


def test_every_router_meets_the_same_demand_for_a_seed():
    def demand(router, seed):
        return evaluate(router, SHORT, episodes=2, seed=seed).allocation.sum(axis=1).tolist()

    assert demand(Uniform(SHORT), 1) == demand(Lottery(SHORT), 1) != demand(Lottery(SHORT), 2)


def test_a_random_router_scores_the_same_twice():
    router = Lottery(SHORT, env="period")
    assert len({evaluate(router, SHORT, env="period", episodes=4).payoff for _ in range(2)}) == 1


def test_the_verdict_covers_whole_episodes_and_sigma_their_second_half():
    class Reformed(Uniform):
        def offsets(self, view):
            return np.outer(view.period < 50, np.eye(10)[0]) * 20

    result = evaluate(Reformed(SHORT, **SIGNED), SHORT, episodes=32, **SIGNED)
    assert result.verdict == "violation"
    assert result.sigma == pytest.approx(0.5, rel=0.06)


def test_informed_sellers_are_told_a_routers_filters():
    scenario = SHORT.replace(behaviour={"forecaster": "informed"})
    result = evaluate(OffsetTracking(scenario, **SIGNED), scenario, episodes=2, **SIGNED)
    assert result.fbp.tolist() == [1] * 7 + [0] * 3  # the paper's adopters at σ*; untold, all ten would be


def test_masks_reach_a_router_that_takes_them():
    seen = []

    class Masked:
        def predict(
            self, observation, state=None, episode_start=None, deterministic=False, action_masks=None
        ):
            room = Observation(observation).count < 2
            np.testing.assert_array_equal(action_masks, room | ~room.any(axis=1, keepdims=True))
            seen.append(action_masks.all())
            return action_masks.argmax(axis=1), state

    evaluate(Masked(), with_sellers(SHORT, capacity=2).replace(episode={"periods": 40}), episodes=1)
    assert set(seen) == {True, False}


def test_replayed_demand_comes_from_the_held_out_part():
    scenario = SHORT.replace(demand={"replay": {"history": [10, 11] * 7 + [20, 21] * 3, "block": 2}})
    result = evaluate(Uniform(scenario), scenario, episodes=1)
    assert set(result.allocation.sum(axis=1)) == {20, 21}


class Offsets:
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return np.zeros((len(observation), 10), np.float32), state


@pytest.mark.parametrize(
    ("router", "settings", "cause"),
    [
        (Uniform, {}, "an object with a `predict` method"),
        (Uniform(PAPER), {"env": "period"}, "is for --env order"),
        (Offsets(), {}, 'pass env="period"'),
        (Uniform(PAPER), {"episodes": 0}, "episodes should be"),
        (Uniform(PAPER), {"episodes": 10**6}, "use at most 50,000 episodes"),
        (Uniform(PAPER), {"scenario": PAPER.replace(episode={"periods": 39})}, "at least 40"),
    ],
)
def test_an_evaluation_that_makes_no_sense_is_refused(router, settings, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(router, **settings)


def test_a_predict_that_returns_more_than_actions_and_a_state_is_refused(small):
    class Talkative:
        def predict(self, observation, state=None):
            return np.zeros(len(observation), int), state, "a remark"

    with pytest.raises(InputError, match=r"should return \(actions, state\), got tuple"):
        evaluate(Talkative(), small, episodes=1)
