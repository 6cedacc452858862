"""Results under a weight on sellers' profit, and under another fine."""

import numpy as np
import pytest

import agents
from alloc_env import InputError, load_scenario
from alloc_env.task import Task
from baselines import Random, Tailored, Uniform
from experiments import compare, evaluate, vary
from experiments.reports.plots import who_pays
from experiments.reports.varied import varied_plot
from experiments.scoring.tuning.tuner import make_baseline

QUICK = {"episodes": 4, "baselines": ["uniform", "random"]}


class Favouring(Uniform):
    def offsets(self, view):
        return super().offsets(view) + np.array([2.0, 0, 0, 0])


class LateSwings(Random):
    """An even split, until sellers have chosen their modes for the last time."""

    def offsets(self, view):
        return 10 * super().offsets(view) * (view.period[:, None] >= 60)


@pytest.fixture(scope="module")
def weights(small):
    return vary(small, {"seller_weight": [0, 0.25]}, **QUICK)


def test_a_weight_moves_the_payoff_and_neither_of_its_parts_nor_welfare(weights):
    plain, weighted = (point.board.to_dataframe().loc["random"] for point in weights.points)
    assert weighted.payoff == weighted.counted_payoff == pytest.approx(plain.payoff + plain.seller_profit / 4)
    assert weighted.platform_payoff == pytest.approx(plain.payoff)
    assert weighted.welfare == pytest.approx(plain.welfare) == plain.payoff + plain.seller_profit


def test_a_weighted_payoff_has_no_ceiling_and_the_table_says_so(weights):
    plain, weighted = (point.board for point in weights.points)
    assert plain.ceiling
    assert (weighted.ceiling, weighted["random"].gain_share) == (None, None)
    assert "plus 0.25 times sellers' profit. That sum has no ceiling" in str(weighted)


def test_plots_of_the_platforms_payoff_leave_the_weighted_profit_out(weights):
    plain, weighted = (who_pays(point.board).figure().axes[0].containers for point in weights.points)
    places = [sorted(bar[0].get_xydata().tolist() for bar in bars) for bars in (plain, weighted)]
    np.testing.assert_allclose(*places)
    own = next(axes for axes in varied_plot(weights).figure().axes if "own" in axes.get_title("left"))
    assert np.ptp(own.lines[0].get_ydata()) == pytest.approx(0, abs=1e-9)


def test_swings_whose_cost_comes_after_the_score_gain_nothing(small):
    market = small.replace(platform={"seller_weight": 1})
    late, even = (
        evaluate(kind(market, env="period"), market, env="period", episodes=16)
        for kind in (LateSwings, Uniform)
    )
    assert late.payoff == pytest.approx(even.payoff, rel=0.002)


def test_without_a_fine_favours_cost_nothing_and_still_lose_the_rank(small):
    market = small.replace(episode={"periods": 200})
    routers = {"favouring": lambda scenario: Favouring(scenario, env="period")}
    varied = vary(market, {"audit.fine": [0, 1, 3]}, routers, env="period", episodes=4, baselines=[])
    free, usual, triple = (point.board["favouring"] for point in varied.points)
    assert free.payoff - triple.payoff == pytest.approx(3 * (free.payoff - usual.payoff))
    assert free.payoff > usual.payoff
    assert (free.fined, free.ranked) == (1, False)


@pytest.mark.parametrize(
    ("settings", "remarked"),
    [
        ({"storage_fee": [2.5, 3]}, ["storage"]),
        ({"storage_fee": [3]}, ["storage"]),
        ({"platform.storage_fee": [2.5, 3], "storage_payoff": [3, 3]}, ["storage"]),
        ({"storage_fee": [2.5, 3], "storage_payoff": [2, 2.5], "fulfillment_fee": [9, 10]}, ["fulfillment"]),
        ({"storage_payoff": [1, 2]}, []),
    ],
)
def test_a_fee_that_moves_without_its_payoff_is_remarked_on(small, settings, remarked):
    varied = vary(small, settings, env="period", episodes=2, baselines=["uniform"])
    for notes in (varied.notes, varied.to_dict()["varied"][0]["notes"]):
        assert [note.split("_")[0] for note in notes if "_fee moves" in note] == remarked


@pytest.mark.long
def test_tuning_and_the_tailored_plan_give_up_swings_as_sellers_count_for_more():
    market = load_scenario("high-volume").replace(episode={"periods": 200})
    weighted = market.replace(platform={"seller_weight": 1})
    selfish, kind = (make_baseline("feedback", Task(each, "period")).sigma for each in (market, weighted))
    assert kind < 1.5 * market.sigma_lb < selfish / 1.5
    selfish, kind = (Tailored(each, env="period").sigma for each in (market, weighted))
    assert kind < selfish / 2


@pytest.mark.slow
@pytest.mark.long
def test_the_answered_payoff_has_the_weight_on_what_sellers_then_earn(small):
    plain, weighted = (
        compare(small.replace(platform={"seller_weight": weight}), sellers="adaptive", **QUICK)["random"]
        for weight in (0, 0.5)
    )
    profit = plain.seller_profit + plain.sellers_gain
    assert weighted.answered_payoff == pytest.approx(plain.answered_payoff + profit / 2)
    answered = weighted.results[0].evaluation
    own = plain.results[0].evaluation.answered_payoffs
    assert answered.answered_payoffs == pytest.approx(own + answered.answered_profits / 2)
    assert weighted.counted_payoff == min(weighted.payoff, weighted.answered_payoff)


@pytest.mark.slow
def test_a_trained_router_whose_inputs_would_change_is_refused():
    routers = {"shipped": agents.load_pretrained("paper", env="period")}
    with pytest.raises(InputError, match=r"own-records: shipped does not fit .* Train one"):
        vary("paper", {"sees": ["own-records"]}, routers, env="period", episodes=1, baselines=[])
