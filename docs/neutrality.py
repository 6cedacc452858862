"""The tables and the plot of "What neutrality costs", from its sweep: python docs/neutrality.py"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import experiments
from alloc_env.support.arrays import Floats
from alloc_env.support.intervals import margin
from experiments.reports.page import AMBER, BLUE, INK, MUTED, figure_bytes, plot_style
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import Standing

ROOT = Path(__file__).parents[1]
SWEEP = ROOT / "sweeps" / "neutrality.toml"
USUAL = "equal-share-and-sigma"  # the market with the paper's audit and no weight
ROUTERS = {"evolution": (BLUE, "o", 1), "tailored-untuned": (AMBER, "D", -1)}  # colour, marker, labels' side
AMOUNTS = ("Platform's payoff", "Sellers' profit", "Welfare")

Rows = Iterator[tuple[str, ...]]  # the first is the header


def amounts(row: Standing) -> Floats:
    """[samples, AMOUNTS] in the pass that counts. A sample is a training seed, or else an episode."""
    runs = []
    for result in row.results:
        scores = result.evaluation
        profit = scores.counted_profits
        platform = scores.counted_payoffs - scores.seller_weight * profit
        runs.append(np.column_stack([platform, profit, platform + profit]))
    return np.mean(runs, axis=1) if len(runs) > 1 else runs[0]


def cells(row: Standing) -> list[str]:
    return [f"{samples.mean():,.1f} ± {margin(samples):.1f}" for samples in amounts(row).T]


def label(row: Standing) -> str:
    return f"`{row.name}`" + ("" if row.ranked else ", not ranked")


def weight_of(board: Leaderboard) -> float:
    return board.task.scenario.platform.seller_weight


def usual(boards: Sequence[Leaderboard]) -> Leaderboard:
    return next(board for board in boards if board.task.scenario.name == USUAL)


def best_routers(boards: Sequence[Leaderboard]) -> Rows:
    """Audits come from the loosest, so each also admits the routers that are ranked under a later one."""
    audits = [board for board in boards if not weight_of(board)]
    yield "Audit", "Best router", *AMOUNTS
    for place, board in enumerate(audits):
        admitted = [(row, found) for found in audits[place:] for row in found.standings if row.ranked]
        best, found = max(admitted, key=lambda pair: pair[0].counted_payoff)
        origin = "" if found is board else f", from `{found.task.scenario.name}`"
        yield f"`{board.task.scenario.name}`", label(best) + origin, *cells(best)
    yield "Any", "The even split", *cells(usual(boards)["uniform"])


def every_router(boards: Sequence[Leaderboard]) -> Rows:
    yield "Market", "Router", *AMOUNTS
    for board in boards:
        for name in ROUTERS:
            yield f"`{board.task.scenario.name}`", label(board[name]), *cells(board[name])


def trade_off(boards: Sequence[Leaderboard]) -> Figure:
    """The platform's own payoff against sellers' profit, as the weight rises under the paper's audit."""
    weighted = [usual(boards), *filter(weight_of, boards)]
    figure = Figure(figsize=(8.6, 4.4))
    axes = figure.subplots()
    payoff, profit, _ = amounts(usual(boards)["uniform"]).mean(axis=0)
    axes.plot(profit, payoff, "x", color=INK, label="the even split", zorder=3)
    axes.axline((profit, payoff), slope=-1, color=MUTED, ls=":", label="the same welfare")
    for name, (colour, marker, side) in ROUTERS.items():
        samples = [amounts(board[name]) for board in weighted]
        payoffs, profits, _ = np.transpose([each.mean(axis=0) for each in samples])
        payoff_margins, profit_margins, _ = np.transpose([margin(each) for each in samples])
        style = {"color": colour, "marker": marker, "markerfacecolor": "none", "elinewidth": 0.6}
        axes.errorbar(profits, payoffs, payoff_margins, profit_margins, label=name, **style)
        for board, place in zip(weighted, zip(profits, payoffs, strict=True), strict=True):
            weight = weight_of(board)
            offset = (45 * side, side * (35 - 40 * weight))
            line = {"arrowstyle": "-", "color": colour, "linewidth": 0.5, "shrinkB": 5}
            style = {"textcoords": "offset points", "ha": "center", "color": colour, "arrowprops": line}
            axes.annotate(f"w = {weight:g}", place, offset, **style)
    axes.set(xlabel="Sellers' profit per period, together", ylabel="The platform's own payoff per period")
    axes.margins(0.14)
    figure.legend(loc="outside right center")
    return figure


if __name__ == "__main__":
    done = experiments.sweep(SWEEP, ROOT / "runs" / "neutrality", reuse=True)
    if done.failures:
        sys.exit("\n".join(done.failures))
    for table in (best_routers, every_router):
        print(*(f"| {' | '.join(row)} |" for row in table(done.leaderboards)), "", sep="\n")
    with plot_style():
        (ROOT / "docs" / "figures" / "neutrality.png").write_bytes(figure_bytes(trade_off(done.leaderboards)))
