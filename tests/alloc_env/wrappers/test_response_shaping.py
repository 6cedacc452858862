"""Shaping from sellers' best response, against newsvendor problems solved by hand and against simulation."""

import numpy as np
import pytest
from scipy.stats import norm

from alloc_env import Observation, load_scenario, wrappers
from alloc_env.wrappers import as_router, for_learning, influence, vector
from alloc_env.wrappers.lookahead import look_ahead
from alloc_env.wrappers.response import ResponsePayoff
from tests.alloc_env.playing import (
    BRIEF,
    PAPER,
    favouring_first,
    make,
    make_vec,
    play,
    run,
    same,
    with_sellers,
)

# Four sellers with 25 orders each, whom no σ here drives from FBP, where they stock to the fractile 10/12.5.
LOYAL = with_sellers(PAPER, 4, holding=1.0, backorder=10.0, fulfillment=60.0).replace(
    demand={"mean": 100, "sigma": 2}
)
ADAPTIVE = load_scenario(LOYAL, sellers="adaptive")
EVEN = (15 + 2 + 2) * 100  # the payoff without safety stock
ZETA = norm.ppf(0.8)
FRACTILE = BRIEF.replace(behaviour={"stock_rule": "fractile"})
GRID = np.arange(-30, 30.1, 0.25)


def bell(sigma):
    return norm.pdf(GRID, scale=sigma) / norm.pdf(GRID, scale=sigma).sum()


def two_point(chance, gap=8):
    """Orders are higher by `gap` with that chance."""
    return (1 - chance) * (GRID == 0) + chance * (gap == GRID)


def payoff(scenario, *masses):
    return ResponsePayoff(scenario)(np.array([masses]), GRID, 25.0, temperature=1.0).item()


@pytest.mark.parametrize("market", [LOYAL, ADAPTIVE, LOYAL.replace(behaviour={"stock_rule": "fractile"})])
def test_on_normal_errors_every_seller_stocks_as_in_the_paper(market):
    assert payoff(market, bell(4)) - EVEN == pytest.approx(2 * 4 * ZETA * 4, rel=0.02)


@pytest.mark.parametrize(("chance", "safety"), [(0.4, 8 - 3.2), (0.05, -0.4)])
def test_a_large_order_is_stocked_for_only_if_it_is_frequent_or_by_the_normal_rule(chance, safety):
    assert payoff(ADAPTIVE, two_point(chance)) - EVEN == pytest.approx(2 * 4 * safety, abs=0.01)
    sigma = 8 * np.sqrt(chance * (1 - chance))
    assert payoff(LOYAL, two_point(chance)) - EVEN == pytest.approx(2 * 4 * ZETA * sigma)


@pytest.mark.parametrize(("saving", "stays"), [(0.4, True), (0.2, False)])
def test_a_seller_leaves_fbp_when_what_is_left_over_costs_more_than_it_saves(saving, stays):
    """It has 4.8 units left, which cost 1.5 more each in FBP: 7.2, against 25 times the saving."""
    market = with_sellers(ADAPTIVE, fulfillment=10 + saving)
    assert payoff(market, two_point(0.4)) == pytest.approx(EVEN + 8 * 4.8 if stays else 1500, abs=0.2)


def test_hidden_costs_average_over_the_draws():
    """The saving is log-uniform from a half to twice the 7.2 at which a seller leaves."""
    hidden = {"least": 0.5, "most": 2.0, "spread": 0.0}
    market = with_sellers(ADAPTIVE, fulfillment=10 + 7.2 / 25).replace(hidden_costs=hidden)
    assert payoff(market, two_point(0.4)) == pytest.approx((1500 + EVEN + 8 * 4.8) / 2, abs=0.2)


