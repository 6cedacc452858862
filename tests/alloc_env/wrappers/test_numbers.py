"""What each wrapper computes, against plain NumPy on the unwrapped environment."""

import itertools

import numpy as np
import pytest
from scipy.stats import chisquare

from alloc_env import Observation, load_scenario, theory, wrappers
from alloc_env.task import Task
from alloc_env.wrappers import for_learning, vector
from alloc_env.wrappers.penalty import LEAST_PRICE
from alloc_env.wrappers.transform import Transition
from alloc_env.wrappers.units import units_of
from baselines import Uniform
from tests.alloc_env.playing import BRIEF, PAPER, make, make_vec, play, run, with_sellers

SHORT = PAPER.replace(episode={"periods": 45})


def plain_and_wrapped(kind, wrap, scenario=SHORT):
    """One episode both ways, the view of its plain observations in float64, and the wrapper."""
    env = wrap(make(kind, scenario))
    plain, wrapped = play(make(kind, scenario)), play(env)
    view = Observation([step[0] for step in plain])
    view.values = view.values.astype(float)
    return view, plain, wrapped, env


def if_closed_now(view, scenario):
    """Each seller's error, lead and σ, if the orders to come were split evenly."""
    ahead = view.count - view.routed[:, None] / view.n_sellers
    error = ahead - (view.forecast - view.forecast.mean(axis=1, keepdims=True))
    rate, least = 1 / scenario.behaviour.memory, scenario.demand.sigma / view.n_sellers
    return error, view.lead + ahead, np.sqrt((1 - rate) * view.sigma**2 + rate * (error**2 + least**2))


@pytest.mark.parametrize("kind", ["order", "signed"])
def test_features_follow_their_formulas(kind):
    view, _, wrapped, env = plain_and_wrapped(kind, lambda env: wrappers.ScaleFeatures(env, modes=True))
    unit, (error, lead, sigma) = env.transform.scales.sigma, if_closed_now(view, SHORT)
    pooled, history = view.sigma.mean(axis=1, keepdims=True), view.period[:, None] + 100

    def soft(value):
        return 6 * value / (6 + abs(value))

    own = [
        soft(error / unit),
        soft(3 * (view.forecast - view.forecast.mean(axis=1, keepdims=True)) / unit),
        soft((view.last_allocation - view.last_demand[:, None] / 10) / unit),
        soft(lead / (3 * unit)),
        soft(20 * lead / (history * 1.5)),
        soft(20 * (sigma - pooled) / unit),
        3 * view.count / np.maximum(view.routed[:, None], 1),
        2 * view.fbp - 1,
    ]
    shared = [
        soft(20 * (pooled[:, 0] / unit - 1)),
        soft(2 * view.routed / 15 - 1),
        soft((view.last_demand - 15) / 5),
        2 * view.fbp.mean(axis=1) - 1,
        200 / history[:, 0] - 1,
    ]
    expected = np.hstack([np.stack(own, axis=2).reshape(len(lead), -1), np.transpose(shared)])
    np.testing.assert_allclose([step[0] for step in wrapped], expected, atol=2e-5)


def test_features_stay_in_their_space_for_any_observation_in_the_plain_one():
    env = wrappers.ScaleFeatures(make("signed", BRIEF), modes=True)
    plain = env.unwrapped.observation_space
    corners = np.random.default_rng(0).integers(3, size=(500, len(plain.low)))
    features = env.transform.observations(np.choose(corners, [plain.low, plain.high, 0 * plain.low]))
    assert all(row in env.observation_space for row in features)


