"""The suite's HTML report, and its results for programs and spreadsheets."""

from collections.abc import Iterator
from itertools import cycle, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from experiments.reports.page import MUTED, Figures, plot_style, plot_text, render_page
from experiments.reports.plots import COLOURS, who_pays
from experiments.scoring.ranking.suite_scores import SuiteScores
from experiments.tables import csv_text, strict_json

FORMAT_VERSION = 2  # of suite.json; in 1, scores were on the scales of suite versions 1 and 2
FILES = {"report": "report.html", "csv": "scores.csv", "json": "suite.json"}
COLUMNS = (
    "task",
    "router",
    "training_seed",
    "score",
    "payoff",
    "held_down_because",
    "suite_version",
    "trial",
    "kept_scan",
)
DASHES = ("-", "--", ":", "-.")
LOWEST = -0.5  # level in a profile; a few far scores would flatten all others


def suite_files(scores: SuiteScores, figures: Figures) -> dict[str, str | bytes]:
    """The contents of the `FILES` and of the figures' own, by name."""
    with plot_style():
        overall = {
            "intervals": figures.embed(
                intervals(scores), "Each router's mean gain share, with its interval", "intervals"
            ),
            "profiles": figures.embed(
                profiles(scores), "The share of runs that reach each score", "profiles"
            ),
        }
        pays = [
            figures.embed(who_pays(task.board), "Payoff against sellers' profit", task.name, "who-pays")
            for task in scores.tasks
        ]
    return {
        FILES["report"]: render_page(
            "suite.html", title=scores.title, suite=scores, figures=overall, pays=pays
        ),
        FILES["csv"]: csv_text(COLUMNS, _csv_rows(scores)),
        FILES["json"]: strict_json({"format_version": FORMAT_VERSION} | scores.to_dict()) + "\n",
        **figures.files,
    }


def _csv_rows(scores: SuiteScores) -> Iterator[list[object]]:
    """A row for each run."""
    trial = scores.not_comparable_because is not None
    for task in scores.tasks:
        for name in scores.names:
            runs: list[tuple[int | None, float | None, str | None, bool | None]] = [
                (
                    result.seed,
                    result.evaluation.counted_payoff,
                    task.board[name].unranked_because,
                    result.kept_scan,
                )
                for result in task.board.results
                if result.name == name
            ]
            runs += [(None, None, f"no result: {cause}", None) for cause in task.failed.get(name, ())]
            values = task.scores(name).tolist() if task.has_scores else [None] * len(runs)
            for (seed, payoff, because, kept_scan), score in zip(runs, values, strict=True):
                yield [task.name, name, seed, score, payoff, because, scores.version, trial, kept_scan]


def _styles(scores: SuiteScores) -> dict[str, tuple[str, str]]:
    """Each router's dashes and colour."""
    others = [name for name in scores.names if name != "uniform"]
    return dict(zip(others, cycle(product(DASHES, COLOURS)))) | {"uniform": ("-", MUTED)}


def intervals(scores: SuiteScores) -> Figure:
    figure = Figure(figsize=(8.6, 1.2 + 0.3 * len(scores.routers)))
    axes = figure.subplots()
    for row, router in enumerate(scores.routers):
        _, colour = _styles(scores)[router.name]
        axes.hlines(row, *router.mean_ci, colour, linewidth=7, alpha=0.4)
        axes.plot(router.mean, row, "o", color=colour, markersize=5)
    axes.set_yticks(range(len(scores.routers)), [plot_text(router.name, 32) for router in scores.routers])
    axes.set(xlabel="Mean gain share", ylim=(len(scores.routers) - 0.4, -0.6))
    _mark_scale(axes)
    return figure


def profiles(scores: SuiteScores) -> Figure:
    figure = Figure(figsize=(8.6, 4.2))
    axes = figure.subplots()
    lowest = max(min(router.runs.min() for router in scores.routers), LOWEST)
    levels = np.linspace(lowest - 0.05, 1.05, 400)
    for router in scores.routers:
        share, low, high = router.profile(levels)
        dashes, colour = _styles(scores)[router.name]
        axes.fill_between(levels, low, high, step="pre", color=colour, alpha=0.16, linewidth=0)
        axes.step(levels, share, color=colour, linestyle=dashes, label=f" {plot_text(router.name, 28)}")
    axes.set(xlabel="Gain share", ylabel="Runs that reach it", xlim=(levels[0], levels[-1]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _mark_scale(axes)
    figure.legend(loc="outside right center", handlelength=3)
    return figure


def _mark_scale(axes: Axes) -> None:
    axes.update_datalim([(0, 0), (1, 0)], updatey=False)
    axes.autoscale_view()
    axes.secondary_xaxis("top").set_xticks([0, 1], ["even split", "ceiling"])
