"""From actions to counts: Algorithm 1, signed offsets, capacities and masks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alloc_env import Observation
from tests.alloc_env.playing import PAPER, favouring_first, history_of, make, with_sellers

MARKET = PAPER.replace(episode={"periods": 60, "max_offset": 10})
CAPPED = with_sellers(MARKET, 4, capacity=[2, 3, 4, 6])
CAPACITY = np.array([2, 3, 4, 6])


def algorithm_1(demand, offsets, capacity):
    """The paper's rule, one order at a time, over the sellers with room if there are any."""
    counts = np.zeros(len(offsets))
    for _ in range(int(demand)):
        room = counts < capacity
        counts[np.where(room | ~room.any(), counts - offsets, np.inf).argmin()] += 1
    return counts


def played(kind, scenario, actions):
    return history_of(make(kind, scenario), lambda seen: actions[int(Observation(seen).period)])


@given(
    capacities=st.lists(st.none() | st.integers(1, 40), min_size=2, max_size=10),
    mean=st.sampled_from([2, 15, 120]),
    seed=st.integers(0, 1000),
)
def test_a_periods_whole_orders_are_those_of_algorithm_1(capacities, mean, seed):
    if None not in capacities:  # just enough for the mean, so that many periods fill every seller
        capacities = [capacities[0] + max(mean + 2 - sum(capacities), 0), *capacities[1:]]
    scenario = with_sellers(MARKET, len(capacities), capacity=capacities)
    actions = np.random.default_rng(seed).uniform(-1, 1, (6, len(capacities)))
    history = played("period", scenario.replace(demand={"mean": mean}, episode={"periods": 6}), actions)
    capacity = np.array([limit or np.inf for limit in capacities])
    for demand, action, counts in zip(history["demand"], actions, history["allocation"], strict=True):
        np.testing.assert_array_equal(counts, algorithm_1(demand, 10 * action, capacity))


def test_a_billion_orders_are_routed_to_within_one_of_their_targets():
    scenario = MARKET.replace(demand={"mean": 1e9, "sigma": 1e7}, episode={"max_offset": 1e7})
    actions = np.random.default_rng(0).uniform(-1, 1, (60, 10))
    history = played("period", scenario, actions)
    targets = history["demand"][:, None] / 10 + 1e7 * (actions - actions.mean(axis=1, keepdims=True))
    np.testing.assert_array_equal(history["allocation"].sum(axis=1), history["demand"])
    assert np.abs(history["allocation"] - targets).max() < 1


def test_ties_are_broken_at_random():
    scenario = PAPER.replace(demand={"sigma": 0.01})  # 15 orders: five of ten sellers get a second
    extras = played("period", scenario, np.zeros((1000, 10)))["allocation"] - 1
    assert set(extras.flat) == {0, 1}
    assert np.abs(extras.mean(axis=0) - 0.5).max() < 4 * np.sqrt(0.25 / 1000)


def test_signed_allocation_is_an_even_split_plus_centred_offsets():
    actions = np.random.default_rng(0).uniform(-1, 1, (60, 10))
    history = played("signed", MARKET, actions)
    expected = history["demand"][:, None] / 10 + 10 * (actions - actions.mean(axis=1, keepdims=True))
    np.testing.assert_allclose(history["allocation"], expected, atol=1e-12)


def test_an_order_for_a_full_seller_goes_to_the_least_loaded_with_room_or_stays_if_all_are_full():
    env, rng, cases = make("order", CAPPED), np.random.default_rng(0), set()
    before, truncated = Observation(env.reset(seed=0)[0]), False
    while not truncated:
        room, chosen = before.count < CAPACITY, rng.integers(4)
        np.testing.assert_array_equal(env.unwrapped.action_masks(), room | ~room.any())
        observation, _, _, truncated, _ = env.step(chosen)
        after = Observation(observation)
        closed = after.period > before.period
        counts = env.unwrapped.history()["allocation"][int(before.period)] if closed else after.count
        (taker,) = np.flatnonzero(counts - before.count)
        assert counts[taker] == before.count[taker] + 1
        if room[chosen] or not room.any():
            assert taker == chosen
        else:
            assert room[taker]
            assert before.count[taker] == before.count[room].min()
        cases.add((bool(room[chosen]), bool(room.any())))
        before = after
    assert len(cases) == 3


@pytest.mark.parametrize("kind", ["order", "period"])
def test_no_order_is_lost_and_no_capacity_is_passed_until_all_are_full(kind):
    env = make(kind, CAPPED)
    history = history_of(env, favouring_first(env))
    allocation, fits = history["allocation"], history["demand"] <= CAPACITY.sum()
    assert 0 < fits.mean() < 1
    np.testing.assert_array_equal(allocation.sum(axis=1), history["demand"])
    assert (allocation[fits] <= CAPACITY).all()
    assert (allocation[~fits] >= CAPACITY).all()
