import numpy as np
import pytest

from agents import RoutingVecEnv, TrainingSettings
from agents.neural.training_env import RoutingTrainingEnv
from agents.training import new_run
from alloc_env import Observation, load_scenario
from alloc_env.task import Task

PAPER = load_scenario("paper")


def training_env(scenario, env="order", **settings):
    task = Task(scenario, env)
    env = RoutingTrainingEnv(new_run(task, TrainingSettings(num_envs=4, **settings), 0))
    env.reset()
    return env


def test_the_learning_curve_has_the_real_payoff_and_not_the_shaped_one():
    shaped, plain = training_env(PAPER), RoutingVecEnv(PAPER, 4)
    plain._seeds = shaped.seed()
    plain.reset()
    total = 0.0
    for actions in np.random.default_rng(0).integers(10, size=(300, 4)):
        shaped.step(actions)
        observations, rewards, _, _ = plain.step(actions)
        total += rewards.sum(dtype=float)
    assert shaped.metrics.pop()["payoff"] == pytest.approx(total / Observation(observations).period.sum())


@pytest.mark.parametrize(("ranks", "lead"), [(True, 2.5 + 1.0**2), (False, 2.5)])
def test_with_ranks_an_offset_past_the_knee_is_stretched(ranks, lead):
    """Signed allocation delivers offsets exactly. The knee is at 1.5 σ_ref."""
    task = Task(PAPER, "period", "signed")
    env = RoutingTrainingEnv(new_run(task, TrainingSettings(num_envs=1, ranks=ranks), 0))
    env.reset()
    env.step(2.5 * np.eye(1, 10))
    first, second = Observation(env.envs.unwrapped.simulation.world.observations).last_allocation[0, :2]
    assert first - second == pytest.approx(lead * env.scales.sigma, rel=1e-5)


def test_only_the_first_episodes_are_cut_and_each_at_its_own_period(small):
    env = training_env(small, "period")
    ends = np.array([env.step(np.zeros((4, 4)))[2] for _ in range(165)])
    assert [(1 + np.flatnonzero(each)).tolist() for each in ends.T] == [
        [20, 100],
        [40, 120],
        [60, 140],
        [80, 160],
    ]


def test_ranks_hold_for_a_period_and_are_drawn_afresh_for_the_next():
    env, firsts = training_env(PAPER, ranks=True), [{} for _ in range(4)]
    for actions in np.random.default_rng(0).integers(10, size=(1500, 4)):
        inputs, periods = (
            env.step(actions)[0],
            Observation(env.envs.unwrapped.simulation.world.observations).period,
        )
        assert (inputs[..., -3].sum(axis=1) == 0).all()
        for seen, period, first in zip(firsts, periods, inputs[..., -2].argmax(axis=1), strict=True):
            assert seen.setdefault(period, first) == first
    winners = np.array([list(seen.values())[:90] for seen in firsts])
    assert np.bincount(winners.ravel(), minlength=10).min() > 20
    assert np.mean(winners[:, 1:] == winners[:, :-1]) < 0.16
    assert np.mean(winners[1:] == winners[:-1]) < 0.16