@pytest.mark.parametrize("kind", ["order", "period"])
def test_shaping_is_the_income_plus_a_change_in_potential(kind):
    scenario = SHORT.replace(demand={"mean": 7})  # some periods have no orders
    view, plain, wrapped, env = plain_and_wrapped(kind, wrappers.ShapeReward, scenario)
    units, platform, (_, lead, sigma) = env.transform.units, scenario.platform, if_closed_now(view, scenario)
    share = np.maximum(1 + lead / (0.7 * (view.period[:, None] + 100)), 0.01)
    curve = units.potential.curves[0]
    values = share * np.interp(sigma / share, units.potential.spacing * np.arange(len(curve)), curve)
    closed, payoffs = np.diff(view.period), np.array([step[4]["payoff"] for step in plain[1:]])
    assert closed.max() > 1 or kind == "period"
    demand = view.routed[:-1] + 1 if kind == "order" else view.last_demand[1:]
    per_order = platform.commission + platform.fulfillment_payoff * view.fbp.mean(axis=1)[:-1]
    income = (
        (closed > 0)
        * (payoffs - per_order * (demand - 7 * closed) - closed * units.potential.payoff)
        / units.gain
    )
    expected = income + 100 * np.diff(values.sum(axis=1))
    np.testing.assert_allclose([step[1] for step in wrapped[1:]], expected, atol=2e-3)


@pytest.mark.parametrize("by_theory", [True, False])
def test_losing_a_seller_costs_a_memory_of_gains(by_theory):
    envs = vector.ShapeReward(make_vec("order", PAPER, 2), by_theory)
    alike, zeros, both = envs.reset(seed=[0, 0])[0], np.zeros(2), np.ones(2, bool)
    info = {"payoff": zeros, "fine": zeros, "seller_profit": zeros}
    stays, leaves = envs.transform.step(Transition(alike, zeros, np.array([False, True]), info, both))
    assert stays - leaves == pytest.approx(PAPER.behaviour.memory)


