import numpy as np
import pytest

from alloc_env import Observation, load_scenario
from alloc_env.rollout import quickest_task
from alloc_env.router import Queue
from alloc_env.simulation.batch import Simulation
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from baselines import Lots, Tailored, Uniform
from experiments import compare, evaluate
from experiments.scoring.tuning.tuner import default_baselines, make_baseline


def adaptive(name, **changes):
    return load_scenario(name, sellers="adaptive").replace(**changes)


def with_sellers(scenario, **changes):
    return scenario.replace(sellers=[seller.model_dump() | changes for seller in scenario.sellers])


def test_a_high_order_is_the_largest_that_its_seller_stocks_for_and_stays_in_fbp():
    """At a steady 10 orders a seller, high − 10 are left over, and the chance is σ² / (σ² + that²)."""
    market = adaptive("high-volume", demand={"sigma": 1e-3})
    router = Tailored(market, sigma=4.0, caution=1e-6, env="period")
    holding, backorder, fulfillment = np.array(
        [(seller.holding, seller.backorder, seller.fulfillment) for seller in market.sellers[:8]]
    ).T
    left = router.high[:8] - 10
    stays_up_to = 10 * (fulfillment - 10) / (2.5 - holding)
    stocks_up_to = 4 * np.sqrt(backorder / 2.5)
    limit = np.minimum(stays_up_to, stocks_up_to)
    assert (left <= limit + 1e-9).all()
    assert (left >= limit - 2).all()  # whole orders, and room for its estimate of that chance
    assert (router.high - 10) * (10 - router.low) == pytest.approx(np.full(10, 16), rel=0.08)


@pytest.mark.parametrize("capacity", [None, 4])
def test_single_orders_end_a_period_as_its_queue_does_at_once(capacity):
    market = with_sellers(adaptive("paper", episode={"periods": 40}), capacity=capacity)
    router = Tailored(market, sigma=1.8, seed=1)
    assert not quickest_task(Task(market), router).per_order
    simulation = Simulation(Task(market), 1)
    simulation.seed([3])
    observations = simulation.reset()
    exact = 0
    while not simulation.finished.all():
        demand = simulation.world.markets["demand"].copy()
        at_once = router.queue(Observation(observations)).offsets(demand)
        for _ in range(int(demand[0])):
            observations = simulation.step(router.predict(observations)[0]).observations
        if at_once.sum() == demand[0]:  # otherwise Algorithm 1 breaks ties at random
            assert (Observation(observations).last_allocation == at_once).all()
            exact += 1
    assert exact > 20


@pytest.mark.parametrize(
    ("name", "env", "least"),
    [
        ("high-volume", "period", 1785),
        ("high-volume", "order", 1785),
        pytest.param("share-floor", "period", 2010, marks=pytest.mark.long),
    ],
)
@pytest.mark.slow
def test_untuned_it_is_within_the_audit_and_far_above_equal_treatment(name, env, least):
    """The best known routers that treat all alike earn 1737 and 1917."""
    result = evaluate(Tailored(adaptive(name), env=env), adaptive(name), env=env, episodes=8)
    assert result.unranked_because is None
    assert result.fined == 0
    assert result.payoff > least


@pytest.mark.long
@pytest.mark.parametrize("name", ["seasonal", "lost-sales", "hidden-costs", "congested", "multi-step", "odd"])
def test_untuned_it_beats_the_even_split_in_further_markets(name):
    market = adaptive(name)
    tailored, even = (
        evaluate(kind(market, env="period"), market, env="period", episodes=16)
        for kind in (Tailored, Uniform)
    )
    assert tailored.unranked_because is None
    assert tailored.payoff > even.payoff + 5


@pytest.mark.long
@pytest.mark.parametrize(("name", "least"), [("high-volume", 1775), ("share-floor", 2015)])
def test_tuned_its_gain_holds_against_the_best_response(name, least):
    """Equal treatment earns 1737 and 1917 at best. The best response's own luck is some units."""
    board = compare(adaptive(name), env="period", episodes=32, baselines=["tailored"], answer=True)
    row = board["tailored"]
    assert row.ranked
    assert least < min(row.payoff, row.answered_payoff) < board.ceiling


@pytest.mark.long
def test_tuned_by_order_it_is_no_worse_than_lots():
    market = adaptive("paper")
    tailored = evaluate(make_baseline("tailored", Task(market)), market, episodes=64)
    assert tailored.payoff > evaluate(Lots(market), market, episodes=64).payoff


@pytest.mark.parametrize(
    "task",
    [
        Task(adaptive("paper"), "period", "signed"),
        Task(adaptive("paper", demand={"mean": 0.2, "sigma": 0.3})),
        Task(adaptive("high-volume", demand={"mean": 1e8, "sigma": 1e6}), "period"),
        Task(with_sellers(adaptive("high-volume"), capacity=11), "period"),
        Task(adaptive("high-volume", demand={"trend": 0.5}), "period"),
    ],
)
def test_it_plays_unusual_markets_with_even_shares(task):
    market = task.scenario.replace(episode={"periods": 100})
    router = Tailored(market, 2 * market.sigma_lb, env=task.env, allocation=task.allocation)
    result = evaluate(router, market, env=task.env, allocation=task.allocation, episodes=4)
    assert result.verdict != "violation"


def test_it_acts_in_a_drifting_market_whose_demand_rounds_to_no_orders():
    task = Task(adaptive("paper", demand={"mean": 0.04, "sigma": 3e-4, "trend": 1e-6}), "period")
    router = Tailored(task.scenario, 0.1, env="period")
    assert router.mean_demand == 0
    assert np.isfinite(router.predict(Simulation(task, 1).reset())[0]).all()


def test_it_is_a_default_baseline_only_with_adaptive_sellers():
    assert "tailored" in default_baselines(Task(adaptive("paper")))
    assert "tailored" not in default_baselines(Task(load_scenario("paper")))


@pytest.mark.parametrize("name", ["lots", "tailored"])
def test_a_users_router_keeps_the_name_of_a_baseline_that_only_some_tasks_have(name):
    market = load_scenario("paper").replace(episode={"periods": 40})
    board = compare(market, {name: Uniform(market)}, episodes=2, baselines=["uniform"])
    assert name not in board.baselines


@pytest.mark.parametrize("bad", [{"sigma": 0.1}, {"caution": 2}, {"pull": -1}, {"tilt": np.nan}])
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=f"{next(iter(bad))} should"):
        Tailored("paper", **bad)


def test_a_routers_own_kind_of_queue_is_not_shown_the_periods_demand():
    class Peeking(Queue):
        def offsets(self, orders):
            seen.append(orders.copy())
            return super().offsets(orders)

    class Peeker(Tailored):
        def queue(self, view):
            return Peeking(*super().queue(view))

    seen = []
    router = Peeker(adaptive("high-volume"), sigma=4.0)
    simulation = Simulation(Task(router.task.scenario, "period"), 1)
    assert np.ptp(simulation.action_of(router, simulation.reset())) > 0
    assert not seen
