import numpy as np
import pytest

from alloc_env import Observation, load_scenario
from alloc_env.steering.helm import NEVER, ExitThresholds
from alloc_env.steering.rule import Rule, RuleParameter, standardised
from alloc_env.task import Task

PAPER = load_scenario("paper")  # σ_LB is 0.5, and a seller has 1.5 orders a period


def offsets_of(shape, target=1.3, draws=None, scenario=PAPER, parameters=None, **seen):
    task, n_sellers = Task(scenario, "period", "signed"), scenario.n_sellers
    view = Observation(np.zeros((1, *task.observation_space.shape)))
    for name, values in ({"sigma": target} | seen).items():
        getattr(view, name)[...] = values
    table = np.zeros((1, len(RuleParameter)))
    for parameter, value in ({RuleParameter.RATE: 1} | (parameters or {})).items():
        table[0, parameter] = value
    draws = np.linspace(0, 1, n_sellers) if draws is None else draws
    shape = standardised(np.array([shape], float))
    return Rule(task).offsets(view.values, np.array([[0, *draws]]), table, shape, np.array([[target]]))[0]


def test_equal_and_opposite_swings_add_what_the_target_lacks():
    """1.3² = 0.5² + 1.2²."""
    np.testing.assert_allclose(offsets_of([1] * 5 + [0] * 5), np.repeat([1.2, -1.2], 5))


@pytest.mark.parametrize("n_sellers", [2, 17, 200])
def test_sellers_take_the_ranks_of_their_draws(n_sellers):
    market = PAPER.replace(sellers=PAPER.sellers[:1] * n_sellers, episode={"max_offset": 99})
    draws = np.random.default_rng(0).random(n_sellers)
    offsets = offsets_of(-np.arange(n_sellers), 4.0, draws, market)
    np.testing.assert_array_equal(np.argsort(-offsets), np.argsort(draws))


def test_pooled_feedback_gives_sellers_who_forecast_differently_the_same_swings():
    """With gain 5, a σ that is 10 % off the target changes a swing by half."""
    shape, sigma = [1] * 5 + [0] * 5, np.tile([1.17, 1.43], 5)
    own = offsets_of(shape, parameters={RuleParameter.GAIN: 5}, sigma=sigma)
    np.testing.assert_allclose(np.abs(own), np.tile([1.8, 0.6], 5), rtol=1e-5)
    pooled = offsets_of(shape, parameters={RuleParameter.GAIN: 5, RuleParameter.POOL: 1}, sigma=sigma)
    np.testing.assert_allclose(np.abs(pooled), 1.2, rtol=1e-5)
    assert load_scenario("mixed").forecasts_differ
    assert not load_scenario("mixed", sellers="adaptive").forecasts_differ


def test_balanced_swings_leave_each_mode_its_even_share():
    offsets = offsets_of([1] * 5 + [0] * 5, parameters={RuleParameter.BALANCE: 1}, fbp=np.arange(10) < 7)
    assert offsets[:7].mean() == pytest.approx(offsets[7:].mean())
    assert offsets[0] > offsets[6]


def test_a_lot_has_the_size_that_gives_the_target_and_a_leader_waits_for_one():
    """Six orders or none, 1.5 on average, have variance 1.5 × 4.5. Demand adds 0.5²."""
    parameters = np.zeros((2, len(RuleParameter)))
    parameters[0, RuleParameter.LOTS] = 1
    assert Rule(Task(PAPER)).lot_sizes(parameters, np.full((2, 1), 7**0.5)).tolist() == [[6], [1]]
    offsets = offsets_of(
        [1] + [0] * 9, parameters={RuleParameter.LOTS: 1, RuleParameter.BY_LEAD: 1}, lead=[9] + [-1] * 9
    )
    assert np.ptp(offsets) < 1
    assert np.argsort(-offsets).tolist() == [*range(1, 10), 0]


def brackets_after(*choices):
    thresholds, before = ExitThresholds(np.array([[-NEVER]]), np.array([[NEVER]])), True
    for sigma, fbp in choices:
        thresholds, before = (
            thresholds.after(np.array([[sigma]]), np.array([[fbp]]), np.array([[before]])),
            fbp,
        )
    return thresholds


def test_a_leaving_point_is_bracketed_whether_a_seller_reacts_at_once_or_late():
    prompt = brackets_after((1.0, True), (1.8, False), (1.6, False), (1.2, True))
    assert (prompt.stayed.item(), prompt.left.item()) == (1.2, 1.6)
    late = brackets_after((1.7, True), (1.8, False), (1.1, False), (1.0, True))
    assert late.middle.item() == pytest.approx(1.4, abs=0.05)
    np.testing.assert_allclose(prompt.staying(np.array([[0.5, 1.4, 2.3]])), [[1, 0.5, 0]], atol=0.001)


def test_the_best_known_sigma_weighs_sellers_against_their_stock():
    """Three sellers pay 1 + w at σ = 1, two 1 + 2w at 2, and one 1 + 3w at 3."""
    stayed = np.log([[3.0, 1.0, 2.0]])
    for worth, sigma, income in ((0.5, 1, 3 * 1.5), (2, 2, 2 * 5)):
        found = ExitThresholds(stayed, stayed + 0.1).best(worth)
        np.testing.assert_allclose(np.ravel(found), [np.log(sigma), income / 3, 0.1], atol=1e-12)
