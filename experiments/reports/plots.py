"""The plots of a leaderboard."""

import textwrap
from functools import partial
from itertools import cycle
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from alloc_env.audit.verdicts import Intervals
from alloc_env.scenarios.scenario import Scenario
from experiments.reports.page import AMBER, BLUE, GREEN, INK, MUTED, RED, Plot, plot_text
from experiments.scoring.judge.evaluation import Evaluation
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import Standing

COLOURS = (BLUE, GREEN, "#7b4bb7", "#0e8a9c", "#c2457f", "#6b7a12")
CEILING_STYLE: dict[str, Any] = {"color": MUTED, "linestyle": "--", "linewidth": 1}
LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZabcdefghjkmnpqrstuvwxyz"  # without those that look like a bar or a ring
LETTER_GRID = (14, 9)  # cells across and up a panel, each large enough for a router's letter
SHOWN_PERIODS = 100
NAMED_SELLERS = 12


def router_colours(board: Leaderboard) -> dict[str, str]:
    """By name and not by rank, so that a router keeps its colour in each of a page's leaderboards."""
    others = sorted(row.name for row in board.standings if row.name not in board.baselines)
    return dict(zip(others, cycle(COLOURS))) | dict.fromkeys(board.baselines, AMBER)


def payoff_curve(board: Leaderboard) -> Plot:
    """V(σ), the ceiling, and each router at its measured σ and payoff."""
    return Plot([partial(_payoff_curve, board)], 3.8)


def _payoff_curve(board: Leaderboard, axes: Axes) -> None:
    market = board.market
    rows = board.standings
    sigma_lb = rows[0].sigma_lb
    reach = 1.25 * max(sigma_lb, *(row.sigma for row in rows))
    if board.solution:
        sigma_lb = market.sigma_lb
        best = board.solution.sigma_star
        reach = max(reach, 1.25 * best)
        sigmas = np.linspace(sigma_lb, reach, 1500)
        payoffs = np.ma.masked_equal(market.payoff(sigmas), 0)
        axes.plot(sigmas, payoffs, color=INK, linewidth=1.2, label=f"V(σ), in theory; σ* = {best:.3g}")
        if not board.task.signed and market.order_cap < reach:
            axes.axvspan(
                market.order_cap, reach, color=MUTED, alpha=0.12, lw=0, label="needs negative orders"
            )
    axes.axvline(sigma_lb, color=MUTED, linestyle=":", label=f"σ_LB = {sigma_lb:.3g}")
    axes.set(
        title=textwrap.fill(plot_text(board.title, 130), 34),
        xlim=(0, reach),
        xlabel="σ, sellers' forecast error",
        ylabel="Counted payoff per period" if board.counts_answers else "Payoff per period",
    )
    _routers(axes, board, [(row.sigma, row.counted_payoff) for row in rows])


def who_pays(board: Leaderboard) -> Plot:
    """Each router's payoff against sellers' profit, and the line on which their sum is an even split's."""
    return Plot([partial(_who_pays, board)])


def _who_pays(board: Leaderboard, axes: Axes) -> None:
    places = {row.name: profit_and_payoff(row) for row in board.standings}
    start = "uniform" if "uniform" in places else max(places, key=places.__getitem__)
    axes.axline(places[start], slope=-1, color=MUTED, ls=":", label=f"the same sum as {plot_text(start, 16)}")
    axes.set(xlabel="Sellers' profit per period", ylabel="The platform's payoff per period")
    axes.locator_params("x", nbins=4)
    _routers(axes, board, list(places.values()))


def profit_and_payoff(row: Standing) -> tuple[float, float]:
    """Sellers' profit and the platform's own payoff, in the pass that counts."""
    profit = fmean(result.evaluation.counted_profit for result in row.results)
    return profit, row.counted_payoff - row.results[0].evaluation.seller_weight * profit


def _routers(axes: Axes, board: Leaderboard, places: list[tuple[float, float]]) -> None:
    """The ceiling, and a ring for each router. One that is at its counted payoff has that interval.

    Routers often tie, so rings are open, and each has a line to a letter that stands clear of all others.
    """
    if board.ceiling is not None:
        axes.axhline(board.ceiling, **CEILING_STYLE, label=f"ceiling, {board.ceiling:,.2f}")
    colours = router_colours(board) | {row.name: RED for row in board.standings if not row.ranked}
    for row, letter, (place, payoff) in zip(board.standings, cycle(LETTERS), places):
        remark = "\n(not ranked)" if not row.ranked else "\n(uses tolerance)" if row.uses_tolerance else ""
        axes.errorbar(
            place,
            payoff,
            np.nan_to_num(row.counted_payoff_ci[1] - payoff, posinf=0) * (payoff == row.counted_payoff),
            fmt="o",
            markerfacecolor="none",
            elinewidth=0.8,
            color=colours[row.name],
            label=f"{letter}  {plot_text(row.name)}, {payoff:,.1f}{remark}",
        )
    axes.margins(0.12)
    axes.autoscale_view()
    cells = np.argwhere(np.ones(LETTER_GRID)) + 0.5
    distances = cdist(axes.transLimits.transform(places) * LETTER_GRID, cells)
    distances[:, distances.min(axis=0) < 0.9] += 100  # a letter there would cover a ring
    for router, cell in zip(*linear_sum_assignment(distances), strict=True):
        colour = colours[board.standings[router].name]
        axes.annotate(
            LETTERS[router % len(LETTERS)],
            places[router],
            tuple(cells[cell] / LETTER_GRID),
            textcoords="axes fraction",
            color=colour,
            weight="bold",
            ha="center",
            va="center",
            bbox={"boxstyle": "circle,pad=0", "color": "white", "alpha": 0.7},
            arrowprops={"arrowstyle": "-", "color": colour, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0},
        )


