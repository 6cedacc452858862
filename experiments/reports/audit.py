"""The HTML report of an audited order log."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from alloc_env.audit.verdicts import Intervals, standing
from experiments.logs.seller_audit import LogAudit
from experiments.phrases import amount
from experiments.reports.audit_words import (
    STAYS_SHOWN,
    bound_sentence,
    percent,
    rule_sentence,
    seller_rows,
    verdict_sentences,
)
from experiments.reports.page import (
    GREEN,
    MUTED,
    VERDICT_COLOURS,
    embed_figure,
    plot_style,
    plot_text,
    render_page,
)

MAX_PLOTTED = 30  # sellers
TIME_BINS = 60


def audit_page(audit: LogAudit) -> str:
    """One self-contained page: the verdict, each seller's figures, two plots and what was read."""
    return render_page(
        "audit.html",
        title="Neutrality audit",
        audit=audit,
        sentences=verdict_sentences(audit),
        bound=bound_sentence(audit),
        rows=seller_rows(audit),
        rule=rule_sentence(audit.settings, audit.shares is not None),
        stays=STAYS_SHOWN,
        amount=amount,
        percent=percent,
        plotted=len(_plotted(audit)),
        gaps=embed_figure(plot_gaps(audit), "Each seller's gaps, with intervals"),
        timeline=embed_figure(plot_timeline(audit), "Each seller's share of the units over time"),
    )


def _plotted(audit: LogAudit) -> list[int]:
    """The sellers with the widest gaps, from the largest share to the smallest."""
    report = audit.report
    widest = np.abs([gap.estimate for gap in report.gaps.values()]).max(axis=0)
    chosen = np.argsort(-widest, kind="stable")[:MAX_PLOTTED].tolist()
    return sorted(chosen, key=lambda i: (-report.share.estimate[i], i))


def _labels(audit: LogAudit) -> list[str]:
    return [plot_text(audit.counts.columns[i], 28) for i in _plotted(audit)]


def _limits(gap: Intervals, tolerance: float) -> tuple[float, float]:
    """Room for every estimate and the usual interval. A far wider one runs off the plot."""
    reach = np.maximum(gap.high - gap.estimate, gap.estimate - gap.low)
    reach = np.minimum(reach, min(max(3 * np.median(reach), 2 * tolerance), 1.0))
    low, high = min((gap.estimate - reach).min(), -tolerance), max((gap.estimate + reach).max(), tolerance)
    return low - 0.05 * (high - low), high + 0.05 * (high - low)


def plot_gaps(audit: LogAudit) -> Figure:
    report = audit.report
    shown = _plotted(audit)
    with plot_style():
        lines = (len(report.gaps) + 1) // 2
        figure = Figure(figsize=(10, lines * (1.1 + 0.3 * len(shown))))
        panels = figure.subplots(lines, 2, sharey=True).ravel()
        for spare in panels[len(report.gaps) :]:
            spare.remove()
        titles = ["Share, against an equal share", "Forecast error σ, against the sellers' mean"]
        if audit.shares is not None:
            titles = ["Share, against the agreed share", "Forecast error σ, beyond what the share explains"]
        titles += [f"{test.capitalize()}, against the average seller's" for test in report.stricter_gaps]
        for axes, gap, title in zip(panels, report.gaps.values(), titles, strict=False):
            verdicts = standing(gap, report.tolerance)
            colours = [VERDICT_COLOURS[verdicts[i]] for i in shown]
            rows = np.arange(len(shown))
            axes.axvspan(-report.tolerance, report.tolerance, color=GREEN, alpha=0.13, linewidth=0)
            axes.axvline(0, color=MUTED, linewidth=0.8)
            axes.hlines(rows, gap.low[shown], gap.high[shown], colors=colours, linewidth=2)
            axes.scatter(gap.estimate[shown], rows, color=colours, zorder=3)
            axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
            axes.xaxis.set_major_formatter(lambda gap, _: percent(round(gap, 9) + 0).replace("-", "−"))
            limits = _limits(Intervals(*(part[shown] for part in gap)), report.tolerance)
            axes.set(title=title, xlim=limits, ylim=(len(shown) - 0.4, -0.6))
        panels[0].set_yticks(range(len(shown)), _labels(audit))
    return figure


def plot_timeline(audit: LogAudit) -> Figure:
    counts = audit.counts
    shown = _plotted(audit)
    stride = -(-len(counts) // TIME_BINS)
    stride = 7 * -(-stride // 7) if audit.period == "day" and stride > 3 else stride
    starts = np.arange(0, len(counts), stride)
    sums = np.add.reduceat(counts.to_numpy(), starts)
    shares = 1 / counts.shape[1] if audit.shares is None else audit.shares.to_numpy()[shown]
    owed = sums.sum(axis=1, keepdims=True) * shares
    gaps = sums[:, shown] / np.where(owed > 0, owed, np.nan) - 1
    labels = counts.index.to_numpy()
    edges = np.append(labels[starts], labels[-1] + (labels[-1] - labels[-2]))
    with plot_style():
        figure = Figure(figsize=(10, 1.3 + 0.3 * len(shown)))
        axes = figure.subplots()
        mesh = axes.pcolormesh(
            edges, np.arange(len(shown) + 1), gaps.T, cmap="PuOr_r", vmin=-1, vmax=1, rasterized=True
        )
        axes.set_yticks(np.arange(len(shown)) + 0.5, _labels(audit))
        axes.invert_yaxis()
        axes.grid(False)
        axes.set_title(
            "Share in each " + (audit.period if stride == 1 else f"stretch of {stride:,} {audit.period}s")
        )
        scale = figure.colorbar(mesh, aspect=6 + len(shown), pad=0.015, extend="max")
        scale.set_ticks([-1, 0, 1], labels=["none", "equal" if audit.shares is None else "agreed", "double"])
    return figure
