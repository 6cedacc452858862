"""The kinds of seller that `sellers=` takes by name."""

import gymnasium as gym
import pytest

from alloc_env import InputError, load_scenario
from tests.alloc_env.test_own_sellers import Advised

PAPER = load_scenario("paper")


@pytest.mark.parametrize("before", [None, "adaptive", "informed", {3: "adaptive"}, Advised()])
def test_normal_rule_sellers_bring_back_the_papers_market(before):
    assert load_scenario(load_scenario("paper", sellers=before), sellers="normal-rule") == PAPER


@pytest.mark.parametrize("name", ["mixed", "fractile"])
def test_normal_rule_sellers_replace_other_forecasters_and_stock_rules(name):
    scenario = load_scenario(name, sellers="normal-rule")
    assert set(scenario.traits("forecaster")) == {"autoregressive"}
    assert set(scenario.traits("stock_rule")) == {"normal"}
    assert scenario.no_ceiling_because is None


def test_informed_sellers_are_those_of_the_setting():
    made = gym.make("AllocEnv/OrderRouting-v0", sellers="informed").unwrapped.scenario
    assert made == PAPER.replace(behaviour={"forecaster": "informed"})


def test_a_mapping_gives_each_seller_its_kind():
    market = load_scenario("fractile", sellers="adaptive")
    scenario = load_scenario(market, sellers={0: "normal-rule", 1: "informed"})
    assert scenario.traits("forecaster")[:3] == ["autoregressive", "informed", "adaptive"]
    assert scenario.traits("stock_rule")[0] == "normal"


@pytest.mark.parametrize("sellers", ["normal", {0: "normal"}])
def test_a_wrong_name_is_told_the_right_ones(sellers):
    with pytest.raises(InputError, match=r"'normal-rule', 'informed', 'adaptive'.*got 'normal'"):
        load_scenario("paper", sellers=sellers)