def test_lost_sales_a_warehouse_and_sellers_profit_count():
    """With a chance of 0.01 of 8 more, each seller is 0.08 short. With one of 0.4, it has 4.8 left."""
    lost = ADAPTIVE.replace(behaviour={"lost_sales": True})
    assert payoff(lost, two_point(0.01)) == pytest.approx(EVEN - 4 * 0.08 * (2 + 15 + 2), abs=0.01)
    usual = payoff(ADAPTIVE, two_point(0.4))
    limits = {"room": 109.2, "overflow_cost": 6.0, "throughput": 80.0, "rush_cost": 0.5}
    full = payoff(ADAPTIVE.replace(warehouse=limits), two_point(0.4))
    assert usual - full == pytest.approx(6 * 10 + 0.5 * 20, abs=0.05)
    weighted = payoff(ADAPTIVE.replace(platform={"seller_weight": 0.5}), two_point(0.4))
    assert weighted - usual == pytest.approx(0.5 * 4 * (75 * 25 - 2.5 * 4.8), abs=0.01)


def test_a_seller_who_makes_a_loss_costs_the_whole_commission():
    """Its margin is 0.2 on each of 25 orders, and its stock costs 12."""
    poor = ADAPTIVE.replace(platform={"margin": 25.2})
    assert payoff(ADAPTIVE, two_point(0.4)) - payoff(poor, two_point(0.4)) == pytest.approx(4 * 1500)


def test_each_mode_meets_the_errors_over_its_own_lead_time():
    market = with_sellers(LOYAL, lead_time_fbp=[2, 2, 2, 2])
    assert payoff(market, bell(1), bell(5)) - EVEN == pytest.approx(2 * 4 * ZETA * 5)
    unlike = with_sellers(LOYAL, lead_time_fbp=[0, 0, 4, 4])
    scale = (np.sqrt(1 / 3) + np.sqrt(5 / 3)) / 2
    assert payoff(unlike, bell(1), bell(5)) - EVEN == pytest.approx(2 * 4 * ZETA * 5 * scale)


def test_the_influence_function_under_the_normal_rule_is_that_of_sigma():
    found = ResponsePayoff(LOYAL).influence(bell(4)[None], GRID, 25.0, temperature=1.0)
    np.testing.assert_allclose(found[0], 2 * 4 * ZETA * (GRID**2 - 16) / (2 * 4), atol=0.02)


def settled(market, offsets, steps=100, copies=64):
    """Signed allocation in orders, after so many periods of `offsets(rng, view)`."""
    envs = vector.ShapeReward(make_vec("signed", market.replace(episode={"max_offset": 50}), copies), False)
    rng, seen = np.random.default_rng(0), envs.reset(seed=0)[0]

    def play(offsets, steps=1):
        nonlocal seen
        for _ in range(steps):
            seen, reward, *_ = envs.step(offsets(rng, Observation(seen)) / 50)
        return reward * envs.transform.units.gain

    play(offsets, steps)
    return play, envs.transform


def swings(sigma):
    """Offsets that have this deviation once they are centred."""
    return lambda rng, view: rng.normal(0, sigma / np.sqrt(0.75), view.lead.shape)


def sigma_of(shaping):
    masses = shaping.histogram / shaping.histogram.sum(axis=1, keepdims=True)
    return np.sqrt(masses @ shaping.grid**2 - (masses @ shaping.grid) ** 2)


@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_the_mean_reward_is_the_first_order_change_in_the_payoff(weight):
    """An even split lowers σ², and with it the stock ζσ. Sellers hold that stock and are never short."""
    play, shaping = settled(LOYAL.replace(platform={"seller_weight": weight}), swings(3), copies=256)
    sigma = np.hypot(3, 0.5)
    assert sigma_of(shaping) == pytest.approx(sigma, rel=0.02)
    storage = 2 * ZETA * (0.5**2 - sigma**2) / (2 * sigma)
    saved = (12.5 * norm.pdf(ZETA) - 2.5 * ZETA) * sigma
    assert play(swings(0)).mean() == pytest.approx(4 * (storage + weight * saved), rel=0.05)


