import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alloc_env import InputError, load_scenario
from alloc_env.theory import InfeasibleMarketError, Market, cost_coefficient, safety_factor, solve

PAPER = load_scenario("paper")


def seller(holding, backorder, fulfillment, fbm=0, fbp=0):
    names = ("holding", "backorder", "fulfillment", "lead_time_fbm", "lead_time_fbp")
    return dict(zip(names, (holding, backorder, fulfillment, fbm, fbp), strict=True))


def test_the_papers_example():
    found = solve("paper")
    assert (found.sigma_lb, found.sigma_star, found.sigma_ub) == pytest.approx(
        (0.5, 8.867804, 33.956782), abs=5e-7
    )
    assert (found.payoff_uniform, found.payoff_star) == pytest.approx((293.7754, 372.4515), abs=5e-5)
    assert (found.adopters, found.attained) == ([1, 2, 3, 4, 5, 6, 7], True)
    assert found.order_sigma == found.order_cap == pytest.approx(4.7697, abs=5e-5)
    assert found.order_ceiling == pytest.approx(354.17, abs=0.005)


def test_high_volume_needs_no_negative_orders():
    found = solve("high-volume")
    assert found.order_sigma == found.sigma_star == pytest.approx(3.3804, abs=5e-5)
    assert found.order_ceiling == found.payoff_star == pytest.approx(1733.272, abs=5e-4)
    assert found.payoff_uniform == pytest.approx(1710.530, abs=5e-4)
    assert found.adopters == list(range(1, 10))


def random_market(seed, lead_times):
    """Costs on both sides of Assumption 1, ζ of both signs, and margins that can be too thin."""
    rng = np.random.default_rng(seed)
    sellers = [
        seller(
            *np.exp(rng.uniform(-1, 2.5, 2)),
            rng.choice([10, rng.uniform(8, 14)], p=[0.1, 0.9]),
            *rng.integers(0, 5 if lead_times else 1, 2),
        )
        for _ in range(rng.integers(2, 8))
    ]
    return PAPER.replace(
        demand={"ar": [rng.uniform(-0.9, 0.9)], "ma": [rng.uniform(-0.9, 0.9)], "sigma": rng.uniform(0.5, 6)},
        platform={"margin": 26 + np.exp(rng.uniform(0, 4)), "fulfillment_payoff": rng.choice([0, 2])},
        sellers=sellers,
    )


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(0, 2**32), st.booleans())
def test_no_point_of_a_dense_grid_beats_the_optimum(seed, lead_times):
    market = Market(random_market(seed, lead_times))
    grid = market.sigma_lb * np.geomspace(1, 5000, 5000)
    grid = grid[market.utilities(grid).min(axis=1) >= 0]
    try:
        found = solve(market.scenario)
    except InfeasibleMarketError:
        assert grid.size == 0
        return
    payoffs, slack = market.payoff(grid), 1e-9 if found.attained else 1e-3
    assert found.sigma_lb <= found.sigma_star <= found.sigma_ub
    assert grid.max(initial=0) <= found.sigma_ub * (1 + 1e-12)
    assert market.utilities([found.sigma_star, found.sigma_ub]).min() >= -1e-9
    assert payoffs.max(initial=-np.inf) <= found.payoff_star + slack
    assert found.order_sigma <= found.order_cap
    assert payoffs[grid <= found.order_cap].max(initial=-np.inf) <= found.order_ceiling + 1e-3


def test_negative_safety_stocks_make_the_uniform_split_best():
    found = solve(PAPER.replace(sellers=[seller(2.5, 1, 12)] * 2))
    assert (found.sigma_star, found.attained) == (2.5, True)
    assert found.payoff_star == pytest.approx(225 + 4 * 15 + 2 * 2 * 2.5 * safety_factor(2.5, 1))


def test_a_seller_who_joins_as_sigma_grows_puts_the_optimum_at_sigma_ub():
    found = solve(PAPER.replace(sellers=[seller(6, 10, 9)] * 2))
    assert found.sigma_star == found.sigma_ub == pytest.approx(75 * 7.5 / cost_coefficient(2.5, 10))
    assert found.adopters == [1, 2]


