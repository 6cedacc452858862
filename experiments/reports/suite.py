"""The suite's HTML report, and its results for programs and spreadsheets."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle, product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from experiments.reports.page import BLUE, Figures, Plot, plot_text, render_page
from experiments.reports.plots import CEILING_STYLE, COLOURS, who_pays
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
    page = render_page(
        "suite.html",
        suite=scores,
        intervals=figures.embed(intervals(scores), "Each router's mean gain share", "intervals"),
        profiles=figures.embed(profiles(scores), "The share of runs that reach each score", "profiles"),
        pays=[
            figures.embed(who_pays(task.board), "Payoff against sellers' profit", task.name, "who-pays")
            for task in scores.tasks
        ],
    )
    return {
        FILES["report"]: page,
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


def intervals(scores: SuiteScores) -> Plot:
    """Each router's mean gain share, with its interval."""
    return Plot([partial(_intervals, scores)], 1.2 + 0.25 * len(scores.routers))


def _intervals(scores: SuiteScores, axes: Axes) -> None:
    for row, router in enumerate(scores.routers):
        axes.hlines(row, *router.mean_ci, BLUE, linewidth=7, alpha=0.4)
        axes.plot(router.mean, row, "o", color=BLUE, markersize=5)
    axes.set_yticks(range(len(scores.routers)), [plot_text(router.name, 22) for router in scores.routers])
    axes.set_ylim(len(scores.routers) - 0.4, -0.6)
    _gain_share_axis(axes, "Mean gain share")


def profiles(scores: SuiteScores) -> Plot:
    """The share of each router's runs that reach each score."""
    return Plot([partial(_profiles, scores)])


def _profiles(scores: SuiteScores, axes: Axes) -> None:
    lowest = max(min(router.runs.min() for router in scores.routers), LOWEST)
    levels = np.linspace(lowest - 0.05, 1.05, 400)
    for router, (dashes, colour) in zip(scores.routers, cycle(product(DASHES, COLOURS))):
        share, low, high = router.profile(levels)
        axes.fill_between(levels, low, high, step="pre", color=colour, alpha=0.16, linewidth=0)
        axes.step(levels, share, color=colour, linestyle=dashes, label=f" {plot_text(router.name)}")
    axes.set_ylabel("Runs that reach it")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _gain_share_axis(axes, "Gain share")


def _gain_share_axis(axes: Axes, label: str) -> None:
    axes.axvline(0, **CEILING_STYLE)
    axes.axvline(1, **CEILING_STYLE)
    axes.locator_params("x", nbins=4)
    axes.set_xlabel(f"{label}\n0: even split, 1: ceiling")
