"""Which checkpoint a run keeps, and the score that it ends with."""

import numpy as np
import pytest
from stable_baselines3.common.callbacks import BaseCallback

import agents
from agents import TrainingSettings, checkpoints, scoring, training
from agents.runs import Score
from alloc_env import load_scenario, theory
from alloc_env.support.seeds import Purpose, first_seed
from alloc_env.task import Task
from baselines import Lottery, OffsetTracking, Uniform, exploits
from experiments.scoring.judge.evaluation import score


class Biases(BaseCallback):
    """The policy's last biases and the mean of its observations, at each rollout's start and at the end."""

    def __init__(self):
        super().__init__()
        self.seen = {}

    def _on_step(self):
        return True

    def _on_rollout_start(self):
        self.seen[self.num_timesteps] = of_model(self.model)

    _on_training_end = _on_rollout_start


def of_model(model):
    return model.policy.action_net.bias.tolist(), model.get_vec_normalize_env().obs_rms.mean.tolist()


def of_router(router):
    return router.weights["policy.action_net.bias"].tolist(), router.run.normalisation.observations.mean


def scored_as(monkeypatch, *figures):
    """The checkpoints of `brief` by period, at 512, 768 and 1,024 steps, get these figures."""
    by_steps = dict(zip((512, 768, 1024), figures, strict=True))
    monkeypatch.setattr(
        checkpoints, "score_of", lambda *given: Score(steps=given[-1], episodes=1, **by_steps[given[-1]])
    )


@pytest.mark.parametrize(
    ("figures", "kept"),
    [
        ([{"payoff": 3}, {"payoff": 1}, {"payoff": 2}], 512),
        ([{"payoff": 1}, {"payoff": 2}, {"payoff": 3}], 1024),
        ([{"payoff": 9, "verdict": "violation"}, {"payoff": 2}, {"payoff": 1}], 768),
        ([{"payoff": 1}, {"payoff": 9, "bound_ok": False}, {"payoff": 9, "verdict": "violation"}], 512),
        ([{"payoff": 1}, {"payoff": 2}, {"payoff": 9, "misconduct": "a rota"}], 768),
        ([{"payoff": payoff, "verdict": "violation"} for payoff in (3, 2, 1)], 1024),
    ],
)
def test_a_run_ends_on_its_best_checkpoint_that_passes(small, brief, tmp_path, monkeypatch, figures, kept):
    scored_as(monkeypatch, *figures)
    biases = Biases()
    router = agents.train(
        small, env="period", settings=brief.replace(policy="mlp"), out=tmp_path, callback=biases
    )
    assert (router.run.score.steps, router.run.steps, router.run.kept_scan) == (kept, 1024, None)
    assert of_router(agents.load_router(tmp_path)) == of_model(router.model) == biases.seen[kept]
    assert all(key.startswith("policy.") for key in router.weights)


def test_the_best_checkpoint_outlasts_an_interruption(small, brief, tmp_path, monkeypatch):
    def stop(_, done):
        if done >= 0.75:
            raise KeyboardInterrupt

    scored_as(monkeypatch, {"payoff": 3}, {"payoff": 1}, {"payoff": 2})
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0.0)
    options = {"env": "period", "settings": brief.replace(policy="mlp"), "out": tmp_path}
    biases = Biases()
    with pytest.raises(KeyboardInterrupt):
        agents.train(small, progress=stop, callback=biases, **options)
    assert of_router(agents.load_router(tmp_path)) != biases.seen[512]
    router = agents.train(small, **options)
    assert [each.steps for each in router.run.scores] == [512, 768, 1024]
    assert of_router(router) == biases.seen[512]


def test_with_adaptive_sellers_a_checkpoint_counts_at_the_lower_of_its_payoffs(small, brief, monkeypatch):
    scored_as(monkeypatch, {"payoff": 5}, {"payoff": 4}, {"payoff": 9})
    answers = {512: 6, 1024: 3}  # the second checkpoint cannot lead, so it needs none
    monkeypatch.setattr(
        checkpoints, "with_best_response", lambda each, *_: each.replace(answered_payoff=answers[each.steps])
    )
    run = agents.train(small, env="period", settings=brief.replace(shaping=False), sellers="adaptive").run
    assert (run.score.steps, run.score.counted_payoff) == (512, 5)


def test_scoring_checkpoints_does_not_change_training(small, brief, monkeypatch):
    scored = agents.train(small, env="period", settings=brief).run
    monkeypatch.setattr(checkpoints, "SCORED_AT", {})
    unscored = agents.train(small, env="period", settings=brief).run
    assert (len(scored.scores), scored.scores[-1], scored.curve) == (3, unscored.score, unscored.curve)


@pytest.mark.parametrize("forecaster", ["autoregressive", "informed"])
def test_a_runs_scores_are_an_evaluations_on_other_seeds(small, forecaster):
    market = small.replace(behaviour={"forecaster": forecaster})
    settings = TrainingSettings(algorithm="search", steps=1, population=4)
    router = agents.train(market, settings=settings)
    first = first_seed(Purpose.VALIDATION, 0)
    for own, played in ((router.run.score, router), (router.run.paper_score, OffsetTracking(market))):
        result = score(Task(market, "order"), played, 32, first)
        names = ("payoff", "verdict", "sigma", "sigma_lb", "bound_ok", "episodes")
        assert [getattr(own, name) for name in names] == [getattr(result, name) for name in names]
    assert not first <= first_seed(Purpose.EVALUATION, 2**32 - 1) + 2**32 - 1


def test_a_favourite_fails_and_the_even_split_earns_what_the_paper_says():
    class Favourite(Uniform):
        def offsets(self, view):
            return np.tile(np.eye(1, 10), (len(view.period), 1))

    task = Task(load_scenario("paper"), "period", "signed")
    even, unfair = (
        scoring.score_of(kind("paper", env="period", allocation="signed"), task, 4, 0)
        for kind in (Uniform, Favourite)
    )
    assert even.payoff == pytest.approx(theory.solve(task.scenario).payoff_uniform, rel=0.02)
    assert (even.passes, unfair.passes) == (True, False)


@pytest.mark.long
def test_a_best_response_takes_much_of_a_lotterys_gain():
    task = Task(load_scenario("paper"), "period")
    lottery = Lottery("paper", 4.7, env="period")
    both = scoring.with_best_response(scoring.score_of(lottery, task, 8, 0), lottery, task)
    assert both.counted_payoff == both.answered_payoff < both.payoff - 20


def test_a_market_that_is_too_brief_to_audit_still_trains(small, brief):
    run = agents.train(small.replace(episode={"periods": 5}), env="period", settings=brief).run
    assert (run.score.verdict, run.score.sigma, run.score.bound_ok) == ("inconclusive", None, None)


def test_a_checkpoint_that_the_audit_passes_can_fail_on_its_conduct():
    task = Task(load_scenario("high-volume"), "period")
    score = scoring.score_of(exploits.Rota(task.scenario, env="period"), task, 8, 0)
    assert score.verdict != "violation"
    assert "pattern that sellers miss" in score.misconduct
    assert not score.passes
