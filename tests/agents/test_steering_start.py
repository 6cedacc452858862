"""The scan from which steering begins, and the rewards that it trains on."""

import numpy as np
import pytest

import agents
from agents import TrainingSettings, checkpoints
from agents.neural import scan, steering
from agents.runs import Score
from agents.training import new_run
from alloc_env import load_scenario, theory
from alloc_env.score import Ranking
from alloc_env.steering.envs import SteeredSimulation
from alloc_env.task import Task
from experiments import evaluate

PAPER = load_scenario("paper")
BRIEF = TrainingSettings(algorithm="steering", steps=32, num_envs=4, rollout_steps=4, epochs=1)


@pytest.mark.slow
def test_a_scan_finds_the_papers_best_peak():
    """From the paper: V is highest at σ = 8.87, and the peak before it ends near 7."""
    setting = scan.scan(Task(PAPER.replace(episode={"periods": 600}), "period", "signed"), 300, 0)
    assert 7.3 < 0.5 * np.exp(setting[0]) < 8.9


def train_from(sigma, market, monkeypatch, settings=BRIEF, **options):
    """As if the scan had found that σ."""
    monkeypatch.setattr(steering, "MIN_SCAN", 0)
    monkeypatch.setattr(steering, "scan", lambda *_: np.array([np.log(sigma / 0.5), 0.4, 0, 0, 0, 0]))
    return agents.train(market, env="period", allocation="signed", settings=settings, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("push", "kept", "sigma"), [(-0.6, True, 1.0), (0.6, False, 1.18)])
def test_a_run_goes_back_to_the_scans_setting_if_ppo_ends_below_it(push, kept, sigma, monkeypatch):
    """Up to σ = 1.7 no seller of `paper` leaves, so more σ earns more. The policy is pushed off σ = 1.

    Its first action is then 1.3·tanh(tanh(3d)) + push at a distance d, which is 0 at d = −0.18 for 0.6.
    """

    def callback(local, _):
        local["self"].policy.action_net.bias.data[0] = push
        return True

    monkeypatch.setattr(checkpoints, "EPISODES", 2)
    market = PAPER.replace(episode={"periods": 400})
    router = train_from(1.0, market, monkeypatch, callback=callback)
    assert router.run.kept_scan is kept
    result = evaluate(router, market, env="period", allocation="signed", episodes=2)
    assert result.believed_sigma == pytest.approx(sigma, rel=0.06)


def test_training_fades_the_reward_in_over_three_memories_but_not_a_fine():
    market = load_scenario(PAPER.replace(audit={"interval": 40}), audit_rule=lambda counts: len(counts) == 40)
    task = Task(market, "period")
    env = steering.SteeringTrainingEnv(new_run(task, BRIEF.replace(num_envs=1), 0), None)
    plain = SteeredSimulation(task, 1)
    plain.seed(env.seed())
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
def test_the_setting_that_is_kept_is_the_best_after_its_loss_to_a_best_response(
    monkeypatch, edge, kept, answered
):
    """Two peaks. Every target past the edge loses 6. The higher's safe side earns less than the lower."""
    rows = np.outer([1.0, 1.1, 1.9, 1.98, 2.0], np.eye(6)[0])
    worth, tried = np.array([5.0, 8.0, 7.0, 9.5, 10.0]), []

    def loss(task, row, seed):
        tried.append(row[0])
        return 6.0 * (row[0] > edge)

    monkeypatch.setattr(scan, "policy_of", lambda task, row: row)
    monkeypatch.setattr(scan, "loss_to_best_response", loss)
    assert (scan.best_that_holds(None, Ranking(rows, worth), 0)[0], tried) == (kept, answered)


@pytest.mark.parametrize(
    ("sellers", "answered", "losses", "kept"),
    [
        ("adaptive", None, [3, 0], True),
        ("adaptive", None, [1, 0], False),
        ("adaptive", None, [3, 2], False),
        ("adaptive", False, [3, 0], False),
        (None, None, [3, 0], False),
        (None, True, [3, 0], True),
    ],
)
def test_a_policy_that_leads_by_two_is_dropped_if_a_best_response_takes_more(
    monkeypatch, sellers, answered, losses, kept
):
    """The list has the policy's loss, and then the setting's."""

    def score_of(router, task, episodes, steps):
        return Score(steps=steps, episodes=episodes, payoff=12.0 if steps else 10.0)

    def with_best_response(score, *_):
        return score.replace(answered_payoff=score.payoff - losses[score.steps == 0])

    monkeypatch.setattr(checkpoints, "score_of", score_of)
    monkeypatch.setattr(checkpoints, "with_best_response", with_best_response)
    monkeypatch.setattr(checkpoints, "paper_score", lambda *_: None)
    router = train_from(1.0, PAPER, monkeypatch, BRIEF.replace(answered=answered), sellers=sellers)
    assert router.run.kept_scan is kept


@pytest.mark.long
def test_a_lottery_loses_its_storage_fees_to_a_best_response():
    """Sellers who win one period in ten stock only when a win is due, so most of the gain goes."""
    task = Task(PAPER, "period")
    lottery = scan.policy_of(task, np.array([np.log(4.7 / 0.5), -1, 0, 0, 0, 0]))
    gain = scan.fitness_of(task, lottery, 0) - theory.solve(PAPER).payoff_uniform
    assert scan.loss_to_best_response(task, lottery, 0) > 0.5 * gain > 20
