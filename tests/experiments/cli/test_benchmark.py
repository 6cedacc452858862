import pytest

from experiments.benchmarks import soak, speed
from experiments.benchmarks.speed import Measure


@pytest.mark.long
def test_a_quick_soak_finds_no_fault(command):
    (row,) = command("benchmark soak --quick --json")["rows"]
    assert row["steps"] >= 100_000
    assert row["faults"] == []
    assert row["steps_by_kind"]["steering"] > 0 < row["steps_by_kind"]["live"]


def test_the_soak_shows_the_steps_of_each_kind(command, monkeypatch):
    result = soak.SoakResult(5000, 2, [], {"steering": 3500, "live": 1500})
    monkeypatch.setattr(soak, "soak", lambda *_, **__: result)
    assert "steering 3,500 live 1,500" in " ".join(command("benchmark soak").split())


def test_a_fault_is_a_finding(command, monkeypatch):
    monkeypatch.setattr(soak, "soak", lambda *_, **__: soak.SoakResult(10, 1, ["a NaN"], {"live": 10}))
    assert command("benchmark soak --json", status=1)["rows"][0]["faults"] == ["a NaN"]


def test_the_speed_table_shows_a_miss_and_a_missing_peer(command, monkeypatch):
    measures = [
        Measure("slow", 1.25, "×", "at least", 1.5, ""),
        Measure("peer", None, "×", "at least", 10.0, "absent"),
    ]
    monkeypatch.setattr(speed, "benchmark_speed", lambda *_: measures)
    assert [row["met"] for row in command("benchmark --json")["rows"]] == [False, None]
    assert {"1.25", "NO", "absent"} <= set(command("benchmark").split())
