import numpy as np
import pytest

from alloc_env import audit_counts, load_scenario
from alloc_env.audit.running_sums import running_batches
from alloc_env.audit.verdicts import batches_of, empty_checkpoints
from alloc_env.simulation.batch import Simulation
from alloc_env.task import Task


def table(periods, cycle):
    rng = np.random.default_rng(0)
    noise = rng.poisson(6, (periods + 1, 3))
    return noise[1:] + 0.7 * noise[:-1] + 5 * rng.random((cycle, 3))[np.arange(periods) % cycle]


@pytest.mark.parametrize(("cycle", "horizons"), [(1, 1), (1, 3), (7, 1), (7, 12), (52, 2), (365, 1)])
def test_each_audit_of_a_growing_table_is_that_of_the_whole(cycle, horizons):
    counts, marks, seen = table(900, cycle), empty_checkpoints((3,), 900).reshape(3, -1) + 99, 0
    for periods in (40, 41, 103, 104, 128, 500, 899, 900):
        running, seen = running_batches(counts, periods, marks, seen, cycle, horizons), periods
        for ours, whole in zip(running, batches_of(counts[:periods], cycle, horizons), strict=True):
            np.testing.assert_allclose(ours, whole, rtol=1e-8)


def test_an_audit_does_not_read_again_what_lies_between_the_edges_of_its_batches():
    """That is why its cost does not grow. The edges are 1,000 periods apart, from period 12."""
    counts, marks = table(20_012, 7), empty_checkpoints((3,), 20_012).reshape(3, -1)
    expected = batches_of(counts, 7, 3)
    running_batches(counts, 19_950, marks, 0, 7, 3)
    counts[(np.arange(20_012) + 150) % 1000 > 200] = np.nan
    np.testing.assert_allclose(running_batches(counts, 20_012, marks, 19_950, 7, 3).squares, expected.squares)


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
