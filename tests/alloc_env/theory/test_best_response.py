"""The ceiling for sellers who best-respond, against published values and a linear program."""

from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog

from alloc_env import load_scenario, theory
from alloc_env.ceiling import ceiling_of, demand_under_ceiling
from alloc_env.score import Weights
from alloc_env.simulation.batch import Simulation, play_demand
from alloc_env.simulation.draws import drawn_markets
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from experiments.random_markets import random_market

LEVELS = 4  # of stock and of orders in the program
STOCK, ORDERS = np.array(list(product(range(LEVELS), repeat=2))).T
SEEDS = range(8)


def adaptive(name, **changes):
    return load_scenario(name, sellers="adaptive").replace(**changes)


def with_sellers(scenario, **changes):
    return scenario.replace(sellers=[seller.model_dump() | changes for seller in scenario.sellers])


def regrets(scenario, seller):
    """A row for each other way to stock, in either mode: what it would add to profit at each (stock, orders).

    The other stock rises by 0 or 1 with each unit of the real one, so it needs no return.
    """
    platform = scenario.platform

    def profit(stock, fee, holding):
        sold = np.minimum(stock, ORDERS) if scenario.behaviour.lost_sales else ORDERS
        margin = platform.margin - platform.commission - fee
        short = np.maximum(ORDERS - stock, 0)
        return margin * sold - holding * np.maximum(stock - ORDERS, 0) - seller.backorder * short

    fbp = platform.fulfillment_fee, platform.storage_fee
    steps = product(range(LEVELS), *[(0, 1)] * (LEVELS - 1))
    others = [np.cumsum(rises)[STOCK] for rises in steps]
    modes = fbp, (seller.fulfillment, seller.holding)
    return np.array([profit(other, *mode) - profit(STOCK, *fbp) for other in others for mode in modes])


def program(scenario):
    """The best payoff over how often each seller is in FBP with each stock and each number of orders.

    The other variables are each seller's orders in FBM, and the warehouse's overflow and rush orders.
    """
    n = scenario.n_sellers
    platform = scenario.platform
    audit = scenario.audit
    even = scenario.demand.mean / n
    stability = block_diag(*(regrets(scenario, seller) for seller in scenario.sellers))
    served = np.minimum(STOCK, ORDERS) if scenario.behaviour.lost_sales else ORDERS
    stored = np.concatenate([np.tile(STOCK, n), np.zeros(n + 2)])
    shipped = np.concatenate([np.tile(served, n), np.zeros(n + 2)])
    lost = np.concatenate([np.tile(ORDERS - served, n), np.zeros(n + 2)])
    orders = np.hstack([np.kron(np.eye(n), ORDERS), np.eye(n), np.zeros((n, 2))])
    least = audit.least_share or 1 - audit.tolerance
    most = n if audit.least_share else 1 + audit.tolerance
    rows = [np.pad(stability, ((0, 0), (0, n + 2))), orders, -orders]
    limits = [np.zeros(len(stability)), np.full(n, most * even), np.full(n, -least * even)]
    income = platform.fulfillment_payoff * shipped + platform.storage_payoff * stored
    income -= platform.commission * lost
    if warehouse := scenario.warehouse:
        overflow, rush = np.eye(len(stored))[-2:]
        rows += [stored - overflow, shipped - rush]
        limits += [[warehouse.room], [warehouse.throughput]]
        income -= warehouse.overflow_cost * overflow + warehouse.rush_cost * rush
    best = linprog(-income, np.vstack(rows), np.concatenate(limits), [orders.sum(axis=0)], [n * even])
    return platform.commission * scenario.demand.mean - best.fun


@pytest.mark.parametrize(
    ("name", "within_tolerance", "equal_shares"),
    [
        ("paper", 402.02, 400.85),
        ("high-volume", 1847.81, 1845.69),
        ("lumpy", 8 * (15 + 11.798), 8 * (15 + 11.72)),  # the prices of `paper`, at a mean of 8
        ("share-floor", 2082.84, 2082.84),
        ("congested", 1730, 1730),
    ],
)
def test_the_ceiling_has_the_reference_values(name, within_tolerance, equal_shares):
    rounding = 0.005
    assert theory.ceiling(name) == pytest.approx(within_tolerance, abs=rounding)
    assert ceiling_of(Task(adaptive(name)), SEEDS) == pytest.approx(within_tolerance, abs=rounding)
    exact = adaptive(name, audit={"tolerance": 1e-9})
    assert theory.ceiling(exact) == pytest.approx(equal_shares, abs=rounding)


@pytest.mark.parametrize("seed", range(50))
def test_the_ceiling_is_the_optimum_of_a_linear_program(seed):
    market = random_market(seed)
    rng = np.random.default_rng(seed)
    mean = market.demand.mean
    warehouse = {
        "room": mean * rng.uniform(0.5, 2.5),
        "overflow_cost": rng.uniform(0.5, 3),
        "throughput": mean * rng.uniform(0.3, 1.1),
        "rush_cost": rng.uniform(0, 9),
    }
    cheaper = [seller.model_dump() | {"fulfillment": seller.fulfillment - 1} for seller in market.sellers]
    variant = market.replace(
        warehouse=warehouse if seed % 2 else None,
        behaviour={"lost_sales": seed % 3 == 0},
        audit={"least_share": 0.4 if seed % 5 < 2 else None},
        sellers=cheaper,  # so that some never gain from FBP
    )
    for scenario in (market, variant):
        assert theory.ceiling(scenario, mean=mean) == pytest.approx(program(scenario), rel=1e-7)


