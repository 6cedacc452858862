"""Shaping beyond the theory, in markets whose best σ can be worked out by hand."""

import numpy as np
import pytest
from scipy.stats import norm

from alloc_env import Observation, load_scenario, wrappers
from alloc_env.simulation.batch import Simulation
from alloc_env.task import Task
from alloc_env.wrappers import as_router, for_learning, goal, ladder, rewards, vector
from alloc_env.wrappers.units import goal_of
from alloc_env.wrappers.lookahead import look_ahead
from tests.alloc_env.playing import BRIEF, PAPER, make, make_vec, with_sellers

# Four sellers with 25 orders each, whom no σ here drives from FBP, and who stock ζσ with ζ = Φ⁻¹(10/12.5).
LOYAL = with_sellers(PAPER, 4, backorder=10.0, fulfillment=60.0).replace(
    demand={"mean": 100, "sigma": 2},
    behaviour={"memory": 30, "review_interval": 10},
    episode={"periods": 200},
)
ZETA = norm.ppf(0.8)
FRACTILE = BRIEF.replace(behaviour={"stock_rule": "fractile"})


class Leaving:
    """Holds ζσ over its mean, and is in FBP while σ is under its limit."""

    def __init__(self, limit):
        self.limit = limit

    def act(self, view):
        return 25 + ZETA * view.sigma, view.sigma < self.limit


@pytest.mark.slow
def test_the_aim_is_the_sigma_that_fills_the_warehouse():
    """Each unit stored earns 2, and each past the room costs 6. The room is full at σ = 5."""
    limits = {"room": 100 + 4 * ZETA * 5, "overflow_cost": 6.0, "throughput": 1000.0, "rush_cost": 0.0}
    task = Task(LOYAL.replace(warehouse=limits), "period", "signed")
    sigmas, payoffs = ladder.ladder_of(task)
    expected = 2 * 4 * ZETA * (sigmas - sigmas[0]) - 6 * 4 * ZETA * np.maximum(sigmas - 5, 0)
    away = abs(sigmas - 5) > 1
    np.testing.assert_allclose((payoffs - payoffs[0])[away], expected[away], rtol=0.1, atol=1.0)
    found = goal_of(task)
    assert found.aim == pytest.approx(5, rel=0.1)
    assert found.spacing * found.curves[0, 0].argmax() == pytest.approx(found.aim, rel=0.02)
    assert found.gain == pytest.approx(2 * 4 * ZETA * (found.aim - 0.5), rel=0.15)
    assert found.payoff == pytest.approx((15 + 2 + 2) * 100 + 2 * 4 * ZETA * found.aim, abs=5)


@pytest.mark.slow
@pytest.mark.long
def test_the_aim_is_under_where_a_users_sellers_leave_and_each_object_has_its_own():
    for limit in (3.0, 8.0):
        aim = goal_of(Task(load_scenario(LOYAL, sellers=Leaving(limit)), "period", "signed")).aim
        assert 0.75 * limit < aim < limit


def test_a_sawtooth_becomes_concave_within_the_slopes_allowed():
    """Slopes of 1, −9, 5, 4 up to the peak, and then −1, −50, 2."""
    values = np.cumsum([0.0, 1, -9, 5, 4, -1, -50, 2]) / 10
    curve = goal._concave(values, np.arange(8) / 10, peak=4)
    np.testing.assert_allclose(10 * np.diff(curve), [5, 5, 5, 4, -3, -20, -20])
    assert curve[4] == pytest.approx(values[4])


def test_it_is_measured_once_and_only_on_what_training_may_see(monkeypatch):
    played, seed = [], Simulation.seed
    replay = {"history": [3.0, 1, 4, 1, 5, 9, 2, 6] * 20, "block": 4, "part": "test"}
    market = FRACTILE.replace(demand={"replay": replay})

    def noting(simulation, seeds):
        if len(set(seeds)) < len(seeds):  # every rung has the same episodes
            played.append((simulation.task.scenario.demand.replay.part, {each >> 64 for each in seeds}))
        seed(simulation, seeds)

    monkeypatch.setattr(Simulation, "seed", noting)
    first = ladder.ladder_of(Task(market, "order"))
    ladder.ladder_of(Task(market, "period"))
    assert played == [("train", {1})] * 2  # a coarse ladder and a fine one, in training's range of seeds
    ladder._measure.cache_clear()
    np.testing.assert_array_equal(ladder.ladder_of(Task(market, "period")), first)


