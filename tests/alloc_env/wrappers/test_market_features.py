"""The wrappers in markets with further observations, and under a least share."""

import numpy as np
import pytest

from agents.network import SellerInputs
from alloc_env import Observation, load_scenario
from alloc_env.task import Task
from alloc_env.wrappers import for_learning, vector
from alloc_env.wrappers.penalty import LEAST_RESPONSE_PRICE
from alloc_env.wrappers.transform import WrappedEnvInfo
from tests.alloc_env.playing import make_vec, run, same

FLOOR = load_scenario("share-floor")
EVERYTHING = FLOOR.replace(
    demand={"season": [0.8, 1.0, 1.3, 0.9]},
    warehouse=load_scenario("congested").warehouse,
    behaviour={"review_interval": 5},
    episode={"max_offset": 15.0},
)


def shuffled_and_plain(wrap):
    """After random offsets that drive sellers from FBP: what the wrapper shows, and where, and the truth."""
    envs = wrap(make_vec("period", EVERYTHING, 4))
    seen = run(envs, 150)[-1][0]
    view = Observation(envs.unwrapped.simulation.world.observations)
    assert ((view.stayed_at > 0) & (view.left_at > 0)).any()
    return seen, envs.transform, view


def test_shuffling_moves_a_sellers_further_values_with_its_others():
    seen, transform, view = shuffled_and_plain(vector.ShuffleSellers)
    for name in ("sigma", "stayed_at", "left_at"):
        moved = getattr(Observation(seen), name)
        assert same(np.take_along_axis(moved, transform.places, axis=1), getattr(view, name))
    assert same(Observation(seen).over_room, view.over_room)


def test_further_features_follow_their_formulas():
    seen, transform, view = shuffled_and_plain(lambda envs: for_learning(envs, theory=False))
    unit, plain = transform.features.scales.sigma, 6 * seen / (6 - abs(seen.astype(float)))
    rows, shared = (
        np.take_along_axis(each[:, :100].reshape(4, 10, 10), transform.shuffle.places[..., None], axis=1)
        for each in (seen, plain)
    )
    assert same(rows[..., 7], 2 * view.fbp - 1)
    np.testing.assert_allclose(shared[..., 8], (view.stayed_at - view.sigma) / unit, atol=1e-4)
    left = view.left_at > 0
    np.testing.assert_allclose(shared[left, 9], (view.left_at - view.sigma)[left] / unit, atol=1e-4)
    assert (rows[~left, 9] > 5.99).all()
    for copy, found in enumerate(plain[:, -9:]):
        tried = view.stayed_at[copy] > 0
        expected = [
            *(-1, 0),  # period 150 is halfway through a cycle of four
            *(0, 30 / 6, view.last_surprise[copy] / 6),
            *(view.over_room[copy] / (10 * unit), view.over_throughput[copy] / 6),
            3 * np.sum(view.fbp[copy, tried] == 0) / 10,
            3 * (min(view.left_at[copy, tried & left[copy]]) - view.sigma[copy].mean()) / unit,
        ]
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("modes", [False, True])
def test_the_shared_network_reads_the_same_features(modes):
    seen, transform, view = shuffled_and_plain(lambda envs: vector.ScaleFeatures(envs, False, modes))
    inputs = SellerInputs(WrappedEnvInfo.plain(Task(EVERYTHING)), transform.scales, modes, ranks=False)
    rows, row = inputs.observations(view.values), 10 if modes else 7
    assert same(np.hstack([rows[..., :row].reshape(4, -1), rows[:, 3, row:]]), seen)


@pytest.mark.parametrize(("share", "horizon", "costs"), [(0.6, None, 0), (0.52, None, 1), (0.6, 1, 1)])
def test_under_a_least_share_only_what_the_audit_minds_has_a_price(share, horizon, costs):
    """One seller gets that part of an even share, and another a far larger σ than the rest."""
    market = FLOOR.replace(audit={"horizon": horizon}, episode={"max_offset": 10.0})
    envs = vector.PriceNeutrality(make_vec("signed", market, 1), theory=False)
    envs.reset(seed=0)
    offsets = np.array([share - 1, *[(1 - share) / 9] * 9])
    for period in range(200):
        swing = 0.8 * np.sin(period**2) * np.array([0, 1, *[-1 / 8] * 8])
        _, reward, *_, info = envs.step([offsets + swing])
    assert (info["payoff"] - info["fine"] - reward > 0) == costs
    assert (envs.multiplier > LEAST_RESPONSE_PRICE) == (horizon is not None)
    if share < 0.55:
        cost = ((0.55 - share) * 200 / 300) ** 2 / 10
        charged = envs.transform.units.gain * LEAST_RESPONSE_PRICE * cost / (0.05**2 / 2 / 10)
        assert info["payoff"] - reward == pytest.approx(charged, rel=1e-3)