def test_the_ceiling_holds_where_fbp_stores_more_cheaply():
    for fulfillment in (4.0, 10.0, 12.0):
        scenario = with_sellers(load_scenario("high-volume"), holding=3.0, fulfillment=fulfillment)
        assert theory.ceiling(scenario) >= program(scenario) - 1e-6
    assert theory.ceiling(scenario) == pytest.approx(program(scenario))


def test_a_seller_without_stock_keeps_each_order_waiting_for_its_lead_time_and_a_period():
    class NoStock:
        def act(self, view):
            return np.zeros(view.fbp.shape), np.ones(view.fbp.shape, bool)

    slow = with_sellers(load_scenario("high-volume"), lead_time_fbm=3, lead_time_fbp=2)
    simulation = Simulation(Task(load_scenario(slow, sellers=NoStock()), "period"), 1, record=True)
    simulation.seed([0])
    simulation.reset()
    for _ in range(200):
        simulation.step(np.zeros((1, 10)))
    history = simulation.history(0, 20)
    waiting = -history["inventory"].mean() / history["allocation"].mean()
    assert waiting == pytest.approx(3, rel=0.01)
    spare = np.array([seller.backorder for seller in slow.sellers]) * 3 / 2.5
    exact = slow.replace(audit={"tolerance": 1e-9})
    assert theory.ceiling(exact) == pytest.approx(1500 + 2 * 10 * (1 + spare).sum())


def test_a_seller_can_copy_its_stock_in_fbm_only_if_that_is_as_quick():
    quick = with_sellers(load_scenario("high-volume"), lead_time_fbm=1, lead_time_fbp=2)
    assert theory.ceiling(quick) == pytest.approx(1847.81, abs=0.005)


def test_few_sellers_stock_no_more_than_the_peaks_of_all_demand():
    """Two sellers whose spare stock could be 4 an order, with a demand that is always 100."""
    seller = {"holding": 2.4, "backorder": 10.0, "fulfillment": 20.0}
    pair = load_scenario("high-volume").replace(sellers=[seller] * 2)
    assert theory.ceiling(pair) == pytest.approx(1500 + 2 * 500)
    assert theory.ceiling(pair, demand=[100]) == pytest.approx(1500 + 2 * 200)
    # The highest fifth of these is 140 and 120.
    assert theory.ceiling(pair, demand=[140, 120, *[92.5] * 8]) == pytest.approx(1500 + 2 * 260)


def test_with_negative_orders_only_fbm_and_breaking_even_limit_the_stock():
    seller = {"holding": 2.4, "backorder": 10.0, "fulfillment": 11.0}
    market = load_scenario("high-volume").replace(sellers=[seller] * 10)
    assert theory.ceiling(market, signed=True) == pytest.approx(1500 + 200 * (1 + 1 / 0.1))
    no_saving = with_sellers(market, holding=2.5)
    assert theory.ceiling(no_saving, signed=True) == pytest.approx(1500 + 200 * (1 + 75 / 2.5))


def test_each_episode_has_the_ceiling_of_its_own_costs():
    scenario = adaptive("hidden-costs")
    own = [program(market) for market in drawn_markets(scenario, SEEDS)]
    assert ceiling_of(Task(scenario), SEEDS) == pytest.approx(np.mean(own))
    assert theory.ceiling(scenario) == pytest.approx(ceiling_of(Task(scenario), range(2000)), rel=0.003)


def test_each_episode_has_the_ceiling_of_its_own_level():
    scenario = adaptive("seasonal")
    levels = play_demand(scenario, len(SEEDS)) @ Weights(scenario).values
    assert abs(levels.mean() - 100) > 1
    assert ceiling_of(Task(scenario), SEEDS) == pytest.approx(18.4781 * levels.mean(), rel=1e-5)


def test_the_ceiling_and_the_demand_under_it_share_one_play_of_the_episodes():
    task = Task(adaptive("seasonal", episode={"periods": 123}))
    with patch("alloc_env.ceiling.play_demand", wraps=play_demand) as played:
        ceiling = ceiling_of(task, SEEDS)
        levels = demand_under_ceiling(task, SEEDS)
    assert played.call_count == 1
    assert ceiling == pytest.approx(18.4781 * levels.mean(), rel=1e-5)


def test_a_trend_needs_the_mean_of_the_scored_periods():
    with pytest.raises(InputError, match="pass `mean`"):
        theory.ceiling(adaptive("high-volume", demand={"trend": 0.1}))


def test_normal_rule_sellers_keep_the_papers_ceiling():
    assert ceiling_of(Task(load_scenario("paper")), SEEDS) == pytest.approx(354.17, abs=0.005)
    assert ceiling_of(Task(load_scenario("seasonal")), SEEDS) is None