def test_features_and_offsets_keep_their_unit_and_scoring_measures_nothing(monkeypatch):
    """The unit is the geometric mean of σ_LB = 1 and the order cap, √((3² + 3²)/3 − 1)."""
    env, unit = for_learning(make("signed", FRACTILE)), 5**0.25
    assert (
        env.transform.features.scales.sigma == env.transform.shaping.goal.scales.sigma == pytest.approx(unit)
    )
    assert env.transform.shaping.goal.aim != pytest.approx(unit, rel=0.05)
    monkeypatch.setattr(goal, "ladder_of", None)
    router = as_router(lambda seen: np.ones((len(seen), 3)), FRACTILE, "period", "signed")
    offsets = router.predict(make("signed", FRACTILE).reset(seed=0)[0])[0] * router.task.max_offset
    np.testing.assert_allclose(offsets, 2 * unit, rtol=1e-6)


@pytest.mark.parametrize(
    ("audit", "cost"), [({}, 4), ({"horizon": 3}, 12), ({"least_share": 0.5}, 0), ({"enabled": False}, 0)]
)
def test_leads_lower_the_potential_where_shares_must_be_even(audit, cost):
    """Leads of 0.75, −0.75 and 0 aims cost (1.25 + 1.25 + 1)/3 − 1 = 1/6 more than none.

    After a million periods they no longer move shares, so the curves add nothing to that.
    """
    market = FRACTILE.replace(audit=audit)
    envs = vector.ShapeReward(make_vec("signed", market, 2))
    view, transform = Observation(envs.reset(seed=[0, 0])[0].copy()), envs.transform
    view.period[:], view.lead[1] = 1e6, transform.goal.aim * np.array([0.75, -0.75, 0])
    ahead = look_ahead(view.values, 3, transform.goal.scales)
    even, uneven = market.behaviour.memory * transform.values(ahead)
    assert even - uneven == pytest.approx(cost / 6, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "mean", "floor"), [("period", 150, 0.12), ("order", 30, 0.12), ("order", 150, 0.3)]
)
def test_the_price_has_a_higher_floor(kind, mean, floor):
    env = wrappers.PriceNeutrality(make(kind, FRACTILE.replace(demand={"mean": mean})))
    assert env.multiplier == pytest.approx(floor)


@pytest.mark.parametrize("differently", [False, True])
def test_unequal_sigma_cost_nothing_among_sellers_who_forecast_differently(differently):
    """Their σ differ under a neutral router. Gaps of 0.3, −0.3 and 0 have a variance of 0.06."""
    market = with_sellers(FRACTILE, forecaster=["smoothing" if differently else None, None, None])
    envs = for_learning(make_vec("signed", market, 2))
    envs.reset(seed=[0, 0])
    view, transform = Observation(envs.unwrapped.simulation.world.observations.copy()), envs.transform
    view.sigma[:] = transform.shaping.goal.aim * np.array([[1, 1, 1], [1.3, 0.7, 1]])
    view.lead[:], view.forecast[:] = 0, 1
    ahead = look_ahead(view.values, 3, transform.features.scales)
    even, uneven = transform.shaping.values(ahead)
    assert (even - uneven > 0.1) != differently
    assert transform.penalty.costs(ahead) == pytest.approx([0, 0 if differently else 0.06], abs=0.003)
    assert (transform.shaping.goal.lead_cost == 0) == differently
    envs.reset(seed=0)
    costs = [envs.step(np.float32([[1, -1, 0]] * 2) * sign)[4]["cost"][0] for sign in (1, -1)]
    assert (transform.penalty._sums[0, rewards.COSTS] == pytest.approx(sum(costs))) != differently
