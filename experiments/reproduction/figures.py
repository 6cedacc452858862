"""The paper's data figures, for its ten-seller example and its first example."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alloc_env import theory
from alloc_env.support.arrays import Floats
from alloc_env.theory.newsvendor import FBM, FBP
from experiments.reports.page import AMBER, BLUE, GRID, INK, MUTED, figure_bytes, plot_style
from experiments.reproduction.claims import Estimate
from experiments.reproduction.paper import EXAMPLE_1, PAST
from experiments.reproduction.simulated import WARM_UP, Measured, Runs

FIGURE_FILES = ("cost-plane.png", "adopters.png", "safety-stock.png", "payoff.png", "sample-paths.png")
SHOWN_PERIODS = 50


def figure_files(runs: Runs) -> dict[str, bytes]:
    """The contents of `FIGURE_FILES`."""
    market = theory.Market("paper")
    with plot_style():
        figures = {
            "cost-plane": cost_plane(market),
            "adopters": against_sigma(
                market,
                runs,
                "Sellers who pick FBP",
                lambda sigmas: market.adopters(sigmas).sum(axis=1),
                lambda run: run.fbp.sum(axis=1),
            ),
            "safety-stock": against_sigma(
                market,
                runs,
                "Safety stock under FBP",
                lambda sigmas: (market.safety_stocks(sigmas) * market.adopters(sigmas)).sum(axis=1),
                lambda run: (run.safety_stock * run.fbp).sum(axis=1),
            ),
            "payoff": against_sigma(
                market, runs, "Platform payoff V(σ)", market.payoff, lambda run: run.payoff
            ),
            "sample-paths": sample_paths(runs),
        }
    return {f"{name}.png": figure_bytes(figure) for name, figure in figures.items()}


def cost_plane(market: theory.Market) -> Figure:
    """Sellers in the (ΔK, ΔF) plane. Those on or above the line ΔF = (N·σ/μ)·ΔK pick FBP."""
    figure = Figure(figsize=(7, 4.6))
    axes, sigma_star = figure.subplots(), theory.solve(market.scenario).sigma_star
    extra = market.cost[:, FBP] - market.cost[:, FBM]
    saving = market.fulfillment[:, FBM] - market.fulfillment[:, FBP]
    span = np.array([0, 1.1 * extra.max()])
    line = span * market.scenario.n_sellers / market.scenario.demand.mean
    axes.fill_between(
        span, line * market.sigma_lb, line * market.sigma_ub, color=GRID, alpha=0.6, linewidth=0
    )
    for name, sigma, style in (
        ("σ_UB", market.sigma_ub, ":"),
        ("σ*", sigma_star, "--"),
        ("σ_LB", market.sigma_lb, "-"),
    ):
        axes.plot(span, line * sigma, style, color=INK, linewidth=1, label=f"{name} = {sigma:.2f}")
    adopts = market.adopters(sigma_star)
    for chosen, colour, marker, mode in ((adopts, BLUE, "o", "FBP"), (~adopts, AMBER, "s", "FBM")):
        axes.plot(extra[chosen], saving[chosen], marker, color=colour, label=f"{mode} at σ*")
    for name, point in zip(market.scenario.seller_names, zip(extra, saving, strict=True), strict=True):
        axes.annotate(name, point, xytext=(6, -3), textcoords="offset points")
    axes.set(xlim=span, ylim=(0, 1.08 * saving.max()), title="Sellers on or above the line for σ pick FBP")
    axes.set(xlabel="ΔK, the extra inventory cost of FBP", ylabel="ΔF, the saving on fulfillment")
    axes.legend(loc="center right")
    return figure


def against_sigma(
    market: theory.Market,
    runs: Runs,
    title: str,
    computed: Callable[[Floats], Floats],
    simulated: Callable[[Measured], Floats],
) -> Figure:
    """A quantity that is linear between breakpoints, and its simulated value at σ_LB and at each of them."""
    figure = Figure(figsize=(7, 4.2))
    axes, points = figure.subplots(), np.append(market.sigma_lb, np.sort(market.breakpoints))
    for number, (start, end) in enumerate(pairwise([*points, market.sigma_ub])):
        ends = np.array([start * PAST, end])
        axes.plot(ends, computed(ends), color=BLUE, linewidth=2, label=None if number else "Computed")
        axes.plot([start, start], computed(np.array([start, start * PAST])), ":", color=BLUE, linewidth=1)
    means, margins = np.transpose([Estimate.of(simulated(runs.informed(market.scenario, s))) for s in points])
    axes.errorbar(points, means, margins, fmt="o", color=AMBER, markersize=4, label="Simulated")
    _mark_sigmas(axes, market)
    axes.set(xlabel="σ, each seller's root MSFE", xlim=(0, 1.04 * market.sigma_ub), title=title)
    axes.legend(loc="upper right", bbox_to_anchor=(0.94, 1))
    return figure


def _mark_sigmas(axes: Axes, market: theory.Market) -> None:
    marks = {
        "σ_LB": market.sigma_lb,
        "order cap": market.order_cap,
        "σ*": theory.solve(market.scenario).sigma_star,
        "σ_UB": market.sigma_ub,
    }
    for sigma in marks.values():
        axes.axvline(sigma, color=MUTED, linewidth=0.7, linestyle="--", zorder=1)
    axes.secondary_xaxis("top").set_xticks(list(marks.values()), list(marks))


def sample_paths(runs: Runs) -> Figure:
    """Example 1: equal MSFE with unequal variance on the left, and the reverse on the right."""
    figure = Figure(figsize=(9, 4.6))
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, colour, (name, (coefficients, _, _)) in zip(
        grid.T.flat, [BLUE, AMBER] * 2, EXAMPLE_1.items(), strict=True
    ):
        stream = theory.Filter(coefficients)
        axes.plot(runs.paths(stream)[0, WARM_UP : WARM_UP + SHOWN_PERIODS], ".-", color=colour, linewidth=1)
        axes.set_title(f"{name}: variance {stream.variance():.5g}, MSFE {stream.root_msfe() ** 2:.4g}")
    figure.supxlabel("Period", color=MUTED, fontsize="medium")
    figure.supylabel("Allocation less its mean", color=MUTED, fontsize="medium")
    return figure