def test_what_sellers_can_foresee_is_no_error_and_is_charged_for():
    """Offsets of 0.6 times the last, plus swings of 3. A season that all sellers share is no error either."""

    def lasting(rng, view, part=0.6):
        return part * view.last_allocation - part * view.last_demand[:, None] / 4 + swings(3)(rng, view)

    play, shaping = settled(LOYAL, lasting, copies=256)
    assert sigma_of(shaping) == pytest.approx(np.hypot(3, 0.5), rel=0.03)
    along = play(lambda rng, view: lasting(rng, view, 1.2)).mean()
    against = play(lambda rng, view: lasting(rng, view, 0.0)).mean()  # with errors of the same size
    assert against > along + 10
    seasonal = settled(LOYAL.replace(demand={"season": [0.5, 1.5]}), swings(3), steps=250)[1]
    assert sigma_of(seasonal) == pytest.approx(np.hypot(3, 0.5), rel=0.05)


def test_errors_add_up_over_a_lead_time_unless_leads_are_taken_back():
    market = with_sellers(LOYAL, lead_time_fbp=3)
    assert sigma_of(settled(market, swings(3))[1]) == pytest.approx([3.04, 2 * 3.04], rel=0.04)
    taken_back = settled(market, lambda rng, view: swings(3)(rng, view) - view.lead)[1]
    assert sigma_of(taken_back) == pytest.approx([3.04, np.hypot(3, 2 * 0.5)], rel=0.04)


@pytest.mark.parametrize("lead_time", [0, 2])
def test_the_orders_of_a_period_share_what_it_earns_and_empty_periods_count(monkeypatch, lead_time):
    """With g(x) = x² held fixed, rewards sum to that of every seller's orders over each lead time."""
    monkeypatch.setattr(influence, "UPDATE_SAMPLES", np.inf)
    market = with_sellers(FRACTILE, lead_time_fbm=lead_time, lead_time_fbp=lead_time)
    env = wrappers.ShapeReward(make("order", market.replace(episode={"periods": 40})))
    env.reset(seed=0)
    shaping, rng = env.transform, np.random.default_rng(0)
    shaping.rewards[:] = shaping.grid**2
    total, ended = 0.0, False
    while not ended:
        _, reward, _, ended, _ = env.step(rng.integers(3))
        total += reward * env.transform.units.gain
    orders = env.unwrapped.history()["allocation"]
    assert (orders.sum(axis=1) == 0).any()
    orders = orders[orders.any(axis=1).argmax() :]  # those before the first order pass in `reset`
    padded = np.vstack([np.ones((lead_time, 3)), orders, np.zeros((1, 3))])
    errors = np.lib.stride_tricks.sliding_window_view(padded - 1, lead_time + 1, axis=0).sum(axis=2)
    assert total == pytest.approx(np.interp(errors, shaping.grid, shaping.grid**2).sum() - 3, abs=1e-3)
    assert shaping.histogram[0] @ shaping.grid == pytest.approx(errors[:-1].sum(), abs=1e-3)


@pytest.mark.parametrize("sees", ["sellers-beliefs", "own-records"])
def test_by_order_finishing_a_lot_earns_most_and_passing_it_least(sees):
    """Lots of five go to a quarter of the sellers, who all stock for them."""
    market = load_scenario("paper", sellers="adaptive").replace(platform={"sees": sees})
    envs = vector.ShapeReward(make_vec("order", market, 64))
    envs.transform.first_steps = 10**7
    rng, seen, earned = np.random.default_rng(0), envs.reset(seed=0)[0], np.zeros((2, 7))
    for step in range(400):
        count = Observation(seen).count
        size = 5 + (rng.random((64, 1)) < 0.02)
        chosen = ((count > 0) * np.where(count < size, 2, -2) + rng.random(count.shape)).argmax(axis=1)
        before = count[np.arange(64), chosen].astype(int).clip(max=6)
        seen, reward, *_ = envs.step(chosen)
        np.add.at(earned, (slice(None), before), np.array([reward, np.ones(64)]) * (step > 200))
    means = earned[0, :6] / earned[1, :6]
    assert means.argmax() in (4, 5)
    assert means[:3].max() < 0 < means[4]