def test_shaping_without_the_theory_never_asks_it(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("asked the theory")

    env = make("order", BRIEF.replace(name="unseen"))
    monkeypatch.setattr(theory, "solve", refuse)
    monkeypatch.setattr(theory, "Market", refuse)
    assert play(for_learning(env, theory=False))
    with pytest.raises(AssertionError, match="asked the theory"):
        for_learning(env)


@pytest.mark.parametrize(
    ("name", "allocation", "best"),
    [("paper", "orders", 4.7697), ("paper", "signed", 8.8678), ("high-volume", "orders", 3.3804)],
)
def test_shaping_aims_at_or_just_under_the_best_reachable_sigma(name, allocation, best):
    units = units_of(Task(load_scenario(name), "period", allocation))
    assert 0.85 * best < units.scales.sigma <= best
    rises = np.sign(np.diff(units.potential.curves[0]))
    assert np.count_nonzero(np.diff(rises[rises != 0])) == 1


def test_shaping_does_not_punish_estimates_just_past_the_order_cap():
    """On `paper`, V rises from the cap of 4.77 to a breakpoint at 5.07."""
    units = units_of(Task(PAPER))
    assert 4.7697 < units.potential.spacing * units.potential.curves[0].argmax() < 5.08


def test_the_price_charges_each_periods_cost_and_over_shaping_its_change_too():
    scenario = SHORT.replace(episode={"periods": 6})  # too short for the multiplier to move
    view, plain, priced, env = plain_and_wrapped("order", wrappers.PriceNeutrality, scenario)
    units, costs = env.transform.units, np.diff(view.period) * [step[4]["cost"] for step in plain[1:]]
    rate = LEAST_PRICE / units.cost_limit
    charged = [real[1] - ours[1] for real, ours in zip(plain[1:], priced[1:], strict=True)]
    np.testing.assert_allclose(charged, units.gain * rate * costs, atol=1e-9)
    assert costs.max() > 0

    _, lead, sigma = if_closed_now(view, scenario)
    shares = lead / (1.5 * (view.period[:, None] + 100))
    ahead = (shares**2).mean(axis=1) + sigma.var(axis=1) / sigma.mean(axis=1) ** 2
    shaped = play(wrappers.ShapeReward(make("order", scenario)))
    both = play(wrappers.PriceNeutrality(wrappers.ShapeReward(make("order", scenario))))
    charged = [one[1] - other[1] for one, other in zip(shaped[1:], both[1:], strict=True)]
    np.testing.assert_allclose(charged, rate * (costs + 100 * np.diff(ahead)), atol=1e-4)


def multipliers_after(envs, choose, steps=400):
    observations = envs.reset(seed=0)[0]
    for _ in range(steps):
        observations = envs.step(choose(observations))[0]
    return envs.multiplier


def test_a_copys_multiplier_rises_under_favouritism_and_stays_at_its_floor_under_an_even_split():
    envs, even = vector.PriceNeutrality(make_vec("order", PAPER, 2)), Uniform(PAPER, seed=0)
    favouring, fair = multipliers_after(envs, lambda seen: even.predict(seen)[0] * [0, 1])
    assert favouring > fair == LEAST_PRICE
    envs.reset(seed=1)
    assert envs.multiplier.tolist() == [LEAST_PRICE] * 2


@pytest.mark.parametrize(("interval", "rises"), [(50, True), (1000, False)])
def test_a_fine_raises_the_multiplier_though_the_cost_is_within_its_limit(small, interval, rises):
    lenient = small.replace(audit={"interval": interval}, episode={"periods": 1000})
    envs = vector.PriceNeutrality(make_vec("order", lenient, 4), pooled=True)
    envs.transform._terms = (1.0, 0.0, 1e9)
    assert (multipliers_after(envs, lambda _: np.zeros(4, int))[0] > LEAST_PRICE) == rises


@pytest.mark.parametrize(
    ("kind", "mean", "floor"),
    [("order", 10, 0.03), ("order", 30, 0.06), ("order", 3000, 0.3), ("period", 30, 0.03)],
)
def test_the_floor_of_the_price_grows_with_the_steps_in_a_period(kind, mean, floor):
    scenario = PAPER.replace(demand={"mean": mean})
    envs, even = vector.PriceNeutrality(make_vec(kind, scenario, 1)), Uniform(scenario, env=kind, seed=0)
    assert multipliers_after(envs, lambda seen: even.predict(seen)[0]) == pytest.approx([floor])


@pytest.mark.parametrize("pooled", [False, True])
def test_the_price_moves_once_in_eight_periods_however_many_steps_they_take(pooled):
    """2,000 orders make 20 periods, and each move under gross favouritism multiplies the price by e^0.1."""
    envs = vector.PriceNeutrality(make_vec("order", "high-volume", 2), pooled=pooled)
    assert multipliers_after(envs, lambda _: np.zeros(2, int), 2000) == pytest.approx(0.2 * np.exp(2 * 0.1))


def test_without_the_audit_neutrality_has_no_price():
    envs = vector.PriceNeutrality(make_vec("order", PAPER.replace(audit={"enabled": False}), 2))
    assert not multipliers_after(envs, lambda _: np.zeros(2, int)).any()


def test_a_shuffled_action_and_mask_belong_to_the_seller_seen_at_that_place():
    scenario = with_sellers(PAPER, 4, capacity=[2, 3, 4, 5]).replace(demand={"mean": 14, "sigma": 0.1})
    env = wrappers.ShuffleSellers(make("order", scenario))
    seen, info = env.reset(seed=0)
    for _ in range(13):
        assert (
            Observation(seen).available.tolist()
            == info["action_mask"].tolist()
            == env.action_masks().tolist()
        )
        fullest = np.argmax(np.where(info["action_mask"], Observation(seen).count, -1))
        seen, *_, info = env.step(fullest)
        assert np.count_nonzero((Observation(seen).count > 0) & (info["action_mask"] > 0)) <= 1
    assert info["action_mask"].sum() == 1


def test_shuffled_offsets_go_to_the_sellers_seen_at_their_places():
    env = for_learning(make("signed", BRIEF))
    env.reset(seed=0)
    seen = env.step(np.float32([1, 0, -1]))[0]
    env.step(-np.sign(seen[3:21:7].round(3)))  # against each lead
    first, second = env.unwrapped.history()["allocation"]
    np.testing.assert_allclose(first - first.mean(), second.mean() - second, atol=1e-5)
    assert np.ptp(first) > 1


@pytest.mark.slow
def test_every_order_of_the_sellers_is_as_likely_at_every_step():
    envs, places = vector.ShuffleSellers(make_vec("order", with_sellers(PAPER, 4), 50)), []
    run(envs, 0)
    for _ in range(100):
        envs.step(np.zeros(50, int))
        places += map(tuple, envs.transform.places)
    assert chisquare([places.count(order) for order in itertools.permutations(range(4))]).pvalue > 0.001
    assert np.mean([one == other for one, other in zip(places, places[50:], strict=False)]) < 0.06
