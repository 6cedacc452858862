"""The HTML report of an audited order log."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from alloc_env.audit.verdicts import Intervals, standing
from experiments.logs.seller_audit import LogAudit
from experiments.phrases import amount, plural
from experiments.reports.audit_words import (
    STAYS_SHOWN,
    bound_sentence,
    in_words,
    percent,
    rule_sentence,
    seller_rows,
    verdict_sentences,
)
from experiments.reports.page import (
    GREEN,
    MUTED,
    VERDICT_COLOURS,
    Figures,
    Plot,
    plot_text,
    render_page,
)

MAX_PLOTTED = 30  # sellers
TIME_BINS = 60


def audit_page(audit: LogAudit, figures: Figures) -> str:
    """One self-contained page: the verdict, each seller's figures, two plots and what was read."""
    return render_page(
        "audit.html",
        audit=audit,
        sentences=verdict_sentences(audit),
        bound=bound_sentence(audit),
        rows=seller_rows(audit),
        rule=rule_sentence(audit.settings, audit.shares is not None),
        stays=STAYS_SHOWN,
        amount=amount,
        percent=percent,
        plotted=len(_plotted(audit)),
        gaps=figures.embed(plot_gaps(audit), "Each seller's gaps, with intervals", "gaps"),
        timeline=figures.embed(plot_timeline(audit), "Each seller's share of the units over time", "shares"),
    )


def _plotted(audit: LogAudit) -> dict[int, str]:
    """The places and labels of the sellers with the widest gaps, from the largest share to the smallest."""
    report = audit.report
    widest = np.abs([gap.estimate for gap in report.gaps.values()]).max(axis=0)
    chosen = np.argsort(-widest, kind="stable")[:MAX_PLOTTED]
    places = sorted(chosen, key=lambda i: -report.share.estimate[i])
    return {i: plot_text(audit.counts.columns[i], 20) for i in places}


def plot_gaps(audit: LogAudit) -> Plot:
    """A panel for each test, with room for the usual interval. A far wider one runs off it."""
    shown = _plotted(audit)
    return Plot([partial(_gaps, audit, shown, test) for test in audit.report.gaps], 1.1 + 0.25 * len(shown))


def _gaps(audit: LogAudit, shown: dict[int, str], test: str, axes: Axes) -> None:
    tolerance = audit.settings.tolerance
    rows = range(len(shown))
    gaps = Intervals(*np.take(audit.report.gaps[test], list(shown), axis=1))
    colours = [VERDICT_COLOURS[verdict] for verdict in standing(gaps, tolerance)]
    room = tolerance + min(np.median(gaps.high - gaps.low), 1.0)
    axes.axvspan(-tolerance, tolerance, color=GREEN, alpha=0.13, linewidth=0)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.hlines(rows, gaps.low, gaps.high, colors=colours, linewidth=2)
    axes.scatter(gaps.estimate, rows, color=colours, zorder=3)
    axes.locator_params("x", nbins=4)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlim(gaps.estimate.min(initial=0) - room, gaps.estimate.max(initial=0) + room)
    axes.set(title=f"Gap in {in_words([test])}", ylim=(len(shown) - 0.4, -0.6))
    axes.set_yticks(rows, shown.values())


def plot_timeline(audit: LogAudit) -> Plot:
    """Each seller's share of the units over time, as a multiple of the share that it is owed."""
    shown = _plotted(audit)
    return Plot([partial(_timeline, audit, shown)], 2 + 0.25 * len(shown))


def _timeline(audit: LogAudit, shown: dict[int, str], axes: Axes) -> None:
    counts = audit.counts
    stride = math.ceil(len(counts) / TIME_BINS)
    if audit.period == "day" and stride > 3:
        stride = 7 * math.ceil(stride / 7)
    stretches = np.arange(len(counts)) // stride
    middles = counts.index.to_series().groupby(stretches).mean()
    units = counts.groupby(stretches).sum().to_numpy().T
    owed = np.outer(audit.owed, units.sum(axis=0))
    ratios = units / np.where(owed > 0, owed, np.nan)
    rows = range(len(shown))
    mesh = axes.pcolormesh(middles, rows, ratios[list(shown)], cmap="PuOr_r", vmin=0, vmax=2, rasterized=True)
    axes.set_title(f"Share per {audit.period if stride == 1 else plural(stride, audit.period)}")
    axes.set_yticks(rows, shown.values())
    axes.tick_params("x", rotation=90)
    axes.invert_yaxis()
    axes.grid(False)
    scale = axes.figure.colorbar(mesh, location="bottom", pad=0.02, extend="max")
    scale.set_ticks([0, 1, 2], labels=["none", "equal" if audit.shares is None else "agreed", "double"])
