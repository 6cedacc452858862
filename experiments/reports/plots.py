"""The figures of a leaderboard, and of `vary`. Make them inside `plot_style`."""

import math
from itertools import count, cycle
from operator import itemgetter
from statistics import fmean
from typing import Any

import numpy as np
from boltons.iterutils import bucketize
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from alloc_env.scenarios.scenario import Scenario
from experiments.reports.page import AMBER, BLUE, GREEN, INK, MUTED, RED, plot_text
from experiments.scoring.judge.evaluation import Evaluation
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import Standing
from experiments.scoring.tuning.tuner import BASELINES
from experiments.scoring.varying import Varied, shown

COLOURS = (BLUE, GREEN, "#7b4bb7", "#0e8a9c", "#c2457f", "#6b7a12")
BASELINE_MARKERS = dict(zip(BASELINES, "sv^DPhp*", strict=True))
CEILING_STYLE: dict[str, Any] = {"color": MUTED, "linestyle": "--", "linewidth": 1}
SHOWN_PERIODS = 100
NAMED_SELLERS = 20
PANELS = {
    "counted_payoff": "The platform's payoff a period",
    "seller_profit": "Sellers' profit a period",
    "answered_payoff": "Payoff once sellers have answered",
}
WEIGHTED_PANELS = {
    "counted_payoff": "Payoff with sellers' weighted profit",
    "platform_payoff": "The platform's own payoff a period",
    "seller_profit": PANELS["seller_profit"],
}


def router_colours(board: Leaderboard) -> dict[str, str]:
    """By name and not by rank, so that a router keeps its colour in each of a page's leaderboards."""
    others = sorted(row.name for row in board.standings if row.name not in board.baselines)
    return dict(zip(others, cycle(COLOURS))) | dict.fromkeys(board.baselines, AMBER)


def payoff_curve(board: Leaderboard) -> Figure:
    """V(σ), the ceiling, and each router at its measured σ and payoff."""
    figure = Figure(figsize=(8.6, 4.6))
    axes = figure.subplots()
    market = board.market
    solution = board.solution
    rows = board.standings
    reach = 1.25 * max(market.sigma_lb, solution.sigma_star if solution else 0, *(row.sigma for row in rows))
    marks = {"σ_LB": rows[0].sigma_lb}
    if solution:
        marks = {"σ_LB": market.sigma_lb, "σ*": solution.sigma_star}
        sigmas = np.linspace(market.sigma_lb, reach, 1500)
        payoffs = np.ma.masked_equal(market.payoff(sigmas), 0)
        axes.plot(sigmas, payoffs, color=INK, linewidth=1.2, label="V(σ), in theory")
        if not board.task.signed and market.order_cap < reach:
            axes.axvspan(
                market.order_cap, reach, color=MUTED, alpha=0.09, lw=0, label="needs negative orders"
            )
    axes.secondary_xaxis("top").set_xticks(list(marks.values()), list(marks))
    _routers(axes, board, [(row.sigma, row.counted_payoff) for row in rows])
    axes.set(
        xlim=(0, reach),
        xlabel="σ, the root mean squared error in forecasting a seller's orders",
        ylabel="Counted payoff a period" if board.counts_answers else "Payoff a period",
    )
    axes.set_title(plot_text(board.title, 80))
    figure.legend(loc="outside right center")
    return figure


def who_pays(board: Leaderboard) -> Figure:
    """Each router's payoff against sellers' profit, and the line on which their sum is an even split's."""
    rows = board.standings
    figure = Figure(figsize=(8.6, 4.0))
    axes = figure.subplots()
    _routers(axes, board, list(map(profit_and_payoff, rows)))
    start = next((row for row in rows if row.name == "uniform"), max(rows, key=lambda row: row.seller_profit))
    label = f" the same sum as {plot_text(start.name, 16)}"
    axes.axline(profit_and_payoff(start), slope=-1, color=MUTED, ls=":", label=label)
    axes.set(xlabel="Sellers' profit a period, together", ylabel="The platform's payoff a period")
    axes.margins(0.1)
    figure.legend(loc="outside right center")
    return figure


