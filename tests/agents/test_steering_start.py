"""The scan from which steering begins, and the rewards that it trains on."""

import numpy as np
import pytest

import agents
from agents import TrainingSettings
from agents.steering import learner, merits, scan
from agents.steering.training_env import TrainingEnv
from alloc_env import load_scenario, theory
from alloc_env.steering.helm import FEATURES
from alloc_env.steering.simulation import SteeredSimulation
from alloc_env.task import Task
from experiments import evaluate

PAPER = load_scenario("paper")


@pytest.mark.slow
def test_a_scan_finds_the_papers_best_tooth():
    """From the paper: V is highest at σ = 8.87, and the tooth before it ends near 7."""
    steady = scan.scan(Task(PAPER.replace(episode={"periods": 600}), "period", "signed"), 300, 0)
    assert 7.3 < 0.5 * np.exp(steady.target) < 8.9


@pytest.mark.slow
@pytest.mark.parametrize("short", [True, False])
def test_ppo_begins_at_the_scans_setting_and_returns_to_it_if_it_ends_below(short, monkeypatch):
    market = PAPER.replace(episode={"periods": 400})
    steady = scan.Steady(np.log(3 / 0.5), np.array([0, 0.4, 0, 0, 0, 0]))
    monkeypatch.setattr(learner, "LEAST_SCAN", 0)
    monkeypatch.setattr(learner, "scan", lambda *_: steady)
    monkeypatch.setattr(learner, "falls_short", lambda *_: short)
    settings = TrainingSettings(algorithm="steering", steps=32, num_envs=4, rollout_steps=4, epochs=1)
    router = agents.train(market, env="period", allocation="signed", settings=settings)
    rest = router.decide(np.zeros((1, len(FEATURES))))[0, 1:]
    assert router.run.kept_scan is short
    assert np.allclose(rest, steady.actions[1:], atol=1e-6) is short
    result = evaluate(router, market, env="period", allocation="signed", episodes=2)
    assert result.believed_sigma == pytest.approx(3, rel=0.03 if short else 0.1)


def test_a_policy_falls_short_of_a_setting_that_earns_more(monkeypatch):
    """Up to σ = 1.7 no seller of `paper` leaves, so more σ earns more."""
    monkeypatch.setattr(scan, "FINAL_EPISODES", 2)
    task = Task(PAPER.replace(episode={"periods": 200}), "period", "signed")

    def to_sigma_1(features):
        distance = np.log(1 / 1.5) - features[:, FEATURES.index("over_orders"), None]
        return np.tanh(3 * distance) * np.eye(6)[0]

    for sigma, expected in ((1.5, True), (0.6, False)):
        actions = np.log(sigma / 0.5) * np.eye(6)[0]
        assert scan.falls_short(task, to_sigma_1, scan.Steady(actions[0], actions), 0) is expected


def test_training_fades_the_reward_in_over_three_memories_but_not_a_fine():
    market = load_scenario(PAPER.replace(audit={"interval": 40}), audit_rule=lambda counts: len(counts) == 40)
    task = Task(market, "period")
    env, plain = TrainingEnv(task, 1, 7), SteeredSimulation(task, 1)
    plain.seed([7])
    plain.reset()
    env.reset()
    for step in range(1, 18):
        outcome = plain.step(np.zeros((1, 6)))
        fine = outcome.fine / (20 * 4 * 15)
        assert (fine > 0) == (step == 2)
        expected = min(step / 15, 1) ** 2 * (outcome.reward + fine) - fine
        assert env.step(np.zeros((1, 6)))[1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("edge", "kept", "answered"), [(1.95, 1.1, [2.0, 1.1]), (0, 2.0, [2.0, 1.1, 1.9, 1.0])]
)
def test_the_setting_that_is_kept_is_the_best_after_its_loss_to_an_answer(monkeypatch, edge, kept, answered):
    """Two teeth. Every target past the edge loses 6. The higher's safe side earns less than the lower."""
    rows = np.outer([1.0, 1.1, 1.9, 1.98, 2.0], np.eye(6)[0])
    worth, tried = np.array([5.0, 8.0, 7.0, 9.5, 10.0]), []

    def loss(task, row, seed):
        tried.append(row[0])
        return 6.0 * (row[0] > edge)

    monkeypatch.setattr(scan, "_holding", lambda task, row: row)
    monkeypatch.setattr(scan, "loss_to_answer", loss)
    assert (scan.best_that_holds(None, rows, worth, 0)[0], tried) == (kept, answered)


@pytest.mark.parametrize(("losses", "short"), [((3, 0), True), ((1, 0), False), ((3, 2), False)])
def test_a_policy_that_leads_by_two_falls_short_if_answers_take_more(monkeypatch, losses, short):
    monkeypatch.setattr(scan, "merit_of", lambda task, policy, *_: 12.0 if policy == "learned" else 10.0)
    monkeypatch.setattr(scan, "loss_to_answer", lambda task, policy, _: losses[policy != "learned"])
    arguments = Task(PAPER, "period"), "learned", scan.Steady(0.0, np.zeros(6)), 0
    assert (scan.falls_short(*arguments), scan.falls_short(*arguments, answered=True)) == (False, short)


@pytest.mark.long
def test_a_lottery_loses_its_storage_fees_to_an_answer():
    """Sellers who win one period in ten stock only when a win is due, so most of the gain goes."""
    task = Task(PAPER, "period")
    lottery = scan._holding(task, np.array([np.log(4.7 / 0.5), -1, 0, 0, 0, 0]))
    gain = merits.merit_of(task, lottery, merits.ANSWER_EPISODES, 0) - theory.solve(PAPER).payoff_uniform
    assert merits.loss_to_answer(task, lottery, 0) > 0.5 * gain > 20


@pytest.mark.parametrize(
    ("sellers", "wish", "answered"),
    [(None, None, False), ("adaptive", None, True), (None, True, True), ("adaptive", False, False)],
)
def test_answers_are_asked_for_where_sellers_adapt(sellers, wish, answered):
    task = Task(load_scenario(PAPER, sellers=sellers), "period")
    settings = TrainingSettings(algorithm="steering", answered=wish, num_envs=2).for_task(task)
    assert learner.Steering(task, settings, 0).answered is answered
