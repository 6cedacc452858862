import re

import numpy as np
import pytest

from agents import load_pretrained
from alloc_env import Observation, load_scenario
from baselines import Random, Uniform
from experiments import compare, write_report
from experiments.reports.plots import router_colours


def test_a_router_keeps_its_colour_whatever_its_rank(small):
    boards = [
        compare(small, {"a": first(small), "b": second(small)}, episodes=2, baselines=[])
        for first, second in ((Random, Uniform), (Uniform, Random))
    ]
    assert boards[0].standings[0].name != boards[1].standings[0].name
    colours = router_colours(boards[0])
    assert colours == router_colours(boards[1])
    assert colours["a"] != colours["b"]


class CalmAtFirst:
    """An even split, and from half time every order of a period to one seller."""

    rng = np.random.default_rng(0)

    def predict(self, observation):
        winners = np.arange(4) == self.rng.integers(4, size=(len(observation), 1))
        return np.where(winners, 1.0, -1.0) * (Observation(observation).period >= 40)[:, None]


@pytest.mark.slow
def test_a_routers_sigma_is_the_mean_of_its_sellers(small, tmp_path):
    board = compare(small, {"late": CalmAtFirst()}, env="period", episodes=32, baselines=[])
    page = write_report(board, tmp_path)[0].read_text(encoding="utf-8")
    by_seller = [
        re.findall(r"<td.*?>(.*?)</td>", row)[3] for row in page.rpartition("<table>")[2].split("<tr>")[2:]
    ]
    lottery = np.sqrt((6**2 + 2**2) / 4 - (6 / 4) ** 2)  # a quarter of the periods bring all of the demand
    assert board["late"].sigma == pytest.approx(lottery, rel=0.1)
    assert np.mean(list(map(float, by_seller))) == pytest.approx(board["late"].sigma, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "changes", "drawn"),
    [
        ("search", {"name": "renamed"}, True),
        ("search", {"behaviour": {"forecaster": "adaptive"}}, False),
        ("search", {"audit": {"tolerance": 0.1}}, False),
        ("general", {}, False),
    ],
)
@pytest.mark.long
def test_a_learning_curve_stands_only_under_the_market_of_its_training(tmp_path, algorithm, changes, drawn):
    market = load_scenario("paper").replace(**changes)
    router = load_pretrained(market, env="period", algorithm=algorithm)
    board = compare(market, {"it": router}, env="period", episodes=1, baselines=[], answer=False)
    page = write_report(board, tmp_path)[0].read_text(encoding="utf-8")
    assert ("Learning curves" in page) == drawn
