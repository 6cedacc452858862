"""That the benchmark's jobs run, and that its ratios point the right way. No test here times anything."""

import pytest

from experiments.benchmarks import speed


@pytest.fixture
def took(monkeypatch):
    """Run each job once at a tiny size, and report the given seconds for them."""
    for name, size in {"COPIES": 2, "STEPS": 20, "SCORED_EPISODES": 1}.items():
        monkeypatch.setattr(speed, name, size)

    def took(*times):
        def median_seconds(jobs, *_):
            for job in jobs:
                job()
            return times

        monkeypatch.setattr(speed, "median_seconds", median_seconds)

    return took


def test_the_wrapped_copies_are_set_against_bare_ones_and_those_against_cart_pole(took):
    took(2.0, 8.0, 5.0, 3.0)
    assert [(each.value, each.met) for each in speed._vector(1)] == [(1.5, True), (0.25, False), (0.4, True)]


@pytest.mark.slow
def test_scoring_that_takes_twice_as_long_beside_a_busy_process_is_a_miss(took):
    took(1.0, 2.0)
    assert [(each.value, each.met) for each in speed._scoring(1)] == [(2.0, False)]
