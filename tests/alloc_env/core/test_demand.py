"""Demand has the law that the scenario states, whatever the router does."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import kstest, norm

from alloc_env import Observation
from tests.alloc_env.playing import PAPER, favouring_first, history_of, make, make_vec, with_sellers

PAIR = with_sellers(PAPER, 2)


def demands(kind, scenario, copies, periods):
    """[periods, copies]"""
    envs = make_vec(kind, scenario, copies)
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((copies, 2))) for _ in range(periods)]
    return np.array([Observation(step[0]).last_demand for step in steps], dtype=float)


@pytest.mark.slow
@pytest.mark.parametrize(("ar", "ma"), [([], []), ([0.9], []), ([], [0.6, 0.3]), ([0.6, -0.2], [0.4])])
def test_demand_is_the_stationary_arma_from_the_first_period(ar, ma):
    scenario = PAIR.replace(demand={"ar": ar, "ma": ma}, episode={"periods": 8})
    deviations = demands("signed", scenario, 8000, 8) - 15
    psi = 5 * lfilter([1, *ma], [1, *(-np.array(ar))], np.eye(1, 300)[0])
    autocovariances = np.correlate(psi, psi, "full")[299:]
    expected = autocovariances[np.abs(np.subtract.outer(range(8), range(8)))]
    np.testing.assert_allclose(deviations @ deviations.T / 8000, expected, atol=0.065 * expected[0, 0])
    assert kstest(deviations[-1], norm(0, np.sqrt(expected[0, 0])).cdf).pvalue > 0.001


def test_whole_orders_are_the_draw_rounded_and_floored():
    scenario = PAIR.replace(demand={"mean": 3}, episode={"periods": 200})
    draws = history_of(make("signed", scenario))["demand"]
    assert draws.min() < -1
    np.testing.assert_array_equal(
        history_of(make("period", scenario))["demand"], np.maximum(np.rint(draws), 0)
    )


def test_every_router_meets_the_same_demand_in_either_environment():
    scenario = with_sellers(PAPER, capacity=2).replace(episode={"periods": 50})
    met = []
    for env in (make("order", scenario), make("period", scenario)):
        for policy in (None, favouring_first(env)):
            first = history_of(env, policy, seed=3)["demand"]
            met.append([first, history_of(env, policy, seed=None)["demand"]])
    assert (np.array(met) == met[0]).all()
    assert (met[0][0] != met[0][1]).any()


@pytest.mark.parametrize(("part", "first", "length"), [("train", 1, 14), ("test", 15, 6)])
def test_replay_draws_circular_blocks_from_its_part_of_the_history(part, first, length):
    replay = {"history": list(range(1, 21)), "block": 4, "part": part}
    blocks = demands("period", PAIR.replace(demand={"replay": replay}), 200, 8).T.reshape(-1, 4) - first
    assert set(blocks[:, 0]) == set(range(length))
    assert (np.diff(blocks) % length == 1).all()
