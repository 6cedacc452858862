"""Orders, stock and money add up, recomputed from `history()` and the scenario alone."""

import numpy as np
import pytest

from alloc_env import Observation, audit_counts
from baselines.rule_breakers import RiggedLottery
from tests.alloc_env.playing import (
    BRIEF,
    KINDS,
    PAPER,
    favouring_first,
    following,
    history_of,
    make,
    play,
    with_sellers,
)

MARKET = PAPER.replace(platform={"fulfillment_payoff": 1.5}, episode={"periods": 130}, audit={"interval": 50})
DELAYED = with_sellers(MARKET, lead_time_fbm=[0, 1, 3, 2, 0] * 2, lead_time_fbp=[0, 1, 0, 4, 2] * 2)


def fbp_income(history, kind):
    stored = history["base_stock"] - history["in_transit"]
    stored = stored if kind == "signed" else np.maximum(stored, 0)
    return (history["fbp"] * (1.5 * history["allocation"] + 2 * stored)).sum(axis=1)


def test_each_step_routes_one_order_to_the_chosen_seller():
    env, rng, chosen = make("order", BRIEF.replace(episode={"periods": 100})), np.random.default_rng(0), []

    def policy(observation):
        chosen.append((int(Observation(observation).period), rng.integers(3)))
        return chosen[-1][1]

    history, expected = history_of(env, policy), np.zeros((100, 3))
    np.add.at(expected, tuple(np.transpose(chosen)), 1)
    assert (history["demand"] == 0).any()
    np.testing.assert_array_equal(history["allocation"], expected)
    np.testing.assert_array_equal(history["demand"], expected.sum(axis=1))


@pytest.mark.parametrize("scenario", [MARKET, DELAYED], ids=["immediate", "delayed"])
@pytest.mark.parametrize("kind", KINDS)
def test_orders_and_stock_are_conserved(kind, scenario):
    history = history_of(make(kind, scenario))
    allocation = history["allocation"]
    np.testing.assert_allclose(allocation.sum(axis=1), history["demand"], atol=1e-9)
    np.testing.assert_allclose(history["inventory"], (history["received"] - allocation).cumsum(0), atol=1e-9)
    if kind == "signed":
        assert max(allocation.min(), history["received"].min()) < 0
    else:
        np.testing.assert_array_equal(allocation, np.abs(np.rint(allocation)))
        assert min(history["received"].min(), history["base_stock"].min()) >= 0


@pytest.mark.parametrize("kind", KINDS)
def test_an_order_arrives_after_the_lead_time_of_the_mode_it_was_placed_in(kind):
    history = history_of(make(kind, DELAYED))
    assert kind == "order" or np.diff(history["fbp"], axis=0).any()
    for n, seller in enumerate(DELAYED.sellers):
        lead_times = np.where(history["fbp"][:, n], seller.lead_time_fbp, seller.lead_time_fbm)
        due = np.zeros(140)
        due[: lead_times[0]] = 1.5  # the pipeline starts with mean demand
        position = due.sum()
        for period, lead_time in enumerate(lead_times):
            order = history["base_stock"][period, n] - position
            order = order if kind == "signed" else max(order, 0)
            due[period + lead_time] += order
            position += order - history["allocation"][period, n]
            assert history["in_transit"][period, n] == pytest.approx(due[period + 1 :].sum(), abs=1e-9)
        np.testing.assert_allclose(history["received"][:, n], due[:130], atol=1e-9)


@pytest.mark.parametrize("scenario", [MARKET, DELAYED], ids=["immediate", "delayed"])
@pytest.mark.parametrize("kind", KINDS)
def test_rewards_sum_to_the_payoff_less_fines(kind, scenario):
    env = make(kind, scenario)
    steps = play(env, favouring_first(env))[1:]
    history = env.unwrapped.history()
    income = fbp_income(history, kind)
    payoff, fines = 15 * history["demand"] + income, np.zeros(130)
    for start, stop in [(0, 50), (50, 100), (100, 130)]:  # the episode's end is audited too
        fines[stop - 1] = max(income[start:stop].sum(), 0)
    assert fines.sum() > 0
    np.testing.assert_allclose(history["payoff"], payoff)
    np.testing.assert_allclose(history["fine"], fines)
    assert sum(step[1] for step in steps) == pytest.approx(payoff.sum() - fines.sum())
    assert all(reward == info["payoff"] - info["fine"] for _, reward, _, _, info in steps)


def test_a_reward_is_paid_only_when_a_period_closes():
    steps = play(make("order", MARKET))
    closes = np.diff([Observation(step[0]).period for step in steps]) > 0
    np.testing.assert_array_equal([step[1] != 0 for step in steps[1:]], closes)


def test_an_episode_without_any_order_ends_at_its_first_step_and_pays_for_storage():
    env = make("order", BRIEF.replace(demand={"mean": 0.1, "sigma": 0.01}))
    _, (_, reward, terminated, truncated, _) = play(env)
    history = env.unwrapped.history()
    assert (terminated, truncated) == (False, True)
    assert not history["allocation"].any()
    assert reward == pytest.approx(2 * (history["fbp"] * history["base_stock"]).sum())
    assert reward > 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_sellers_profit_is_its_margin_less_the_cost_of_real_inventory(kind):
    history = history_of(make(kind, MARKET.replace(platform={"storage_fee": 6})))
    fbp, inventory = history["fbp"], history["inventory"]
    assert 0 < fbp.mean() < 1
    holding, backorder, fulfillment = np.transpose(
        [(s.holding, s.backorder, s.fulfillment) for s in MARKET.sellers]
    )
    margin = 100 - 15 - np.where(fbp, 10, fulfillment)
    cost = np.where(inventory > 0, np.where(fbp, 6, holding) * inventory, -backorder * inventory)
    np.testing.assert_allclose(history["profit"], margin * history["allocation"] - cost, atol=1e-9)


def test_an_episodes_audits_are_those_of_its_counts_so_far():
    scenario = PAPER.replace(audit={"interval": 45}, episode={"periods": 900})
    env, router = make("period", scenario), RiggedLottery(scenario, env="period", seed=0)
    history = history_of(env, following(router))
    expected = [audit_counts(history["allocation"][:stop]).verdict for stop in range(45, 901, 45)]
    assert set(expected) == {"violation", "inconclusive"}
    assert history["violation"][44::45].tolist() == [verdict == "violation" for verdict in expected]
    assert history["violation"].sum() == expected.count("violation")


@pytest.mark.parametrize(("audit", "audited"), [({"interval": 15}, [45, 60]), ({"enabled": False}, [])])
def test_no_audit_comes_before_forty_periods_or_when_switched_off(audit, audited):
    env = make("period", PAPER.replace(audit=audit, episode={"periods": 60}))
    history = history_of(env, favouring_first(env))
    assert (np.flatnonzero(history["violation"]) + 1).tolist() == audited
    assert (np.flatnonzero(history["fine"]) + 1).tolist() == audited
