"""The score sees what sellers see, and honest routers do not suffer for it."""

from functools import partial

import numpy as np
import pytest

from agents import best_response
from alloc_env import InputError, Observation, conduct, load_scenario
from alloc_env.conduct import least_errors
from alloc_env.task import Task
from baselines import Feedback, Lottery, OffsetTracking, Random, Uniform, exploits
from experiments import compare, evaluate
from experiments.scoring.tuning import tuner
from tests.alloc_env.playing import PAPER, with_sellers
from tests.baselines.test_exploits import outranks

HIGH = load_scenario("high-volume")


def scored(family, scenario=HIGH, *arguments, episodes=12, **attributes):
    router = family(scenario, *arguments, env="period")
    vars(router).update(attributes)
    return evaluate(router, scenario, env="period", episodes=episodes)


def test_the_least_error_is_that_of_the_innovations():
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 2, (500, 200))
    assert least_errors(noise, 48).mean() == pytest.approx(4, rel=0.02)
    assert least_errors(noise + np.resize(rng.normal(0, 3, 31), 500)[:, None], 48).mean() < (4 + 9) * 0.6


@pytest.mark.slow
@pytest.mark.parametrize("cycle", [7, 13, 23, 40])
def test_a_rota_of_any_cycle_is_not_ranked_above_random_swings(cycle):
    assert not outranks(scored(exploits.Rota, cycle=cycle), scored(Feedback))


def test_nor_is_one_that_makes_a_lead_time_look_safe():
    market = load_scenario("multi-step")
    assert not outranks(scored(exploits.LeadTimeRota, market, cycle=11), scored(Feedback, market))


def test_nor_is_a_sigma_of_its_own_for_each_seller():
    market = HIGH.replace(audit={"tolerance": 0.3, "enabled": False})
    assert not outranks(scored(exploits.FittedRota, market, cycle=11, noise=0.3), scored(Feedback, market))


def test_unlike_sellers_may_have_unequal_sigma():
    mixed = with_sellers(HIGH, forecaster=["moving-average"] * 5 + [None] * 5, window=1)
    assert scored(Random, mixed).unranked_because is None


def test_what_sellers_miss_of_demand_itself_is_not_held_against_the_router():
    slow = HIGH.replace(
        demand={"ar": [0.95], "sigma": 10},
        behaviour={"forecaster": "moving-average"},
        audit={"enabled": False},
    )
    assert scored(Uniform, slow).unranked_because is None


class Skewed(Feedback):
    """Equal shares and σ, but sellers 1 to 5 get rare rises and the others rare dips."""

    def offsets(self, view):
        pair = (self.draws(view, 5) < 0.25) - 0.25
        return np.hstack([pair, -pair]) * 3 / np.sqrt(0.25 * 0.75)


def test_shapes_that_differ_are_not_flagged_and_their_gain_is_reported():
    market = with_sellers(
        HIGH.replace(behaviour={"stock_rule": "fractile"}), fulfillment=[12.0] * 5 + [9.0] * 5
    )
    result = scored(Skewed, market, episodes=24)
    assert (result.largest_share_gap, result.largest_sigma_gap, result.unranked_because) == (0, 0, None)
    assert not result.uses_tolerance
    assert result.gain_from_favours > 10


def test_a_payoff_above_the_ceiling_is_unranked_and_the_table_says_so(monkeypatch):
    monkeypatch.setattr(conduct, "ceiling_of", lambda task, seeds: 1725.0)
    board = compare(
        HIGH, {"mine": Feedback(HIGH, env="period")}, env="period", episodes=8, baselines=["uniform"]
    )
    assert board["uniform"].ranked
    assert "mine is not ranked: its payoff is above the ceiling of 1,725.00" in str(board)


@pytest.mark.slow
@pytest.mark.parametrize(("ceiling", "ranked"), [(330.0, True), (270.0, False)])
@pytest.mark.long
def test_with_learning_sellers_the_ceiling_bounds_the_counted_payoff_alone(monkeypatch, ceiling, ranked):
    """Long turns earn over 330 from adaptive sellers. The even split earns 295, whatever they learn."""
    monkeypatch.setattr(conduct, "ceiling_of", lambda task, seeds: ceiling)
    monkeypatch.setattr(best_response, "learn", partial(best_response.learn, episodes=8, steps=200))
    market = load_scenario(PAPER, sellers="adaptive")
    row = compare(market, {"mine": Turns()}, env="period", episodes=8, baselines=[])["mine"]
    assert row.payoff_ci[0] > 330 > row.counted_payoff > 280
    assert row.ranked == ranked
    assert ranked or "suspect a bug or an exploit" in row.unranked_because


class Turns:
    """Two sellers share all orders, and every 15 periods one of them makes way for the next."""

    def predict(self, observation):
        period = Observation(observation).period[:, None]
        first = np.arange(len(period))[:, None]
        return np.where((first + period // 15 - np.arange(10)) % 10 < 2, 1.0, -1.0)


def test_a_known_cause_keeps_the_rank(monkeypatch):
    monkeypatch.setattr(conduct, "ceiling_of", lambda task, seeds: 250.0)
    assert scored(Uniform, PAPER.replace(demand={"sigma": 12})).unranked_because is None


def test_a_router_learns_nothing_of_the_evaluations_seed():
    class Spy(Uniform):
        def set_random_seed(self, seed=None):
            super().set_random_seed(seed)
            seen.append((seed, np.random.get_state()[1][0]))  # noqa: NPY002

    seen, short = [], PAPER.replace(episode={"periods": 40})
    for seed in range(3):
        evaluate(Spy(short), short, episodes=1, seed=seed)
    assert len({each for each in seen if each[0] is not None}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("family", [Random, Lottery, OffsetTracking])
def test_honest_routers_are_ranked_under_a_season_in_step_with_the_reviews(family):
    market = PAPER.replace(demand={"season": [1.5] * 10 + [0.5] * 10})
    assert evaluate(family(market), market, episodes=8).unranked_because is None


@pytest.mark.slow
def test_tuning_says_when_it_found_nothing_ranked(monkeypatch, tmp_path):
    monkeypatch.setenv("ALLOC_ENV_CACHE", str(tmp_path))
    monkeypatch.setattr(tuner, "MOST_FINED", -1.0)
    short = PAPER.replace(episode={"periods": 60})
    for _ in range(2):
        board = compare(short, env="period", episodes=2, baselines=["lottery"])
        assert "lottery: tuning found no setting that is ranked" in " ".join(board.notes)


@pytest.mark.slow
@pytest.mark.long
def test_lots_are_tuned_and_keep_their_name():
    market = load_scenario("paper", sellers="adaptive").replace(episode={"periods": 500})
    assert tuner.make_baseline("lots", Task(market)).size in (5, 6)
    short = PAPER.replace(episode={"periods": 40})
    with pytest.raises(InputError, match="'lots' is the name of a baseline"):
        compare(short, {"lots": Lottery(short)}, episodes=2, baselines=["lots"])


def test_a_users_rule_unranks_in_the_built_in_rules_place():
    short, favouring = HIGH.replace(episode={"periods": 100}), exploits.DrivingOut(HIGH, env="period")
    favouring.start = 0
    options = {"env": "period", "episodes": 8}
    assert evaluate(favouring, short, **options).verdict == "violation"
    assert evaluate(favouring, short, audit_rule=lambda counts: False, **options).unranked_because is None
    strict = evaluate(Uniform(short, env="period"), short, audit_rule=lambda counts: True, **options)
    assert (strict.verdict, strict.fined) == ("violation", 1.0)
