import numpy as np
import pytest
from scipy.linalg import solve_toeplitz

from alloc_env import audit_counts, load_scenario
from alloc_env.audit.verdicts import batches_of, without_season
from alloc_env.core.batches import Measures, checkpoint_shape, median, sum_batches
from alloc_env.simulation.batch import Simulation
from alloc_env.task import Task


def table(periods, cycle):
    rng = np.random.default_rng(0)
    noise = rng.poisson(6, (periods + 1, 3))
    return noise[1:] + 0.7 * noise[:-1] + 5 * rng.random((cycle, 3))[np.arange(periods) % cycle]


@pytest.mark.parametrize(("cycle", "horizons"), [(1, 1), (1, 3), (7, 1), (7, 12), (52, 2), (365, 1)])
def test_each_audit_of_a_growing_table_is_that_of_the_whole(cycle, horizons):
    counts, measures, seen = table(900, cycle), Measures(cycle, horizons), 0
    checkpoints = np.zeros(checkpoint_shape(900, 3, measures))
    checkpoints[:, 1:] = 99  # an earlier episode's
    for periods in (40, 41, 103, 104, 128, 500, 899, 900):
        running = sum_batches(counts[:periods], checkpoints, seen, measures)
        np.testing.assert_allclose(running.sums, batches_of(counts[:periods], measures).sums, rtol=1e-8)
        seen = periods


@pytest.mark.parametrize(("periods", "cycle"), [(300, 1), (300, 7), (333, 52), (300, 200)])
def test_the_sums_are_those_of_forecasts_made_period_by_period(periods, cycle):
    counts = table(periods, cycle)
    sums = batches_of(counts, Measures(cycle, 2)).sums.sum(axis=0)
    np.testing.assert_allclose(sums[0], counts.sum(axis=0))
    for n, x in enumerate((without_season(counts, cycle) - counts.mean(axis=0)).T):
        covariances = np.correlate(x, x, "full")[periods - 1 :]
        ar = solve_toeplitz(covariances[:12], covariances[1:13])
        # The table is taken to have stood at its first count before it began.
        days = cycle if periods >= 2 * cycle else 1
        before = (counts[0, n] - counts[days - 1 :: days, n].mean()) * np.sqrt(
            (periods - 1) / (periods - days)
        )
        errors = np.convolve([before, *x], [1, *-ar])[1 : periods + 1]
        over_two = errors[12:] + (1 + ar[0]) * errors[11:-1]
        assert sums[1, n] == pytest.approx((errors[12:] ** 2).sum())
        assert sums[2, n] == pytest.approx((over_two**2).sum())


def test_an_audit_does_not_read_again_what_lies_between_the_edges_of_its_batches():
    """That is why its cost does not grow. The edges are 1,000 periods apart, from period 12."""
    counts, measures = table(20_012, 7), Measures(7, 3)
    expected = batches_of(counts, measures)
    checkpoints = np.zeros(checkpoint_shape(20_012, 3, measures))
    sum_batches(counts[:19_950], checkpoints, 0, measures)
    counts[(np.arange(20_012) + 150) % 1000 > 200] = np.nan
    np.testing.assert_allclose(sum_batches(counts, checkpoints, 19_950, measures).sums, expected.sums)


@pytest.mark.parametrize("name", ["multi-step", "seasonal", "share-floor"])
def test_episode_after_episode_is_fined_where_an_audit_of_its_counts_finds_a_violation(name):
    scenario = load_scenario(name).replace(episode={"periods": 300, "max_offset": 12}, audit={"interval": 50})
    simulation, rng, found = (
        Simulation(Task(scenario, "period"), 4, record=True),
        np.random.default_rng(0),
        [],
    )
    simulation.seed(range(4))
    for tilt in (0.0, 0.3):
        simulation.reset()
        for _ in range(300):
            actions = rng.uniform(-0.2, 0.2, (4, scenario.n_sellers))
            actions[:, 0] -= 2 * tilt * np.linspace(0, 1, 4)
            simulation.step(actions)
        for history in map(simulation.history, range(4)):
            for stop in range(50, len(history["allocation"]) + 1, 50):
                report = audit_counts(
                    history["allocation"][:stop], scenario.audit, cycle=scenario.demand.cycle
                )
                found.append(report.verdict == "violation")
                assert history["violation"][stop - 1] == found[-1]
    assert 0 < np.mean(found) < 1


@pytest.mark.parametrize("size", [1, 2, 7, 20])
def test_the_median_is_numpys_with_and_without_ties(size):
    rng = np.random.default_rng(size)
    for values in (*rng.normal(size=(20, size)), *rng.integers(-1, 2, (20, size)).astype(float)):
        assert median(values) == np.median(values)
