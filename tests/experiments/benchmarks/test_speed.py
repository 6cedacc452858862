"""That the benchmark's jobs run, and that its ratios point the right way. No test here times anything."""

from itertools import accumulate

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


@pytest.mark.long
def test_scoring_that_takes_twice_as_long_beside_a_busy_process_is_a_miss(took):
    took(1.0, 2.0)
    assert [(each.value, each.met) for each in speed._scoring(1)] == [(2.0, False)]


@pytest.mark.slow
def test_evolution_on_two_cores_is_set_against_one(took, monkeypatch):
    monkeypatch.setattr(speed, "EVOLUTION_PERIODS", 1)
    took(3.0, 2.0)
    assert [(each.value, each.met) for each in speed._evolution(1)] == [(1.5, False)]


def test_jobs_take_turns_and_the_first_round_is_not_counted():
    durations = [100, 100, 1, 5, 3, 9, 2, 6]  # of jobs a, b, a, b, …
    ticks = accumulate(tick for duration in durations for tick in (0, duration))
    calls = []
    jobs = [lambda: calls.append("a"), lambda: calls.append("b")]
    assert speed.median_seconds(jobs, 3, lambda: next(ticks)) == [2, 6]
    assert "".join(calls) == "abababab"


@pytest.mark.parametrize(
    ("value", "side", "met"),
    [(2, "at least", True), (2, "at most", False), (0.5, "at least", False), (None, "at most", None)],
)
def test_a_measure_is_met_on_its_side_of_the_target(value, side, met):
    assert speed.Measure("name", value, "×", side, 1.0, "").met is met
