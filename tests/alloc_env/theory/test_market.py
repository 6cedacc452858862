import numpy as np
import pytest
from numpy.testing import assert_allclose

from alloc_env import InputError, load_scenario
from alloc_env.theory import Market, offset_filters, seller_filters, solve

PAPER = Market("paper")


def test_the_papers_cost_table():
    fbm = [1.250, 1.479, 1.757, 1.830, 2.115, 2.438, 2.591, 3.159, 3.229, 3.191]
    fbp = [3.703, 3.382, 3.791, 3.250, 3.606, 3.500, 3.382, 3.703, 3.791, 3.606]
    assert_allclose(PAPER.cost.T, [fbm, fbp], atol=5e-4)


def test_the_papers_breakpoints():
    expected = [8.8678, 11.3537, 9.6606, 12.9909, 11.4732, 14.1359, 16.7024, 6.9000, 5.0706, 1.7373]
    assert_allclose(PAPER.breakpoints, expected, atol=5.1e-5)


def test_the_papers_stocks_and_utilities():
    sigmas = [0.5, solve("paper").sigma_star]
    stocks, adopters = PAPER.safety_stocks(sigmas), PAPER.adopters(sigmas)
    assert_allclose((stocks * adopters).sum(axis=1), [4.39, 52.73], atol=0.005)
    assert_allclose((stocks * ~adopters).sum(axis=1), [0, 28.12], atol=0.005)
    assert_allclose(PAPER.utilities(sigmas).sum(axis=1), [1107.144, 814.472], atol=5e-4)


def test_the_segments_that_the_payoff_figure_misprints():
    assert_allclose(PAPER.payoff(PAPER.breakpoints[[3, 5]]), [303.67, 282.88], atol=0.005)


def test_ties_go_to_fbp_despite_rounding():
    for factor, adopts in ((1, True), (1 + 1e-12, True), (1 + 1e-6, False)):
        assert (np.diag(PAPER.adopters(PAPER.breakpoints * factor)) == adopts).all()


def test_the_payoff_is_zero_past_sigma_ub():
    assert PAPER.utilities(PAPER.sigma_ub).min() == pytest.approx(0, abs=1e-10)
    assert PAPER.payoff(PAPER.sigma_ub) == 15 * 15
    assert PAPER.payoff(PAPER.sigma_ub * 1.000001) == 0


def test_the_payoff_keeps_the_shape_of_sigma():
    grid = np.linspace(0, 40, 200_002).reshape(2, -1)
    assert PAPER.payoff(grid)[1, 7] == PAPER.payoff(grid[1, 7])
    assert PAPER.payoff(0) == 285
    assert PAPER.payoff([]).shape == (0,)


def test_the_order_cap_is_the_deviation_of_a_lottery():
    rng = np.random.default_rng(0)
    won = rng.normal(15, 5, 2_000_000) * (rng.integers(10, size=2_000_000) == 0)
    assert PAPER.order_cap == pytest.approx(won.std(), rel=0.004)
    assert Market("odd").order_cap ** 2 == pytest.approx((36 / 0.75 + 100**2) / 9 - (100 / 9) ** 2)


def test_breakpoints_of_sellers_who_break_assumption_1():
    costs = [(1, 9), (4, 11), (2.5, 10), (4, 9.9), (1, 10)]  # H = 2.5 and F = 10
    sellers = [{"holding": h, "backorder": 10, "fulfillment": f} for h, f in costs]
    market = Market(load_scenario("paper").replace(sellers=sellers))
    joins = 3 * 0.1 / (market.cost[3, 0] - market.cost[3, 1])
    assert_allclose(market.breakpoints, [0, np.inf, np.inf, joins, 0])
    assert market.adopters([joins * 0.99, joins]).tolist() == [[0, 1, 1, 0, 0], [0, 1, 1, 1, 0]]


@pytest.mark.parametrize("ratio", [1, 1.001, 7])
def test_lead_time_errors_are_those_of_each_sellers_filter(ratio):
    base = load_scenario("odd").replace(demand={"ar": [0.5, -0.3], "ma": [0.4]})
    sellers = [
        seller.model_dump() | {"lead_time_fbm": 3 + n % 2, "lead_time_fbp": (n + 2) % 4}
        for n, seller in enumerate(base.sellers)
    ]
    market = Market(base.replace(sellers=sellers))
    streams = seller_filters(base.demand, offset_filters(9, ratio))
    errors = np.array([[streams[n].root_msfe(lead) for lead in market.lead_time[n]] for n in range(9)])
    utilities = (85 - market.fulfillment) * 100 / 9 - market.cost * errors
    modes, sigma = utilities.argmax(axis=1), ratio * market.sigma_lb
    stocks = (market.zeta * errors)[range(9), modes]
    assert_allclose(market.utilities(sigma), utilities.max(axis=1))
    assert_allclose(market.safety_stocks(sigma), stocks)
    assert market.payoff(sigma) == pytest.approx(15 * 100 + 2 * modes @ (100 / 9 + stocks))


@pytest.mark.parametrize("sigma", [-1, np.nan, [1, np.inf], "8", None])
def test_a_bad_sigma_is_named(sigma):
    with pytest.raises(InputError, match="sigma should"):
        PAPER.payoff(sigma)
