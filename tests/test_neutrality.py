"""The page "What neutrality costs" has the form of its sweep, and its script picks the best router."""

import re
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest

from baselines import Uniform
from docs import neutrality
from experiments import evaluate
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import Result
from experiments.sweeps.plan import read_cells

PAGE = (neutrality.ROOT / "docs" / "neutrality.md").read_text(encoding="utf-8")
FIGURE = r"[\d,]+\.\d ± \d+\.\d"


@pytest.fixture(scope="module")
def cells():
    return read_cells(neutrality.SWEEP)


@pytest.fixture(scope="module")
def boards_with(cells, small):
    """The sweep's leaderboards, in which each cell has the scores of one even split, or what is given."""
    even = evaluate(Uniform(small, env="period"), small, env="period", episodes=2)

    def boards(changes):
        def result(cell):
            own = changes.get((cell.task.scenario.name, cell.router), lambda seed: {})
            return Result(cell.router, replace(even, **own(cell.seed)), cell.seed)

        by_task = groupby(cells, key=lambda cell: cell.task)
        return [Leaderboard(task, list(map(result, own)), 0) for task, own in by_task]

    return boards


def earning(payoff, **others):
    return {"payoff": payoff, "payoffs": np.full(2, payoff), "profits": np.full(2, 50.0), **others}


def test_the_page_has_a_row_for_each_market_and_router_and_states_the_sweeps_sizes(cells, boards_with):
    boards = boards_with({})
    tables = [re.findall(r"^\| (.*) \|$", block, re.MULTILINE) for block in PAGE.split("\n\n")]
    tables = [[row.split(" | ") for row in table] for table in tables if table and "Welfare" in table[0]]
    made = [list(neutrality.best_routers(boards)), list(neutrality.every_router(boards))]
    for (header, *rows), (wanted_header, *wanted) in zip(tables, made, strict=True):
        assert tuple(header) == wanted_header
        assert [row[0] for row in rows] == [row[0] for row in wanted]
        assert all(re.fullmatch(FIGURE, cell) for row in rows for cell in row[2:])
    best, every = tables
    assert all(row[2:] in [other[2:] for other in every] for row in best[1:-1])
    trained = [cell for cell in cells if cell.training]
    seeds = {cell.seed for cell in trained}
    assert len(seeds) >= 3
    assert f"training seeds {min(seeds)} to {max(seeds)}" in PAGE
    assert f"{trained[0].training.steps:,} periods" in PAGE
    assert f"{trained[0].episodes} episodes" in PAGE


def test_markets_differ_only_in_audit_and_weight_and_each_audit_demands_more(boards_with):
    markets = [board.task.scenario for board in boards_with({})]
    rest = {"name": True, "audit": True, "platform": {"seller_weight"}}
    assert len({market.model_dump_json(exclude=rest) for market in markets}) == 1
    assert max(market.platform.seller_weight for market in markets) == 1
    audits = [market.audit for market in markets if not market.platform.seller_weight]
    demands = [
        (each.enabled, each.least_share or 1, each.horizons, each.autocovariances or 0, each.distribution)
        for each in audits
    ]
    assert len(set(demands)) == 5
    assert all(np.less_equal(looser, stricter).all() for looser, stricter in pairwise(demands))


def test_a_looser_audit_takes_a_better_router_from_a_stricter_one_unless_it_has_no_rank(boards_with):
    boards = boards_with({
        ("equal-autocovariances", "evolution"): lambda seed: earning(1000.0 + seed),
        ("equal-distributions", "tailored-untuned"): lambda _: earning(3000.0, verdict="violation"),
        ("no-audit", "tailored-untuned"): lambda _: earning(2000.0),
    })  # fmt: skip
    _, none, least, _, own, strictest, _ = neutrality.best_routers(boards)
    assert none[1:3] == ("`tailored-untuned`", "2,000.0 ± 0.0")
    assert least[1] == "`evolution`, from `equal-autocovariances`"
    # Three values a unit apart have a standard error of 1/√3, and Student's quantile is 4.30.
    assert least[2:] == own[2:] == ("1,001.0 ± 2.5", "50.0 ± 0.0", "1,051.0 ± 2.5")
    assert "3,000" not in strictest[2]


def test_the_plot_has_the_platforms_own_part_in_the_pass_that_counts(boards_with):
    answered = {
        "answered_payoff": 900.0,
        "answered_payoffs": np.full(2, 900.0),
        "answered_profits": np.full(2, 200.0),
    }
    weighted = earning(1000.0, seller_weight=0.5, **answered)
    boards = boards_with({("weight-0.5", "evolution"): lambda _: weighted})
    line = neutrality.trade_off(boards).axes[0].containers[0][0]
    assert list(line.get_xydata()[1]) == [200, 800]