def profit_and_payoff(row: Standing) -> tuple[float, float]:
    """Sellers' profit and the platform's own payoff, in the pass that counts."""
    profit = fmean(result.evaluation.counted_profit for result in row.results)
    return profit, row.counted_payoff - row.results[0].evaluation.seller_weight * profit


def _routers(axes: Axes, board: Leaderboard, places: list[tuple[float, float]]) -> None:
    """The ceiling, and each router at its place. One that is at its counted payoff has that interval."""
    if board.ceiling is not None:
        axes.axhline(board.ceiling, **CEILING_STYLE, label=f" ceiling, {board.ceiling:,.2f}")
    colours = router_colours(board)
    for row, (place, payoff) in zip(board.standings, places, strict=True):
        baseline = row.name in board.baselines
        axes.errorbar(
            place,
            payoff,
            np.nan_to_num(row.counted_payoff_ci[1] - payoff, posinf=0) * (payoff == row.counted_payoff),
            fmt=_marker(board, row.name) if row.ranked else "X",
            color=colours[row.name] if row.ranked else RED,
            markersize=7 if baseline else 11,
            markeredgecolor="white",
            markeredgewidth=0.6,
            zorder=4 if baseline else 3,  # a router that matches a baseline must not hide it
            label=f" {plot_text(row.name, 28)}, {payoff:,.1f}{_remark(row)}",
        )


def _marker(board: Leaderboard, name: str) -> str:
    return BASELINE_MARKERS[name] if name in board.baselines else "o"


def _remark(row: Standing) -> str:
    return " (not ranked)" if not row.ranked else " (uses tolerance)" if row.uses_tolerance else ""


def learning_curves(board: Leaderboard) -> Figure:
    """A panel for each router that was trained in this market, with a line for each run, and its score.

    Learners differ in how they explore and in what a step is, so their curves share no axis of steps.
    """
    rows = [row for row in board.standings if any(result.curve for result in row.results)]
    across = min(len(rows), 3)
    down = math.ceil(len(rows) / across)
    figure = Figure(figsize=(8.6, 0.6 + 2.4 * down))
    colours = router_colours(board)
    for number, row in enumerate(rows, start=1):
        axes = figure.add_subplot(down, across, number)
        for curve in filter(None, (result.curve for result in row.results)):
            axes.plot(*zip(*curve, strict=True), color=colours[row.name], linewidth=1.1, marker=".", ms=2)
        axes.axhline(row.counted_payoff, color=INK, linestyle="--", linewidth=1)
        axes.set(
            title=f"{plot_text(row.name, 20)}, scored {row.counted_payoff:,.1f}", xlabel="Training steps"
        )
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.xaxis.set_major_formatter(EngFormatter())
    figure.supylabel("Payoff while training", color=MUTED, fontsize="medium")
    return figure


def seller_panels(result: Evaluation, scenario: Scenario) -> Figure:
    """Each seller's share, σ and profit under one router, and who got which orders."""
    figure = Figure(figsize=(9.4, 5.6))
    share, sigma, profit, orders = figure.subplot_mosaic("ABC;DDD").values()
    numbers = np.arange(1, scenario.n_sellers + 1)
    band = 100 * scenario.audit.tolerance
    for axes, gaps in ((share, result.share_gap), (sigma, result.sigma_gap)):
        axes.axhspan(-band, band, color=GREEN, alpha=0.13, linewidth=0)
        axes.vlines(numbers, 100 * gaps.low, 100 * gaps.high, BLUE, linewidth=1.2)
        axes.plot(numbers, 100 * gaps.estimate, "o", color=BLUE, markersize=3.5)
    share.set_title("Gap from a fair share, %")
    sigma.set_title("Gap from the mean σ, %")
    for name, colour, chosen in (("FBP", BLUE, result.fbp >= 0.5), ("FBM", AMBER, result.fbp < 0.5)):
        if chosen.any():
            width = min(24, 120 / len(numbers))
            profit.vlines(numbers[chosen], 0, result.seller_profit[chosen], colour, lw=width, label=name)
    profit.set_title("Profit a period, by usual mode")
    profit.margins(y=0.2)
    profit.legend(loc="upper center", ncols=2, borderpad=0, borderaxespad=0.2, handlelength=1)
    for axes in (share, sigma, profit):
        axes.set(xlabel="Seller", xlim=(0.4, len(numbers) + 0.6))
        axes.xaxis.set_major_locator(MaxNLocator(11, integer=True))
    _orders(orders, result, scenario)
    return figure