def learning_curves(board: Leaderboard) -> Plot:
    """A panel for each router that was trained in this market, with a line for each run, and its score.

    Algorithms differ in how they explore and in what a step is, so their curves share no axis of steps.
    """
    colours = router_colours(board)
    trained = [row for row in board.standings if any(result.curve for result in row.results)]
    return Plot([partial(_learning_curve, row, colours[row.name]) for row in trained], 2.6)


def _learning_curve(row: Standing, colour: str, axes: Axes) -> None:
    for result in row.results:
        axes.plot(*np.transpose(result.curve), color=colour, linewidth=1.1, marker=".", markersize=2)
    axes.axhline(row.counted_payoff, color=INK, linestyle="--", linewidth=1)
    axes.set(
        title=f"{plot_text(row.name, 20)}, scored {row.counted_payoff:,.1f}",
        xlabel="Training steps",
        ylabel="Payoff while training",
    )
    axes.locator_params("x", nbins=4)
    axes.xaxis.set_major_formatter(EngFormatter())


def seller_panels(result: Evaluation, scenario: Scenario) -> Plot:
    """Each seller's share, σ and profit under one router, and who got which orders."""
    tolerance = scenario.audit.tolerance
    panels = [
        partial(_gaps, "Gap from a fair share, %", result.share_gap, tolerance),
        partial(_gaps, "Gap from the mean σ, %", result.sigma_gap, tolerance),
        partial(_profits, result),
        partial(_orders, result, scenario),
    ]
    return Plot(panels, 2.7)


def _seller_axis(axes: Axes, title: str, count: int) -> Any:
    """Put sellers along the bottom, and return their numbers."""
    axes.set(title=title, xlabel="Seller", xlim=(0.4, count + 0.6))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return np.arange(1, count + 1)


def _gaps(title: str, gaps: Intervals, tolerance: float, axes: Axes) -> None:
    numbers = _seller_axis(axes, title, len(gaps.estimate))
    axes.axhspan(-100 * tolerance, 100 * tolerance, color=GREEN, alpha=0.13, linewidth=0)
    axes.vlines(numbers, 100 * gaps.low, 100 * gaps.high, BLUE, linewidth=1.2)
    axes.plot(numbers, 100 * gaps.estimate, ".", color=BLUE)


def _profits(result: Evaluation, axes: Axes) -> None:
    numbers = _seller_axis(axes, "Profit per period, by usual mode", len(result.fbp))
    width = min(24, 160 / len(numbers))
    for name, colour, chosen in (("FBP", BLUE, result.fbp >= 0.5), ("FBM", AMBER, result.fbp < 0.5)):
        axes.vlines(numbers[chosen], 0, result.seller_profit[chosen], colour, linewidth=width)
        axes.plot([], "s", color=colour, label=name)
    axes.margins(y=0.2)
    axes.legend(loc="upper center", ncols=2, borderpad=0, borderaxespad=0.2)


def _orders(result: Evaluation, scenario: Scenario, axes: Axes) -> None:
    shown = result.allocation[-SHOWN_PERIODS:].T
    end, n_sellers = result.allocation.shape
    most = max(np.abs(shown).max(), 1.0)
    negative = shown.min() < 0
    image = axes.imshow(
        shown,
        "RdBu" if negative else "Blues",
        aspect="auto",
        interpolation="nearest",
        vmin=-most if negative else 0,
        vmax=most,
        extent=(end - shown.shape[1] + 0.5, end + 0.5, n_sellers + 0.5, 0.5),
    )
    axes.figure.colorbar(image, pad=0.02)
    axes.set(title="Orders in the first episode", xlabel="Period", ylabel="Seller")
    axes.locator_params("x", nbins=3)
    axes.grid(False)
    if n_sellers <= NAMED_SELLERS:
        axes.set_yticks(range(1, n_sellers + 1), [plot_text(name, 12) for name in scenario.seller_names])
