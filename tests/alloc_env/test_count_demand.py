import numpy as np
import pytest
from scipy import stats

from alloc_env import InputError, load_scenario
from alloc_env.demand.counts import counts_of
from alloc_env.scenarios.demand import Demand
from alloc_env.simulation.batch import Simulation
from alloc_env.task import Task

LUMPS = [0] * 17 + [4, 12, 44]  # mean 3


def paths(episodes=200, periods=1000, **keys):
    return counts_of(Demand.from_dict(keys), periods).paths(np.arange(episodes, dtype=np.uint64))


def correlation(orders, lag):
    return np.corrcoef(orders[:, lag:].ravel(), orders[:, :-lag].ravel())[0, 1]


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ({"distribution": "poisson", "mean": 0.3, "sigma": 0.5}, stats.poisson(0.3)),
        ({"distribution": "poisson", "mean": 1e6, "sigma": 1e3}, stats.poisson(1e6)),
        ({"distribution": "negative-binomial", "mean": 4, "sigma": 6}, stats.nbinom(0.5, 1 / 9)),
        ({"distribution": "negative-binomial", "mean": 999, "sigma": 3e3}, stats.nbinom(0.1109, 1.11e-4)),
        (  # the variance is 4.8² / (1 − 0.6²) = 36
            {"distribution": "negative-binomial", "mean": 4, "sigma": 4.8, "ar": [0.6]},
            stats.nbinom(0.5, 1 / 9),
        ),
    ],
)
def test_orders_follow_the_named_distribution(keys, law):
    orders = np.sort(paths(**keys).ravel())
    assert (orders == np.rint(orders)).all()
    points = law.ppf([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
    found = np.searchsorted(orders, points, side="right") / len(orders)
    np.testing.assert_allclose(found, law.cdf(points), atol=0.005)
    assert orders.mean() == pytest.approx(law.mean(), abs=0.015 * law.std())
    assert orders.std() == pytest.approx(law.std(), rel=0.02)


def test_a_historys_own_values_come_as_often_as_in_it():
    values, times = np.unique(
        paths(distribution="empirical", values=LUMPS, mean=3, sigma=10), return_counts=True
    )
    assert values.tolist() == [0, 4, 12, 44]
    np.testing.assert_allclose(times / times.sum(), [0.85, 0.05, 0.05, 0.05], atol=0.003)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"distribution": "empirical", "values": LUMPS, "ar": [0.5]}, [0.5, 0.25, 0.125]),
        ({"distribution": "negative-binomial", "ma": [0.5]}, [0.4, 0.0, 0.0]),
        ({"distribution": "poisson", "ar": [-0.4]}, [-0.4, 0.16, -0.064]),
    ],
)
def test_the_orders_and_not_the_latent_series_have_the_autocorrelation(keys, expected):
    orders = paths(mean=3, sigma=5, **keys)
    np.testing.assert_allclose([correlation(orders, lag) for lag in (1, 2, 3)], expected, atol=0.015)


def test_an_episodes_end_does_not_meet_its_start():
    orders = paths(4000, 50, distribution="poisson", mean=20, sigma=1, ar=[0.8])
    assert abs(np.corrcoef(orders[:, 0], orders[:, -1])[0, 1]) < 0.05
    assert orders[:, 0].var() == pytest.approx(20, rel=0.08)


@pytest.mark.parametrize(
    "keys", [{"distribution": "negative-binomial"}, {"distribution": "empirical", "values": LUMPS}]
)
def test_a_season_multiplies_a_trend_and_a_closed_day_has_no_orders(keys):
    orders = paths(3000, 120, mean=5, sigma=4, season=[0.5, 2.5, 0], trend=0.25, **keys)
    expected = (5 + 0.25 * np.arange(120)) * np.resize([0.5, 2.5, 0], 120)
    assert not orders[:, 2::3].any()
    by_day = [values.reshape(2, 20, 3).mean(axis=1) for values in (orders.mean(axis=0), expected)]
    np.testing.assert_allclose(*by_day, rtol=0.05)


def test_intermittent_orders_come_more_often_and_only_then_larger():
    orders = paths(distribution="intermittent", values=[4, 16], mean=10, sigma=9, season=[0.2, 0.8, 2.0])
    for day, (empty, sizes) in enumerate([(0.8, {0, 4, 16}), (0.2, {0, 4, 16}), (0, {8, 32})]):
        assert set(orders[:, day::3].ravel()) == sizes
        assert np.mean(orders[:, day::3] == 0) == pytest.approx(empty, abs=0.006)


def test_a_curve_spans_the_episode():
    orders = paths(4000, 5, distribution="poisson", mean=10, sigma=3, curve=[1, 5, 0])
    np.testing.assert_allclose(orders.mean(axis=0), [10, 30, 50, 25, 0], rtol=0.02)


def test_with_a_season_sigma_is_the_deviation_from_its_pattern():
    orders = paths(distribution="negative-binomial", mean=10, sigma=8, season=[0.2, 1.8])
    assert (orders - np.resize([2, 18], 1000)).std() == pytest.approx(8, rel=0.01)


def test_shifts_start_at_the_mean_and_reach_their_size():
    orders = paths(4000, 60, distribution="poisson", mean=400, sigma=20, shifts={"every": 10, "size": 0.2})
    shifted = 1 - 0.9 ** np.array([1, 10, 60])
    np.testing.assert_allclose(orders[:, [0, 9, 59]].var(axis=0), 400 + 80**2 * shifted, rtol=0.12)


def test_a_copys_orders_depend_on_its_seed_alone():
    task = Task(load_scenario("lumpy").replace(episode={"periods": 50}), "period")

    def demand(seeds, copy, action):
        simulation = Simulation(task, len(seeds), record=True)
        simulation.seed(seeds)
        episodes = []
        for _ in range(2):
            simulation.reset()
            for _ in range(50):
                simulation.step(np.tile(action, (len(seeds), 1)))
            episodes.append(simulation.history(copy)["demand"].tolist())
        return episodes

    first, second = demand([7], 0, np.zeros(10))
    assert [first, second] == demand([1, 2, 7, 4, 5], 2, np.linspace(-1, 1, 10))
    assert first != second
    assert 0 in first


def test_the_peak_lies_far_out_in_the_tail():
    task = Task(load_scenario("lumpy"))
    variance = 11.5**2 / (1 - 0.3**2)
    assert 1e-6 < stats.nbinom(64 / (variance - 8), 8 / variance).sf(task.peak_demand) < 1e-5


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"distribution": "gamma"}, "negative-binomial"),
        ({"distribution": "empirical"}, "needs `values`"),
        ({"distribution": "empirical", "values": [0, 0]}, "not all zero"),
        ({"distribution": "empirical", "values": [-1, 5]}, "none negative"),
        ({"curve": [1, 2]}, "needs a `distribution`"),
        ({"distribution": "poisson", "curve": [2, 1]}, "starts with 1"),
        ({"values": [1, 5]}, "played only with"),
        ({"distribution": "poisson", "replay": {"history": [1, 2] * 50}}, "keep one"),
    ],
)
def test_bad_keys_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("paper").replace(demand=keys)
