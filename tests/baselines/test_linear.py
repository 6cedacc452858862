"""The uniform split and offset tracking, against the paper's targets."""

import numpy as np
import pytest

from alloc_env import InputError, audit_counts, load_scenario
from baselines import LinearRouter, OffsetTracking, Uniform
from tests.alloc_env.playing import KINDS, PAPER, following, history_of, make, with_sellers


def options(kind):
    return {
        "env": "order" if kind == "order" else "period",
        "allocation": "signed" if kind == "signed" else "orders",
    }


def targets(demand, mean, filters):
    """μ/N + T_n(z)·(D − μ)/N, with demand at its mean before the first period."""
    streams = [np.convolve(demand - mean, taps)[: len(demand)] for taps in filters]
    return (mean + np.transpose(streams)) / len(filters)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n_sellers", [2, 3, 9, 10])
def test_algorithm_1_is_within_one_order_of_its_target_whenever_none_is_negative(kind, n_sellers):
    scenario = with_sellers(load_scenario("high-volume"), n_sellers)
    scenario = scenario.replace(demand={"mean": 50}, episode={"periods": 40, "max_offset": 200})
    router = OffsetTracking(scenario, 30 / n_sellers, seed=0, **options(kind))
    history = history_of(make(kind, scenario), following(router))
    wanted = targets(history["demand"], 50, router.filters)
    misses, feasible = np.abs(history["allocation"] - wanted).max(axis=1), (wanted >= 0).all(axis=1)
    assert 10 < feasible.sum() < 40
    assert misses[feasible].max() < 1
    assert misses.max() < 1e-3 if kind == "signed" else misses.max() > 1


@pytest.mark.parametrize("name", ["high-volume", "odd"])
def test_offset_tracking_gives_every_seller_the_target_sigma(name):
    scenario = load_scenario(name).replace(episode={"periods": 4000})
    router = OffsetTracking(scenario, 2.5, **options("signed"))
    report = audit_counts(history_of(make("signed", scenario), following(router))["allocation"])
    np.testing.assert_allclose(report.sigma.estimate, 2.5, rtol=0.04)
    np.testing.assert_allclose(report.share_gap.estimate, 0, atol=0.03)


def test_the_default_target_is_the_papers_optimum():
    assert OffsetTracking("paper").sigma == pytest.approx(8.867804)


@pytest.mark.parametrize("kind", KINDS)
def test_the_uniform_split_is_as_even_as_its_units_allow(kind):
    scenario = PAPER.replace(episode={"periods": 40})
    history = history_of(make(kind, scenario), following(Uniform(scenario, seed=0, **options(kind))))
    assert np.ptp(history["allocation"], axis=1).max() == (0 if kind == "signed" else 1)


def test_a_linear_router_implements_its_filters():
    scenario, filters = (
        with_sellers(PAPER, 3).replace(episode={"periods": 40}),
        [[1, 2, -1], [1, -2], [1, 0, 1]],
    )
    router = LinearRouter(scenario, filters, **options("signed"))
    history = history_of(make("signed", scenario), following(router))
    np.testing.assert_allclose(history["allocation"], targets(history["demand"], 15, filters), atol=1e-4)


def test_with_capacities_both_environments_track_offsets_over_the_available_sellers():
    # No two offsets tie, so the two environments' different tie-breaking never matters.
    scenario = with_sellers(PAPER, 3, capacity=[3, 5, 8]).replace(episode={"periods": 60})
    filters = [[1, 2.113], [1, -0.717], [1, -1.396]]
    by_order, by_period = (
        history_of(make(kind, scenario), following(LinearRouter(scenario, filters, **options(kind))))
        for kind in ("order", "period")
    )
    untied = np.r_[False, by_order["demand"][:-1] != 15]
    np.testing.assert_array_equal(by_order["allocation"][untied], by_period["allocation"][untied])
    assert (by_order["allocation"] == [3, 5, 8]).any(axis=0).all()


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: OffsetTracking(PAPER, 0.4), "at least σ_LB = 0.5"),
        (lambda: OffsetTracking(PAPER, np.nan), "finite"),
        (lambda: OffsetTracking(PAPER, 30, env="period"), "set episode.max_offset to 120"),
        (lambda: Uniform(PAPER, allocation="signed"), "needs the period environment"),
        (lambda: LinearRouter(with_sellers(PAPER, 2), [[1, 1], [1, 0]]), "must sum to the constant"),
        (lambda: LinearRouter(with_sellers(PAPER, 2), [[2], [0]]), "starts with 1"),
    ],
)
def test_a_policy_that_cannot_be_implemented_is_named(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
