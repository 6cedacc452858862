"""The plot and the CSV file of a comparison at each value of a setting."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.reports.page import AMBER, INK, MUTED, RED, plot_text
from experiments.reports.plots import BASELINE_MARKERS, COLOURS
from experiments.scoring.varying.results import Varied
from experiments.scoring.varying.settings import shown
from experiments.spreadsheets import csv_text

PANELS = {
    "payoff": "The platform's payoff a period",
    "seller_profit": "Sellers' profit a period",
    "answered_payoff": "Payoff once sellers have answered",
}


def varied_csv(varied: Varied) -> str:
    records = varied.records()
    rows = ([shown(v) if isinstance(v, list | tuple) else v for v in record.values()] for record in records)
    return csv_text(list(records[0]), rows)


def varied_figure(varied: Varied) -> Figure:
    """A line for each router, with 95 % intervals. Values that are not distinct numbers are evenly spaced."""
    points, first = varied.points, varied.keys[0]
    values = [point.settings[first] for point in points]
    numeric = all(type(value) in (int, float) for value in values) and len(set(values)) == len(values)
    places = np.array(values, float) if numeric else np.arange(len(points))
    lines: dict[str, list[tuple[float, dict[str, Any]]]] = {}
    for k in np.argsort(places):
        for row in points[k].routers():
            lines.setdefault(row["name"], []).append((places[k], row))
    rows = [row for line in lines.values() for _, row in line]
    panels = [key for key in PANELS if rows[0][key] is not None]
    figure = Figure(figsize=(2.2 + 3.7 * len(panels), 4.4))
    colours, handles = cycle((*COLOURS, AMBER, INK, MUTED)), []
    every = figure.subplots(1, len(panels))
    for (name, line), colour in zip(lines.items(), colours, strict=False):
        marker = BASELINE_MARKERS[name] if name in points[0].board.baselines else "o"
        for axes, key in zip(every, panels, strict=True):
            _line(axes, key, line, colour, marker)
        handles.append(Line2D([], [], color=colour, marker=marker, label=f" {plot_text(name, 28)}"))
    if any(row["carried_over"] for row in rows):
        handles.append(Line2D([], [], color=MUTED, ls="", marker="o", mfc="white", label=" carried over"))
    if any(row["rank"] is None for row in rows):
        handles.append(Line2D([], [], color=RED, ls="", marker="X", label=" not ranked"))
    ticks = ["\n".join(plot_text(shown(v), 16) for v in point.settings.values()) for point in points]
    for axes, key in zip(every, panels, strict=True):
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set(title=PANELS[key], xlabel="\n".join(map(plot_text, varied.keys)))
        if len(points) <= 8 or not numeric:
            axes.set_xticks(places, ticks)
    figure.legend(handles=handles, loc="outside right center")
    return figure


def _line(axes: Axes, key: str, line: list[tuple[float, dict[str, Any]]], colour: str, marker: str) -> None:
    axes.plot([place for place, _ in line], [row[key] for _, row in line], color=colour, linewidth=1.1)
    for place, row in line:
        interval, ranked = row.get(f"{key}_ci"), row["rank"] is not None
        axes.errorbar(
            place,
            row[key],
            np.nan_to_num(interval[1] - row[key], posinf=0) if interval else None,
            fmt=marker if ranked else "X",
            color=colour if ranked else RED,
            markerfacecolor="white" if row["carried_over"] else None,
            markersize=6,
            capsize=2,
        )
