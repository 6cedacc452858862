import numpy as np
import pytest

from agents import RoutingVecEnv, TrainingSettings
from agents.learner import Learner
from alloc_env import Observation, load_scenario
from alloc_env.task import Task
from alloc_env.wrappers.goal import goal_of
from baselines import Uniform


def training_env(scenario, **settings):
    task = Task(scenario)
    env = Learner(task, TrainingSettings(num_envs=4, **settings).for_task(task), 0).env
    env.seed(0)
    env.reset()
    return env


def multiplier_after(env, choose):
    for _ in range(400):
        env.step(choose(env.simulation.world.observations))
    return env.take_stock()["multiplier"]


def test_the_multiplier_rises_under_favouritism_and_falls_to_a_floor_under_an_even_split():
    paper = load_scenario("paper")
    even, favouring, fair = Uniform(paper, seed=0), training_env(paper), training_env(paper)
    floor = fair.multiplier
    assert multiplier_after(favouring, lambda _: np.zeros(4, int)) > floor > 0
    fair.multiplier = 1.01 * floor
    assert multiplier_after(fair, lambda observations: even.predict(observations)[0]) == floor


@pytest.mark.parametrize(("interval", "rises"), [(50, True), (1000, False)])
def test_a_fine_raises_the_multiplier_though_the_cost_is_within_its_limit(small, interval, rises):
    env = training_env(small.replace(audit={"interval": interval}, episode={"periods": 1000}))
    env.goal, floor = env.goal._replace(cost_limit=1e9), env.multiplier
    assert (multiplier_after(env, lambda _: np.zeros(4, int)) > floor) == rises


def test_without_the_audit_neutrality_has_no_price():
    env = training_env(load_scenario("paper").replace(audit={"enabled": False}))
    assert multiplier_after(env, lambda _: np.zeros(4, int)) == 0


def test_the_learning_curve_has_the_real_payoff_and_not_the_shaped_one():
    paper = load_scenario("paper")
    shaped, plain = training_env(paper), RoutingVecEnv(paper, 4, seed=0)
    plain.reset()
    total = 0.0
    for actions in np.random.default_rng(0).integers(10, size=(300, 4)):
        shaped.step(actions)
        observations, rewards, _, _ = plain.step(actions)
        total += rewards.sum(dtype=float)
    assert shaped.take_stock()["payoff"] == pytest.approx(total / Observation(observations).period.sum())


@pytest.mark.parametrize(
    ("name", "allocation", "best"),
    [("paper", "orders", 4.7697), ("paper", "signed", 8.8678), ("high-volume", "orders", 3.3804)],
)
def test_shaping_aims_at_or_just_under_the_best_reachable_sigma(name, allocation, best):
    goal = goal_of(Task(load_scenario(name), "period", allocation))
    assert 0.85 * best < goal.sigma <= best
    rises = np.sign(np.diff(goal.curves.sum(axis=0)))
    assert np.count_nonzero(np.diff(rises)) == 1


def test_shaping_does_not_punish_estimates_just_past_the_order_cap():
    """On `paper`, V rises from the cap of 4.77 to a breakpoint at 5.07."""
    goal = goal_of(Task(load_scenario("paper")))
    assert 4.7697 < np.exp(goal.first + goal.spacing * goal.curves.sum(axis=0).argmax()) < 5.08
