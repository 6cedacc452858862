"""An observation holds what is documented, and nothing about orders yet to come."""

import numpy as np
import pytest
from scipy.stats import f as fisher

from alloc_env import InputError, Observation
from tests.alloc_env.playing import KINDS, PAPER, favouring_first, make, make_vec, play, random_actions, same

MARKET = PAPER.replace(episode={"periods": 70}, audit={"interval": 50})


@pytest.mark.parametrize("kind", KINDS)
def test_the_layout_and_the_cost_follow_the_history(kind):
    env = make(kind, MARKET)
    steps = play(env)
    history = env.unwrapped.history()
    units, demand, counts = history["allocation"], np.r_[15, 15, history["demand"]], np.zeros(10)
    choices, previous = random_actions(env.action_space), None
    for observation, *_, info in steps[:-1]:
        t = int(observation[-2])
        counts, previous = counts * (t == previous), t
        lead, sigma = units[:t].sum(axis=0) - units[:t].sum() / 10, history["sigma"][t]
        last = units[t - 1] if t else np.full(10, 1.5)
        rows = [counts, last, lead, history["forecast"][t], sigma, history["fbp"][t], np.ones(10)]
        market = [counts.sum(), demand[t + 1], demand[t], t, (50 if t < 50 else 70) - t]
        np.testing.assert_allclose(observation, [*np.transpose(rows).flat, *market], rtol=1e-6, atol=1e-9)
        share_gap, sigma_gap = lead / ((t + 100) * 1.5), sigma / sigma.mean() - 1
        assert info["cost"] == pytest.approx(np.mean(share_gap**2) + np.mean(sigma_gap**2), abs=1e-12)
        if kind == "order":
            counts[choices()] += 1


def test_names_read_the_documented_positions_of_a_batch():
    view = Observation(np.arange(38).reshape(2, 19))
    rows = [view.count, view.last_allocation, view.lead, view.forecast, view.sigma, view.fbp, view.available]
    market = [view.routed, view.last_demand, view.previous_demand, view.period, view.until_audit]
    assert np.stack(rows, axis=2)[1].tolist() == [list(range(19, 26)), list(range(26, 33))]
    assert np.stack(market, axis=1)[0].tolist() == [14, 15, 16, 17, 18]
    with pytest.raises(InputError, match="7 values a seller and 5 more"):
        Observation(np.zeros(20))


@pytest.mark.parametrize("kind", KINDS)
def test_two_futures_look_the_same_until_the_order_at_which_they_part(kind):
    def steps_with(changed):
        replay = {"history": [9, 12, 14, changed, 11, 13, 8, 10, 16, 15], "block": 3}
        env = make(kind, MARKET.replace(demand={"replay": replay}, episode={"max_offset": 10}))
        return play(env, seed=1), env.unwrapped.history()["demand"]

    (fewer, demand), (more, _) = steps_with(17), steps_with(25)
    periods = np.flatnonzero(demand == 17)[0] + 1
    parting = int(demand[:periods].sum()) if kind == "order" else periods
    assert same(fewer[:parting], more[:parting])
    assert not same(fewer[parting], more[parting])


@pytest.mark.parametrize("kind", ["period", "signed"])
def test_an_observation_does_not_predict_independent_demand(kind):
    envs = make_vec(kind, MARKET, 2000)
    policy = random_actions(envs.action_space)
    envs.reset(seed=0)
    *_, before, after = [envs.step(policy())[0] for _ in range(25)]
    demand = Observation(after).last_demand.astype(float)

    def p_value(observations):
        inputs = np.column_stack([np.ones(2000), observations])
        weights, _, rank, _ = np.linalg.lstsq(inputs, demand, rcond=1e-6)
        unexplained = np.var(demand - inputs @ weights)
        ratio = (demand.var() - unexplained) / (rank - 1) / (unexplained / (2000 - rank))
        return fisher.sf(ratio, rank - 1, 2000 - rank)

    assert p_value(after) < 0.001 < p_value(before)


@pytest.mark.parametrize(
    ("kind", "demand"),
    [
        ("order", {"mean": 1e-6, "sigma": 30}),
        ("order", {"mean": 15, "sigma": 1e-6}),
        *((kind, {"mean": 1e9, "sigma": 1e9, "ar": [0.99]}) for kind in ("period", "signed")),
        *((kind, {"mean": 1e-6, "sigma": 1e-6}) for kind in KINDS),
    ],
)
def test_observations_stay_in_their_space_under_extreme_demand_and_favouritism(kind, demand):
    env = make(kind, MARKET.replace(demand=demand))
    for policy in (None, favouring_first(env)):
        for observation, *rest, info in play(env, policy):
            assert observation.dtype == np.float32
            assert observation in env.observation_space
            assert np.isfinite([*rest, *info.values()]).all()