def test_a_supremum_just_before_a_costly_seller_joins():
    # Seller 1 always picks FBP. Seller 2 joins at 150, with so negative a ζ that V drops for good.
    fulfillment = 10 - 150 * (cost_coefficient(50, 0.05) - cost_coefficient(2.5, 0.05)) / 7.5
    found = solve(PAPER.replace(sellers=[seller(2.5, 5, 11), seller(50, 0.05, fulfillment)]))
    assert (found.attained, found.adopters) == (False, [1])
    assert 150 * (1 - 2e-6) < found.sigma_star < 150
    assert found.payoff_star == pytest.approx(225 + 30 + 2 * 150 * safety_factor(2.5, 5), rel=1e-6)


def test_a_supremum_just_above_the_uniform_split():
    # With L = 1, seller 1's filter 1 − αz has σ̄ → σ_LB as α → 1, against √2·σ_LB under the even split.
    found = solve(PAPER.replace(sellers=[seller(2.5, 1, 12, 1, 1), seller(1, 9, 5)]))
    assert (found.attained, found.adopters) == (False, [1])
    assert 2.5 < found.sigma_star < 2.5 * (1 + 2e-6)
    assert found.payoff_star == pytest.approx(225 + 30 + 2 * 2.5 * safety_factor(2.5, 1))


def test_a_flat_optimum_past_an_open_end_is_attained():
    platform = {"fulfillment_payoff": 0, "storage_payoff": 2}
    scenario = PAPER.replace(demand={"sigma": 20}, platform=platform, sellers=[seller(0.1, 0.2, 10.5)] * 2)
    found = solve(scenario)
    assert found.payoff_uniform < 225
    assert (found.payoff_star, found.adopters, found.attained) == (225, [], True)


def test_an_optimum_between_breakpoints():
    # V = c + 2·(ζ₂·σ + ζ₁·√(σ² + (σ − σ_LB)²)) with ζ₁ < 0 is concave. With k = −ζ₂/ζ₁, V' = 0 where
    # 2σ − σ_LB = k·σ_LB / √(2 − k²).
    found = solve(PAPER.replace(sellers=[seller(2.5, 1, 12, 1, 1), seller(2.5, 8.5, 12)]))
    k = -safety_factor(2.5, 8.5) / safety_factor(2.5, 1)
    assert found.sigma_star == pytest.approx(2.5 * (1 + k / np.sqrt(2 - k**2)) / 2, rel=1e-4)
    assert (found.attained, found.adopters) == (True, [1, 2])


def test_offsets_can_rescue_a_market_that_the_uniform_split_cannot():
    # Seller 1 can afford σ̄ = 2·σ_LB. Its lead time of 8 costs 3·σ_LB under the even split, and
    # σ_LB·√(α² + 8(α − 1)²) under 1 − αz, which is 2·σ_LB at α = (16 + √112) / 18.
    margin = 25 + 2 * 2.5 * float(cost_coefficient(2.5, 9)) / 7.5
    sellers = [seller(2.5, 9, 10, 8, 8), seller(1, 9, 0)]
    found = solve(PAPER.replace(platform={"margin": margin}, sellers=sellers))
    assert found.payoff_uniform == 0
    assert found.sigma_star == found.sigma_ub == pytest.approx(2.5 * (16 + 112**0.5) / 18)


@pytest.mark.slow
def test_ten_thousand_sellers():
    # A thousand copies of each seller, with a thousand times the demand, make the same choices.
    sellers = [each.model_dump() for each in PAPER.sellers] * 1000
    found = solve(PAPER.replace(demand={"mean": 15_000, "sigma": 5000}, sellers=sellers))
    assert (found.sigma_star, found.payoff_star) == pytest.approx((8.867804, 372_451.5), rel=1e-6)
    assert len(found.adopters) == 7000


@pytest.mark.parametrize("changes", [{"platform": {"margin": 20}}, {"demand": {"sigma": 500}}])
def test_an_infeasible_market_says_who_loses(changes):
    with pytest.raises(InfeasibleMarketError, match=r"no σ is feasible.*seller \d+ loses.*Raise") as caught:
        solve(PAPER.replace(**changes))
    assert isinstance(caught.value, InputError)
