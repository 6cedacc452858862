import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import experiments
from agents import RoutingVecEnv, ScoreCallback, SteeringVecEnv
from agents.scoring import FIRST_SEED
from alloc_env import InputError, load_scenario
from alloc_env.task import Task
from alloc_env.wrappers.model_router import router_for
from baselines import OffsetTracking
from experiments.scoring.judge.evaluation import score
from experiments.scoring.play.sb3_models import load_model

ON = {"seed": 0, "n_steps": 8, "batch_size": 8, "n_epochs": 1}
OFF = {"seed": 0, "buffer_size": 100, "learning_starts": 8, "batch_size": 8, "train_freq": 8}


@pytest.fixture(scope="module")
def market(small):
    return small.replace(demand={"mean": 2.0, "sigma": 1.0}, episode={"periods": 60})


def shaped(market, env="order"):
    return RoutingVecEnv(market, 2, env=env, for_learning=True)


def halved(env):
    return gym.wrappers.TransformObservation(env, lambda observation: observation / 2, None)


LEARNERS = {
    "ppo": lambda m: PPO("MlpPolicy", VecNormalize(shaped(m), norm_obs=False), **ON),
    "normalised": lambda m: PPO("MlpPolicy", VecNormalize(RoutingVecEnv(m, 2)), **ON),
    "sde": lambda m: PPO("MlpPolicy", shaped(m, "period"), use_sde=True, **ON),
    "steering": lambda m: PPO("MlpPolicy", SteeringVecEnv(m, 2), **ON),
    "own wrapper": lambda m: PPO(
        "MlpPolicy", halved(gym.make("AllocEnv/PeriodRouting-v0", scenario=m)), **ON
    ),
    "masked": lambda m: MaskablePPO("MlpPolicy", shaped(m), **ON),
    "recurrent": lambda m: RecurrentPPO(
        "MlpLstmPolicy", shaped(m, "period"), policy_kwargs={"lstm_hidden_size": 4}, **ON
    ),
    "dqn": lambda m: DQN("MlpPolicy", VecNormalize(RoutingVecEnv(m, 2)), **OFF),
    "qrdqn": lambda m: QRDQN("MlpPolicy", shaped(m), **OFF),
    "sac": lambda m: SAC("MlpPolicy", shaped(m, "period"), **OFF),
    "td3": lambda m: TD3(
        "MlpPolicy", shaped(m, "period"), action_noise=NormalActionNoise(np.zeros(4), np.ones(4)), **OFF
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LEARNERS)
def test_it_gives_an_evaluations_score_and_leaves_training_as_it_was(market, name):
    callback = ScoreCallback(market, every=32, episodes=2)
    watched = LEARNERS[name](market).learn(48, callback)
    alone = LEARNERS[name](market).learn(48)
    torch.testing.assert_close(watched.policy.state_dict(), alone.policy.state_dict(), rtol=0, atol=0)
    assert [each.steps for each in callback.scores] == [32, 48]
    task = Task(market, "period" if alone.action_space.shape else "order")
    assert callback.scores[-1].payoff == score(task, alone, 2, FIRST_SEED).payoff


def test_it_plays_the_model_under_wrap_and_against_the_given_sellers(market):
    model = LEARNERS["own wrapper"](market)
    wrap = lambda env: halved(halved(env))  # noqa: E731
    callback = ScoreCallback(market, env="period", episodes=2, wrap=wrap, sellers="adaptive")
    model.learn(8, callback)
    task = Task(load_scenario(market, sellers="adaptive"), "period")
    assert callback.scores[-1].sigma == score(task, router_for(model, task, wrap), 2, FIRST_SEED).sigma
    assert callback.scenario.has_learning_sellers


def test_tensorboard_and_the_console_get_every_figure(market, tmp_path, capsys):
    callback = ScoreCallback(market, env="period", every=16, episodes=2)
    PPO("MlpPolicy", shaped(market, "period"), tensorboard_log=str(tmp_path), **ON).learn(32, callback)
    log = EventAccumulator(str(tmp_path / "PPO_1")).Reload()
    for name in ("payoff", "sigma", "sigma_lb", "bound_ok"):
        logged = {event.step: event.value for event in log.Scalars(f"score/{name}")}
        assert logged == pytest.approx({each.steps: float(getattr(each, name)) for each in callback.scores})
    paper = score(Task(market, "period"), OffsetTracking(market, env="period"), 2, FIRST_SEED).payoff
    assert [event.value for event in log.Scalars("score/paper_payoff")] == pytest.approx([paper] * 2)
    last = callback.scores[-1]
    assert log.Tensors("score/verdict/text_summary")[-1].tensor_proto.string_val == [last.verdict.encode()]
    line = f"32 steps: payoff {last.payoff:.2f} (the paper's policy {paper:.2f}), audit {last.verdict}"
    assert line in capsys.readouterr().out


@pytest.mark.parametrize(("name", "warned"), [("normalised", True), ("ppo", False), ("steering", False)])
def test_a_model_of_the_plain_reward_is_told_why_it_may_earn_little(market, name, warned, capsys):
    model = LEARNERS[name](market).learn(16, ScoreCallback(market, episodes=2))
    assert ("plain reward is hard to learn" in capsys.readouterr().out) == warned
    remark = experiments.evaluate(
        model, market, env="period" if name == "steering" else "order", episodes=2
    ).remark
    assert ("plain reward is hard to learn" in (remark or "")) == warned


def curve_in(market, model, **options):
    board = experiments.compare(market, {"mine": model}, env="period", episodes=2, baselines=[], **options)
    return board["mine"].results[0].curve


def test_a_saved_model_keeps_its_curve_for_the_market_of_its_training(market, tmp_path):
    callback = ScoreCallback(market, every=16, episodes=2)
    PPO("MlpPolicy", shaped(market, "period"), **ON).learn(32, callback).save(tmp_path / "model.zip")
    curve = [(each.steps, each.payoff) for each in callback.scores]
    assert curve_in(market, load_model(tmp_path / "model.zip")) == curve
    model = PPO.load(tmp_path / "model.zip", shaped(market, "period"))
    assert curve_in(market.replace(episode={"periods": 70}), model) == []
    model.learn(16, ScoreCallback(market, episodes=2), reset_num_timesteps=False)
    assert curve_in(market, model)[:-1] == curve
    model.learn(16, callback)
    assert [steps for steps, _ in curve_in(market, model)] == [16]


def test_it_follows_the_models_of_train(small, brief):
    callback = ScoreCallback(small, every=512, episodes=32)
    run = agents.train(small, env="period", settings=brief, callback=callback).run
    assert callback.scores == run.scores[::2]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"env": "period"}, "for the order environment"), ({"scenario": "odd"}, "differ in shape")],
)
def test_a_model_that_it_cannot_play_is_refused_before_the_first_step(market, options, message):
    model = LEARNERS["ppo"](market)
    with pytest.raises(InputError, match=message):
        model.learn(16, ScoreCallback(**{"scenario": market} | options))
    assert model.num_timesteps == 0


@pytest.mark.parametrize("name", ["every", "episodes"])
def test_a_count_below_one_is_refused(name):
    with pytest.raises(InputError, match=name):
        ScoreCallback(**{name: 0})
