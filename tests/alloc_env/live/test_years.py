import numpy as np
import pytest

import agents
from alloc_env import LiveRouter, audit_counts
from alloc_env.task import Task
from baselines import Uniform
from experiments.scoring.play.rollout import replay, roll_out
from tests.alloc_env.playing import PAPER

PERIODS = 5000
GAIN = 352.85 - 296.26  # of the shipped router over the even split, from docs/results.md


@pytest.mark.slow
@pytest.mark.long
def test_over_five_episodes_a_shipped_router_stays_neutral_and_keeps_its_gain(tmp_path):
    """Its counts are priced by one long episode, whose sellers know nothing of the clock's laps."""
    task = Task(PAPER.replace(episode={"periods": PERIODS}), "period")
    even = next(roll_out(task, Uniform(task.scenario, env="period"), 1, 7))
    live, counts, sizes = LiveRouter(agents.load_pretrained(), PAPER, seed=7), [], []
    for period, orders in enumerate(even["demand"].astype(int)):
        for order in range(orders):
            live.route(f"{period}-{order}")
        counts.append(list(live.counts.values()))
        live.close_period()
        if period % 1000 == 0:
            live.save(tmp_path / "state")
            sizes.append((tmp_path / "state").stat().st_size)
    priced = next(replay(task, [np.array(counts)], [7]))
    gains = (priced["payoff"] - priced["fine"] - even["payoff"]).reshape(-1, 1000).mean(axis=1)
    assert gains[1:] == pytest.approx(GAIN, rel=0.1)
    assert audit_counts(counts).verdict == "neutral"
    assert max(sizes) < 1.001 * min(sizes)