@pytest.mark.parametrize("kind", ["order", "period"])
@pytest.mark.parametrize(("audit", "paid"), [({"least_share": 0.5}, 4), ({"enabled": False}, 4), ({}, 0)])
def test_where_shares_may_differ_orders_to_sellers_in_fbp_earn_their_income(monkeypatch, kind, audit, paid):
    """Each earns 2 for shipping and 2 for storage. Only the first of the three sellers uses FBP."""
    monkeypatch.setattr(influence, "UPDATE_SAMPLES", np.inf)
    market = with_sellers(FRACTILE, fulfillment=[60.0, 1.0, 1.0]).replace(audit=audit, demand={"sigma": 0.5})
    env = wrappers.ShapeReward(make(kind, market))
    play(env, seed=1)
    total = sum(step[1] for step in play(env, favouring_first(env))[1:]) * env.transform.units.gain
    orders = env.unwrapped.history()["allocation"].sum(axis=0)
    assert orders[0] > 2 * orders.mean()
    assert total == pytest.approx(paid * (orders[0] - orders.mean()), abs=1e-3)


def test_a_seed_starts_it_afresh_and_one_copy_gives_what_a_single_environment_does():
    market = load_scenario("paper", sellers="adaptive")
    envs, env = for_learning(make_vec("period", market, 1)), for_learning(make("period", market))
    first = run(envs, 120)
    assert same(run(envs, 120), first)
    envs.reset(seed=0), env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (120, 10)).astype(np.float32):
        assert envs.step(action[None])[1] == env.step(action)[1]
    assert env.transform.shaping.rewards.any()


def test_features_and_offsets_keep_their_unit():
    """The unit is the geometric mean of σ_LB = 1 and the order cap, √((3² + 3²)/3 − 1)."""
    assert for_learning(make("signed", FRACTILE)).transform.features.scales.sigma == pytest.approx(5**0.25)
    router = as_router(lambda seen: np.ones((len(seen), 3)), FRACTILE, "period", "signed")
    offsets = router.predict(make("signed", FRACTILE).reset(seed=0)[0])[0] * router.task.max_offset
    np.testing.assert_allclose(offsets, 2 * 5**0.25, rtol=1e-6)


@pytest.mark.parametrize(
    ("forecaster", "gap", "costly"), [(None, 0.02, False), (None, 0.6, True), ("smoothing", 0.6, False)]
)
def test_unequal_sigma_are_free_within_chance_and_among_unlike_forecasters(forecaster, gap, costly):
    envs = vector.PriceNeutrality(
        make_vec("signed", with_sellers(FRACTILE, forecaster=[forecaster, None, None]), 1)
    )
    view, penalty = Observation(envs.reset(seed=0)[0].copy()), envs.transform
    view.sigma[:] = 2 * np.array([1 + gap, 1 - gap, 1])
    cost = penalty.costs(look_ahead(view.values, 3, penalty.units.scales)).item()
    assert cost == pytest.approx(costly * (2 / 3 * gap**2 - penalty.units.cost_limit), rel=0.03)


def test_under_own_records_a_last_feature_shows_the_stock():
    envs = for_learning(make_vec("period", PAPER.replace(platform={"sees": "own-records"}), 2))
    seen = run(envs, 5)[-1][0]
    excess = Observation(envs.unwrapped.simulation.world.observations).stock.sum(axis=1) / 15 - 1
    np.testing.assert_allclose(seen[:, -1], excess / (1 + abs(excess) / 6), atol=1e-6)
    assert excess.all()


def test_a_market_whose_peak_is_under_one_order_has_finite_rewards():
    market = FRACTILE.replace(demand={"mean": 0.04, "sigma": 3e-4})
    steps = run(for_learning(make_vec("period", market, 8)), 60)
    assert np.isfinite([step[1] for step in steps[1:]]).all()
