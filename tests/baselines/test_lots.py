import numpy as np
import pytest

from alloc_env import InputError
from alloc_env.simulation import Simulation
from alloc_env.task import Task
from baselines import Lots
from tests.alloc_env.playing import PAPER, following, history_of, make, with_sellers

SHORT = PAPER.replace(episode={"periods": 150})


def test_orders_go_in_whole_lots_round_by_round():
    counts = history_of(
        make("order", with_sellers(SHORT, 3)), following(Lots(with_sellers(SHORT, 3), 4, seed=0))
    )
    for row, demand in zip(counts["allocation"], counts["demand"], strict=True):
        lots = [4] * int(demand // 4) + [demand % 4]
        assert sorted(row) == sorted(sum(lots[k::3]) for k in range(3))
    assert np.ptp(counts["allocation"].sum(axis=0)) < 60


@pytest.mark.parametrize("capacity", [None, [3, 5, 7]])
def test_a_period_at_a_time_gives_the_counts_of_an_order_at_a_time(capacity):
    market = with_sellers(SHORT, 3, capacity=capacity).replace(demand={"sigma": 3})
    router, simulation = Lots(market, 4, seed=0), Simulation(Task(market, "period"), 1, record=True)
    simulation.seed([0])
    observations = simulation.reset()
    for _ in range(150):
        observations = simulation.step(simulation.action_of(router, observations)).observations
    by_order = history_of(make("order", market), following(router))
    np.testing.assert_array_equal(simulation.history(0)["allocation"], by_order["allocation"])


@pytest.mark.parametrize(
    ("options", "message"), [({"env": "period"}, "single orders"), ({"size": 2.5}, "size")]
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Lots("paper", **options)
