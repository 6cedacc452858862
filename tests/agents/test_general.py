import numpy as np
import pytest

import agents
import experiments
from agents import TrainingSettings
from agents.neural.steering import SteeringTrainingEnv, weight_of
from agents.training import new_run
from alloc_env import InputError, load_scenario
from alloc_env.task import Task
from experiments.sweeps.cells import compute
from experiments.sweeps.plan import read_cells

BRIEF = TrainingSettings(algorithm="general", steps=192, num_envs=32, rollout_steps=6, epochs=1)


def test_a_market_weighs_by_the_inverse_of_its_gain():
    """From the paper: 372.45 at best and 293.78 at the uniform split. The unit is (2 + 2) × 15."""
    task = Task(load_scenario("paper"), "period", "signed")
    assert weight_of(task) == pytest.approx(1 / (0.1 + (372.45 - 293.78) / 60), rel=1e-3)


@pytest.mark.slow
def test_copies_of_a_drawn_market_are_paid_what_they_earn_over_each_other(small):
    env = SteeringTrainingEnv(
        new_run(Task(small), BRIEF.replace(num_envs=3), 0), lambda _: Task(small, "period")
    )
    env.reset()
    actions = np.zeros((3, 7))
    actions[0, 0] = 1
    rewards = sum(env.step(actions)[1] for _ in range(3))
    assert rewards[0] != 0
    assert rewards[1] == rewards[2] == pytest.approx(-rewards[0] / 2, rel=1e-4)


@pytest.mark.slow
def test_it_trains_on_a_new_market_for_each_episode_and_loads_for_any(small, tmp_path):
    seeds = []

    def markets(seed):
        seeds.append(seed)
        return Task(
            small.replace(sellers=small.sellers[: 2 + len(seeds) % 3]), ("order", "period")[len(seeds) % 2]
        )

    agents.train(settings=BRIEF, markets=markets, out=tmp_path)
    assert len(set(seeds)) == len(seeds) == 2 + 3  # episodes of four steps end after 2 and 6, and after 4
    assert agents.load_router(tmp_path, "odd", env="period").task.scenario.n_sellers == 9


def test_markets_go_with_general_alone():
    with pytest.raises(InputError, match="takes `markets`"):
        agents.train(settings=BRIEF)
    with pytest.raises(InputError, match="takes `markets`"):
        agents.train(settings=BRIEF.replace(algorithm="steering"), markets=experiments.random_task)
    with pytest.raises(InputError, match="should give a Task"):
        agents.train(settings=BRIEF, markets=experiments.random_market)


def test_the_shipped_router_gains_over_half_of_what_the_paper_does_without_being_told_costs():
    """From the paper: 293.78 at the uniform split and 372.45 at best."""
    options = {"env": "period", "allocation": "signed"}
    router = agents.load_pretrained("paper", algorithm="general", **options)
    result = experiments.evaluate(router, "paper", episodes=16, **options)
    assert result.payoff > 293.78 + 0.5 * (372.45 - 293.78)
    assert result.unranked_because is None


def test_a_sweep_knows_it_by_name(tmp_path):
    market = '{ scenario = "odd", env = "period", changes.episode.periods = 60 }'
    (tmp_path / "a.toml").write_text(
        f'scenarios = [{market}]\nrouters = ["pretrained-general"]\nepisodes = 2'
    )
    cell = read_cells(tmp_path / "a.toml")[-1]
    router = agents.load_pretrained(cell.task.scenario, env="period", algorithm="general")
    expected = experiments.evaluate(router, cell.task.scenario, env="period", episodes=2).payoff
    assert compute(cell)[0].evaluation.payoff == expected
