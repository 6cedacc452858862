from itertools import accumulate

import pytest

from experiments.benchmarks.timing import Measure, median_seconds


def test_jobs_take_turns_and_the_first_round_is_not_counted():
    durations = [100, 100, 1, 5, 3, 9, 2, 6]  # of jobs a, b, a, b, …
    ticks = accumulate(tick for duration in durations for tick in (0, duration))
    calls = []
    jobs = [lambda: calls.append("a"), lambda: calls.append("b")]
    assert median_seconds(jobs, 3, lambda: next(ticks)) == [2, 6]
    assert "".join(calls) == "abababab"


@pytest.mark.parametrize(
    ("value", "side", "met"),
    [(2, "at least", True), (2, "at most", False), (0.5, "at least", False), (None, "at most", None)],
)
def test_a_measure_is_met_on_its_side_of_the_target(value, side, met):
    assert Measure("name", value, "×", side, 1.0, "").met is met
