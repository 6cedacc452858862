"""Scenarios: files, defaults, errors that name their cause, and limits."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from alloc_env import InputError, Scenario, load_scenario, save_scenario
from alloc_env.scenarios.scenario import roots_lie_outside_circle
from tests.alloc_env.playing import PAPER, make, make_vec, with_sellers

MINIMAL = """
[demand]
mean = 15.0
sigma = 5.0

[platform]
margin = 100.0
commission = 15.0
fulfillment_fee = 10.0
storage_fee = 2.5
fulfillment_payoff = 2.0
storage_payoff = 2.0

[[sellers]]
holding = 0.6
backorder = 12.0
fulfillment = 24.5

[[sellers]]
holding = 0.8
backorder = 9.0
fulfillment = 24.4
"""


def loaded(folder, text, encoding="utf-8"):
    path = folder / "mine.toml"
    path.write_bytes(text.encode(encoding))
    return load_scenario(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_needs_only_demand_prices_and_costs(tmp_path, encoding):
    scenario = loaded(tmp_path, MINIMAL.replace("\n", "\r\n"), encoding)
    assert scenario == with_sellers(PAPER, 2).replace(name="mine")


def test_the_other_built_in_scenarios_derive_from_the_papers():
    high_volume = with_sellers(
        PAPER, fulfillment=[round(10 + (seller.fulfillment - 10) / 10, 9) for seller in PAPER.sellers]
    ).replace(name="high-volume", demand={"mean": 100, "sigma": 6}, platform={"fulfillment_payoff": 0})
    assert load_scenario("high-volume") == high_volume
    assert load_scenario("odd") == with_sellers(high_volume, 9).replace(name="odd", demand={"ar": [0.5]})


def test_a_saved_scenario_reads_back_equal(tmp_path):
    scenario = with_sellers(PAPER, 2, name=['"q" \\ [x]', "Ü\n"], capacity=[None, 4]).replace(
        demand={"ar": [1 / 3], "replay": {"history": [1, 2, 3, 4, 5, 6, 7], "block": 2}},
        announcement={"filters": [[1, 2], [1, -2]]},
    )
    save_scenario(scenario, tmp_path / "new" / "other.toml")
    assert load_scenario(tmp_path / "new" / "other.toml") == scenario


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("holding = 0.8", "holdng = 0.8", r"sellers\[2\]: unknown key 'holdng' \(did you mean 'holding'"),
        ("[platform]", "[audits]\n[platform]", "unknown key 'audits'"),
        ("sigma = 5.0", "", "demand.sigma: this key is required"),
        ("backorder = 9.0", "backorder = -9", r"sellers\[2\].backorder: should be greater than 0, got -9"),
        ("fulfillment = 24.5", "fulfillment = -1", r"sellers\[1\].fulfillment: should be greater than or"),
        ("storage_fee = 2.5", "storage_fee = inf", "platform.storage_fee: should be a finite number"),
        ("holding = 0.6", "holding = nan", r"sellers\[1\].holding: should be a finite number"),
        ("holding = 0.6", "holding = true", "should be a number"),
        ("sigma = 5.0", "sigma = 5.0\nar = [0.5, 0.5]", "demand.ar: demand is not stationary"),
        ("sigma = 5.0", "sigma = 5.0\nma = [-1.0]", "demand.ma: demand is not invertible"),
        ("mean = 15.0", "mean = 15,5", "not valid TOML.*decimal point"),
        ("[demand]", "format_version = 2\n[demand]", "format_version is 2"),
        (
            "[demand]",
            "[announcement]\nfilters = [[1, 1], [1, 0]]\n[demand]",
            "must sum to the constant N = 2",
        ),
        ("[demand]", "[behaviour]\nforecaster = 'naive'\n[demand]", "behaviour.forecaster: should be 'auto"),
    ],
)
def test_a_fault_in_a_file_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"mine.toml.*{cause}"):
        loaded(tmp_path, MINIMAL.replace(old, new))


def test_a_refused_change_leaves_the_scenario_as_it_was():
    with pytest.raises(InputError, match="not stationary"):
        PAPER.replace(demand={"mean": 1, "ar": [1]})
    with pytest.raises(ValueError, match="frozen"):
        PAPER.demand.mean = 1
    assert load_scenario("paper") == PAPER


@pytest.mark.parametrize(
    ("source", "cause"), [("papr", "one of: paper"), (3, "a TOML path"), (".", "cannot read")]
)
def test_a_scenario_that_cannot_be_found_is_named(source, cause):
    with pytest.raises(InputError, match=cause):
        make("order", source)


@given(st.lists(st.integers(-150, 150), min_size=1, max_size=5))
def test_the_stability_test_agrees_with_the_roots(hundredths):
    tail = np.array(hundredths) / 100
    largest_inverse_root = np.abs(np.roots([1, *tail])).max()
    assume(abs(largest_inverse_root - 1) > 1e-4)
    assert roots_lie_outside_circle(tail) == (largest_inverse_root < 1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sellers": [{}] * 100_001}, "from 2 to 100,000 sellers, got 100,001"),  # before any is looked at
        ({"sellers": [{}]}, "from 2 to 100,000 sellers, got 1"),
        ({"demand": {"mean": 2e9, "sigma": 1}}, "demand.mean: should be less than or equal to 1000000000"),
        ({"demand": {"mean": 1, "sigma": 1, "ar": [0] * 401}}, "at most 400 items"),
        ({"episode": {"periods": 1_000_001}}, "episode.periods: should be less than or equal to 1000000"),
    ],
)
def test_a_scenario_past_a_limit_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Scenario.from_dict(PAPER.model_dump() | changes)


@pytest.mark.parametrize(
    ("kind", "scenario", "copies", "cause"),
    [
        ("order", PAPER.replace(demand={"mean": 2e7}), 1, "one by one: use the period environment"),
        ("period", PAPER.replace(demand={"sigma": 1e9, "ar": [0.999999]}), 1, r"past the limit of 1e\+12"),
        ("order", PAPER, 10**12, "past the limit of 16 GiB"),
        ("period", PAPER.replace(episode={"periods": 10**6}), 1000, "past the limit of 16 GiB"),
        ("signed", with_sellers(PAPER, capacity=3), 1, "capacities count whole orders"),
        ("order", PAPER, 0, "num_envs should be a whole number of at least 1"),
    ],
)
def test_an_environment_past_a_limit_is_refused_before_it_is_built(kind, scenario, copies, cause):
    with pytest.raises(InputError, match=cause):
        make_vec(kind, scenario, copies)


@pytest.mark.parametrize("spelled", [int, float, str])
def test_only_the_known_format_version_is_read_however_it_is_spelled(spelled):
    assert PAPER.replace(format_version=spelled(1)) == PAPER
    with pytest.raises(InputError, match="upgrade alloc-env"):
        PAPER.replace(format_version=spelled(2))


def test_a_plain_dict_is_a_scenario():
    paper = load_scenario("paper")
    assert load_scenario(paper.model_dump(mode="json")) == paper
    with pytest.raises(InputError, match="scenario: demand: this key is required"):
        load_scenario({"name": "bare"})


def test_sellers_forecast_alike_unless_a_setting_that_they_use_differs():
    def market(*sellers):
        paper = load_scenario("paper").replace(behaviour={"smoothing": 0.1, "window": 20})
        return paper.replace(sellers=[paper.sellers[0].model_dump() | own for own in sellers])

    assert not market({}, {"smoothing": 0.5, "window": 3}).forecasts_differ
    smoothing = [{"forecaster": "smoothing", "smoothing": weight} for weight in (None, 0.1, 0.5)]
    assert not market(*smoothing[:2]).forecasts_differ
    assert market(*smoothing).forecasts_differ
    assert market({}, smoothing[0]).forecasts_differ
    averages = [{"forecaster": "moving-average", "window": window} for window in (None, 20, 3)]
    assert not market(*averages[:2]).forecasts_differ
    assert market(*averages).forecasts_differ
