"""The plot of `vary`."""

from functools import partial
from itertools import cycle
from operator import itemgetter
from typing import Any

import numpy as np
from boltons.iterutils import bucketize
from matplotlib.axes import Axes

from alloc_env.support.arrays import Floats
from experiments.reports.page import AMBER, INK, MUTED, RED, Plot, plot_text
from experiments.reports.plots import CEILING_STYLE, COLOURS
from experiments.scoring.varying import Varied, shown

PANELS = {
    "counted_payoff": "The platform's payoff per period",
    "seller_profit": "Sellers' profit per period",
    "answered_payoff": "Payoff against the best response",
}
WEIGHTED_PANELS = {
    "counted_payoff": "Payoff with weighted profit",
    "platform_payoff": "The platform's own payoff",
    "seller_profit": "Sellers' profit per period",
}
MARKERS = "osv^DPhp"

Row = dict[str, Any]  # a router's figures at one value, and that value's `place` on the axis


def varied_plot(varied: Varied) -> Plot:
    """A line for each router, with 95 % intervals. Routers' markers at one value stand side by side."""
    places = _places([point.settings[varied.keys[0]] for point in varied.points])
    rows = [row | {"place": places[k]} for k in places.argsort() for row in varied.points[k].routers()]
    titles = WEIGHTED_PANELS if varied.weighs_profit else PANELS
    keys = [key for key in titles if all(row[key] is not None for row in rows)]
    return Plot([partial(_panel, varied, places, rows, key, titles[key]) for key in keys], 3.8)


def _places(values: list[Any]) -> Floats:
    """From 0 to 1: to scale if the values are numbers that do not crowd, and otherwise evenly spaced."""
    if values[1:] and all(type(value) in (int, float) for value in values):
        span = np.ptp(values)
        if np.diff(sorted(values)).min() > span / (3 * len(values)):
            return np.asarray((np.array(values) - min(values)) / span)
    return np.linspace(0, 1, len(values))


def _panel(varied: Varied, places: Floats, rows: list[Row], key: str, title: str, axes: Axes) -> None:
    routers = bucketize(rows, itemgetter("name"))
    step = min(0.7 * np.diff(sorted(places)).min(initial=1) / len(routers), 0.035)  # between two markers
    styles = zip(cycle((*COLOURS, AMBER, INK, MUTED)), cycle(MARKERS))
    for k, (own, style) in enumerate(zip(routers.values(), styles, strict=False)):
        _line(axes, key, own, *style, shift=step * (k - (len(routers) - 1) / 2), size=160 * step)
    ticks = ["\n".join(plot_text(shown(v), 16) for v in point.settings.values()) for point in varied.points]
    longest = max(map(len, "\n".join(ticks).splitlines()))
    every = 1 + len(ticks) * len(varied.keys) // 15
    rotation = 90 if longest * len(ticks) > 30 else 0
    axes.set_xticks(places[::every], ticks[::every], rotation=rotation, linespacing=1.4)
    axes.set(title=title, xlabel="\n".join(plot_text(name, 36) for name in varied.keys), xmargin=0.08)
    ceilings = np.array([point.board.ceiling for point in varied.points], float)[places.argsort()]
    if key == "counted_payoff" and np.isfinite(ceilings).any():
        axes.plot(sorted(places), ceilings, **CEILING_STYLE, marker="_", label=" ceiling")
    if any(row["carried_over"] for row in rows):
        axes.plot([], "o", color=MUTED, mfc="white", label=" carried over")
    if not all(row["rank"] for row in rows):
        axes.plot([], "X", color=RED, label=" not ranked")


def _line(axes: Axes, key: str, rows: list[Row], colour: str, marker: str, shift: float, size: float) -> None:
    """One router's line. Its marker is for the legend: each point gets its own."""
    places = [row["place"] + shift for row in rows]
    label = f" {plot_text(rows[0]['name'])}"  # a legend drops a label that begins with an underscore
    axes.plot(
        places, [row[key] for row in rows], color=colour, lw=1.1, marker=marker, markevery=[], label=label
    )
    for place, row in zip(places, rows, strict=True):
        interval = row.get(f"{key}_ci")
        axes.errorbar(
            place,
            row[key],
            interval and np.nan_to_num(interval[1] - row[key], posinf=0),
            fmt=marker if row["rank"] else "X",
            color=colour if row["rank"] else RED,
            markerfacecolor="white" if row["carried_over"] else None,
            markersize=size,
            elinewidth=1,
        )