def _orders(axes: Axes, result: Evaluation, scenario: Scenario) -> None:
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
    axes.figure.colorbar(image, ax=axes, label="Orders", pad=0.01)
    axes.set(title="Who got the orders, at the end of the first episode", xlabel="Period", ylabel="Seller")
    axes.grid(False)
    if n_sellers <= NAMED_SELLERS:
        axes.set_yticks(range(1, n_sellers + 1), [plot_text(name, 16) for name in scenario.seller_names])


def varied_figure(varied: Varied) -> Figure:
    """A line for each router, with 95 % intervals. Values that are not distinct numbers are evenly spaced."""
    values = [point.settings[varied.keys[0]] for point in varied.points]
    numeric = all(type(value) in (int, float) for value in values) and len(set(values)) == len(values)
    places, points = zip(
        *sorted(zip(values if numeric else count(), varied.points, strict=False)), strict=True
    )
    rows = [row | {"place": places[k]} for k, point in enumerate(points) for row in point.routers()]
    routers = bucketize(rows, itemgetter("name"))
    ticks = ["\n".join(plot_text(shown(v), 16) for v in point.settings.values()) for point in points]
    titles = WEIGHTED_PANELS if varied.weighs_profit else PANELS
    panels = [key for key in titles if all(row[key] is not None for row in rows)]
    figure = Figure(figsize=(2.2 + 3.7 * len(panels), 4.4))
    for axes, key in zip(figure.subplots(1, len(panels)), panels, strict=True):
        for name, colour in zip(routers, cycle((*COLOURS, AMBER, INK, MUTED))):
            _line(axes, key, routers[name], colour, _marker(points[0].board, name))
        axes.set(title=titles[key], xlabel="\n".join(map(plot_text, varied.keys)))
        if len(points) <= 8 or not numeric:
            axes.set_xticks(places, ticks)
    first = figure.axes[0]
    ceilings = [point.board.ceiling for point in points]
    if any(ceilings):
        first.plot(places, ceilings, **CEILING_STYLE, marker="_", label=" ceiling")  # one alone makes no line
    if any(point.carried_over for point in points):
        first.plot([], "o", color=MUTED, mfc="white", label=" carried over")
    if not all(row["rank"] for row in rows):
        first.plot([], "X", color=RED, label=" not ranked")
    figure.legend(*first.get_legend_handles_labels(), loc="outside right center")
    return figure


def _line(axes: Axes, key: str, rows: list[dict[str, Any]], colour: str, marker: str) -> None:
    """One router's line. Its marker is for the legend: each point gets its own."""
    places = [row["place"] for row in rows]
    label = f" {plot_text(rows[0]['name'], 28)}"
    axes.plot(
        places, [row[key] for row in rows], color=colour, lw=1.1, marker=marker, markevery=[], label=label
    )
    for row in rows:
        interval = row.get(f"{key}_ci")
        axes.errorbar(
            row["place"],
            row[key],
            interval and np.nan_to_num(interval[1] - row[key], posinf=0),
            fmt=marker if row["rank"] else "X",
            color=colour if row["rank"] else RED,
            markerfacecolor="white" if row["carried_over"] else None,
            markersize=6,
            capsize=2,
        )
