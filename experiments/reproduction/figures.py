"""The paper's data figures, for its ten-seller example and its first example."""

from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

from alloc_env import theory
from alloc_env.theory.newsvendor import FBM, FBP
from experiments.reports.page import AMBER, BLUE, GRID, INK, MUTED, FigureKind, figure_bytes, plot_style
from experiments.reproduction.paper import (
    EXAMPLE_1,
    MARKET,
    PAPER,
    PAST,
    SIGMA_STAR,
    computed_outcomes,
    simulated_outcomes,
)
from experiments.reproduction.simulated import WARM_UP, Runs

FIGURES = ("cost-plane", "adopters", "safety-stock", "payoff", "sample-paths")
SHOWN_PERIODS = 50
MARKS = {"σ_LB": MARKET.sigma_lb, "order cap": MARKET.order_cap, "σ*": SIGMA_STAR, "σ_UB": MARKET.sigma_ub}


def figure_files(runs: Runs, kind: FigureKind) -> list[bytes]:
    """The contents of a file for each of `FIGURES`."""
    with plot_style():
        figures = (
            cost_plane(),
            against_sigma(runs, "FBP adopters", "Sellers who pick FBP"),
            against_sigma(runs, "FBP safety stock", "Safety stock under FBP"),
            against_sigma(runs, "platform payoff", "Platform payoff V(σ)"),
            sample_paths(runs),
        )
    return [figure_bytes(figure, kind) for figure in figures]


def cost_plane() -> Figure:
    """Sellers in the (ΔK, ΔF) plane. Those on or above the line ΔF = (N·σ/μ)·ΔK pick FBP."""
    figure = Figure(figsize=(7, 4.6))
    axes = figure.subplots()
    extra = MARKET.cost[:, FBP] - MARKET.cost[:, FBM]
    saving = MARKET.fulfillment[:, FBM] - MARKET.fulfillment[:, FBP]
    span = np.array([0, 1.1 * extra.max()])
    line = span * PAPER.n_sellers / PAPER.demand.mean
    axes.fill_between(
        span, line * MARKET.sigma_lb, line * MARKET.sigma_ub, color=GRID, alpha=0.6, linewidth=0
    )
    for name, style in {"σ_UB": ":", "σ*": "--", "σ_LB": "-"}.items():
        axes.plot(
            span, line * MARKS[name], style, color=INK, linewidth=1, label=f"{name} = {MARKS[name]:.2f}"
        )
    adopts = MARKET.adopters(SIGMA_STAR)
    for chosen, colour, marker, mode in ((adopts, BLUE, "o", "FBP"), (~adopts, AMBER, "s", "FBM")):
        axes.plot(extra[chosen], saving[chosen], marker, color=colour, label=f"{mode} at σ*")
    for n, name in enumerate(PAPER.seller_names):
        axes.annotate(name, (extra[n], saving[n]), xytext=(6, -3), textcoords="offset points")
    axes.set(
        xlim=span,
        ylim=(0, 1.08 * saving.max()),
        title="Sellers on or above the line for σ pick FBP",
        xlabel="ΔK, the extra inventory cost of FBP",
        ylabel="ΔF, the saving on fulfillment",
    )
    axes.legend(loc="center right")
    return figure


def against_sigma(runs: Runs, quantity: str, title: str) -> Figure:
    """A quantity that is linear between breakpoints, and its simulated value at σ_LB and at each of them."""
    figure = Figure(figsize=(7, 4.2))
    axes = figure.subplots()
    points = [MARKET.sigma_lb, *sorted(MARKET.breakpoints)]
    for start, end in pairwise([*points, MARKET.sigma_ub]):
        at, past, last = (computed_outcomes(sigma)[quantity] for sigma in (start, start * PAST, end))
        (line,) = axes.plot([start, end], [past, last], color=BLUE, linewidth=2)
        axes.plot([start, start], [at, past], ":", color=BLUE, linewidth=1)
    line.set_label("Computed")
    means, margins = np.transpose([simulated_outcomes(sigma, runs)[quantity] for sigma in points])
    axes.errorbar(points, means, margins, fmt="o", color=AMBER, markersize=4, label="Simulated")
    for sigma in MARKS.values():
        axes.axvline(sigma, color=MUTED, linewidth=0.7, linestyle="--", zorder=1)
    axes.secondary_xaxis("top").set_xticks(list(MARKS.values()), list(MARKS))
    axes.set(xlabel="σ, each seller's root MSFE", xlim=(0, 1.04 * MARKET.sigma_ub), title=title)
    axes.legend(loc="upper right", bbox_to_anchor=(0.94, 1))
    return figure


def sample_paths(runs: Runs) -> Figure:
    """Example 1: equal MSFE with unequal variance on the left, and the reverse on the right."""
    figure = Figure(figsize=(9, 4.6))
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, colour, (name, (coefficients, _, _)) in zip(
        grid.T.flat, [BLUE, AMBER] * 2, EXAMPLE_1.items(), strict=True
    ):
        stream = theory.Filter(coefficients)
        axes.plot(
            runs.paths(coefficients)[0, WARM_UP : WARM_UP + SHOWN_PERIODS], ".-", color=colour, linewidth=1
        )
        axes.set_title(f"{name}: variance {stream.variance():.5g}, MSFE {stream.root_msfe() ** 2:.4g}")
    figure.supxlabel("Period", color=MUTED, fontsize="medium")
    figure.supylabel("Allocation less its mean", color=MUTED, fontsize="medium")
    return figure
