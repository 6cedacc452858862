"""The suite's HTML report, and its results for programs and spreadsheets."""

from collections.abc import Iterator
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from experiments.reports.page import AMBER, INK, MUTED, embed_figure, plot_style, plot_text, render_page
from experiments.reports.plots import COLOURS, who_pays
from experiments.scoring.ranking.standings import Result, Standing
from experiments.scoring.ranking.suite_scores import SuiteScores
from experiments.scoring.ranking.task_scores import counted_payoff
from experiments.tables import csv_text, strict_json

FORMAT_VERSION = 1  # of suite.json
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
)
DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 2.5)))
LOWEST, HIGHEST = -0.5, 4.0  # levels in a profile; a few far scores would flatten all others


def suite_files(scores: SuiteScores) -> dict[str, str]:
    """The contents of the `FILES`, by name."""
    with plot_style():
        figures = scores.routers and {
            "intervals": embed_figure(
                intervals(scores), "Each router's interquartile mean, with its interval"
            ),
            "profiles": embed_figure(profiles(scores), "The share of runs that reach each score"),
        }
        pays = [embed_figure(who_pays(task.board), "Payoff against sellers' profit") for task in scores.tasks]
    return {
        FILES["report"]: render_page(
            "suite.html", title=scores.title, suite=scores, figures=figures, pays=pays
        ),
        FILES["csv"]: csv_text(COLUMNS, _csv_rows(scores)),
        FILES["json"]: strict_json({"format_version": FORMAT_VERSION} | scores.to_dict()) + "\n",
    }


def _csv_rows(scores: SuiteScores) -> Iterator[list[object]]:
    """A row for each run."""
    trial = scores.not_comparable_because is not None
    for task in scores.tasks:
        for name in scores.names:
            runs: list[tuple[int | None, float | None, str | None]] = [
                (result.seed, counted_payoff(result.evaluation), _held_down(task.board[name], result))
                for result in task.board.results
                if result.name == name
            ]
            runs += [(None, None, f"no result: {cause}") for cause in task.failed.get(name, ())]
            values = [None] * len(runs) if task.unscored_because else task.scores(name).tolist()
            for (seed, payoff, because), score in zip(runs, values, strict=True):
                yield [task.name, name, seed, score, payoff, because, scores.version, trial]


def _held_down(standing: Standing, result: Result) -> str | None:
    return standing.unranked_because or (
        "it uses the audit's tolerance" if result.evaluation.uses_tolerance else None
    )


def _colours(scores: SuiteScores) -> dict[str, str]:
    entered = dict(zip(scores.entered, cycle(COLOURS)))
    return dict.fromkeys(scores.names, AMBER) | {"uniform": MUTED} | entered


def intervals(scores: SuiteScores) -> Figure:
    figure, colours = Figure(figsize=(8.6, 1.0 + 0.3 * len(scores.routers))), _colours(scores)
    axes = figure.subplots()
    for row, router in enumerate(scores.routers):
        axes.hlines(row, *router.iqm_ci, colours[router.name], linewidth=7, alpha=0.4)
        axes.plot(router.iqm, row, "o", color=colours[router.name], markersize=5)
    axes.set_yticks(range(len(scores.routers)), [plot_text(router.name, 32) for router in scores.routers])
    axes.set(xlabel="Interquartile mean of the scores", ylim=(len(scores.routers) - 0.4, -0.6))
    _mark_scale(axes, scores)
    return figure


def profiles(scores: SuiteScores) -> Figure:
    figure, colours = Figure(figsize=(8.6, 4.2)), _colours(scores)
    styles = cycle(product((AMBER, INK), DASHES))  # of the references, which outnumber the dashes
    axes, every = figure.subplots(), np.concatenate([router.runs.ravel() for router in scores.routers])
    levels = np.linspace(max(every.min(), LOWEST) - 0.1, min(every.max(), HIGHEST) + 0.1, 400)
    for router in scores.routers:
        (share, low, high), colour = router.profile(levels), colours[router.name]
        if router.name not in scores.entered:
            colour, dashes = (colour, "-") if router.name == "uniform" else next(styles)
            look: dict[str, Any] = {"linewidth": 1.1, "linestyle": dashes}
        else:
            look = {"linewidth": 2, "zorder": 3}
            axes.fill_between(levels, low, high, step="pre", color=colour, alpha=0.16, linewidth=0)
        axes.step(levels, share, color=colour, label=f" {plot_text(router.name, 28)}", **look)
    axes.set(xlabel="Score", ylabel="Runs that reach it", xlim=(levels[0], levels[-1]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _mark_scale(axes, scores)
    figure.legend(loc="outside right center", handlelength=3)
    return figure


def _mark_scale(axes: Axes, scores: SuiteScores) -> None:
    axes.update_datalim([(0, 0), (1, 0)], updatey=False)
    axes.autoscale_view()
    axes.secondary_xaxis("top").set_xticks([0, 1], ["uniform split", f"best {scores.yardstick}"])
