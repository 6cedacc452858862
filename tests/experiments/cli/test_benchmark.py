import pytest

from experiments.benchmarks import speed
from experiments.benchmarks.timing import Measure


@pytest.mark.slow
def test_a_quick_soak_finds_no_fault(command):
    (row,) = command("benchmark soak --quick --json")["rows"]
    assert row["steps"] >= 100_000
    assert row["faults"] == []


def test_the_speed_table_shows_a_miss_and_a_missing_peer(command, monkeypatch):
    measures = [
        Measure("slow", 1.25, "×", "at least", 1.5, ""),
        Measure("peer", None, "×", "at least", 10.0, "absent"),
    ]
    monkeypatch.setattr(speed, "benchmark_speed", lambda *_: measures)
    assert [row["met"] for row in command("benchmark --json")["rows"]] == [False, None]
    assert {"1.25", "NO", "absent"} <= set(command("benchmark").split())
