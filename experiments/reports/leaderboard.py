"""The HTML report and the CSV file of a comparison or a sweep."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup

from alloc_env.support.errors import InputError
from alloc_env.task import Task
from experiments.output_files import OutputFolder
from experiments.reports.page import FigureKind, Figures, figure_bytes, render_page
from experiments.reports.plots import learning_curves, payoff_curve, seller_panels, who_pays
from experiments.reports.varied import varied_plot
from experiments.scoring.judge.evaluation import Evaluation
from experiments.scoring.ranking.leaderboard import Leaderboard
from experiments.scoring.ranking.standings import Standing
from experiments.scoring.tuning.cache import cached
from experiments.scoring.varying import Varied, shown
from experiments.tables import csv_text, flat

Results = Leaderboard | Varied | Sequence[Leaderboard | Varied]

REPORT_FILES = ("report.html", "leaderboard.csv")
VARIED_FILES = ("varied.csv", "varied.png")
SHOWN_SELLERS = 100
COLUMNS = (
    "scenario", "env", "allocation", "router", "training_seed", "payoff", "payoff_low", "payoff_high",
    "gain_share", "sigma", "sigma_lb", "verdict", "fined", "terminated", "bound_ok", "ceiling", "episodes",
    "evaluation_seed", "over_best_baseline", "over_best_baseline_low", "over_best_baseline_high",
    "seller_profit", "uses_tolerance", "unranked_because", "answered_payoff", "sellers_gain",
    "counted_payoff", "counted_payoff_low", "counted_payoff_high", "gain_from_favours", "platform_payoff",
    "welfare", "kept_scan",
)  # fmt: skip


def write_report(
    leaderboards: Results, folder: str | os.PathLike[str], figures: FigureKind | None = None
) -> tuple[Path, Path]:
    """Write `report.html` and `leaderboard.csv` into a folder, and return their paths.

    A result of `vary` goes into the page too, and into `varied.png` and `varied.csv`. Where it is all there
    is, that is the CSV file returned. An earlier report there is replaced, unless it has been edited.
    The page is one file that loads nothing, and ends with the meanings of the terms that it uses.

    Args:
        leaderboards: What `compare` or `vary` returned, or a list of these with at most one of `vary`.
        folder: Where to write. It is made if need be.
        figures: "pdf", "svg" or "png": each plot is then also a file, whose name begins `figure-`.
    """
    files = report_files(leaderboards, Figures(figures))
    page, table, *_ = OutputFolder(list(files), folder).write(files).values()
    return page, table


def report_files(leaderboards: Results, figures: Figures) -> dict[str, str | bytes]:
    """The contents of a report's files, by name: the page first, then its table, and its figures last."""
    given = [leaderboards] if isinstance(leaderboards, Leaderboard | Varied) else leaderboards
    boards = [each for each in given if not isinstance(each, Varied)]
    varied = next((each for each in given if isinstance(each, Varied)), None)
    if len(given) > len(boards) + 1:
        raise InputError("a report holds one result of `vary`: write the others to folders of their own")
    files: dict[str, str | bytes] = {}
    if boards or not varied:
        files["leaderboard.csv"] = csv_text(COLUMNS, (row for board in boards for row in _csv_rows(board)))
    sections = [_section(board, figures, named=len(boards) > 1) for board in boards]
    image = None
    if varied:
        plot = varied_plot(varied)
        image = figures.embed(plot, "Payoff and sellers' profit against the setting", "varied")
        records = varied.records()
        rows = ([shown(v) if isinstance(v, list | tuple) else v for v in row.values()] for row in records)
        files |= {"varied.csv": csv_text(list(records[0]), rows), "varied.png": figure_bytes(plot.figure())}
    page = render_page("leaderboard.html", sections=sections, varied=varied, varied_figure=image)
    return {"report.html": page} | files | figures.files


def _csv_rows(board: Leaderboard) -> Iterator[list[object]]:
    """A row for each router, and under one with several training seeds a row for each of those."""
    shared = board.to_dict() | {"evaluation_seed": board.seed}
    for standing in board.standings:
        seeds = [board.standing_of([result]) for result in standing.results] if standing.results[1:] else []
        for row in (standing, *seeds):
            seed = "mean" if row.results[1:] else row.results[0].seed
            record = shared | flat(row.to_dict()) | {"router": row.name, "training_seed": seed}
            yield [record[column] for column in COLUMNS]


def _section(board: Leaderboard, figures: Figures, named: bool) -> dict[str, Any]:
    """If it is `named`, the names of its figures begin with the task's."""
    task = (board.task.scenario.name, board.task.kind) if named else ()
    learning = learning_curves(board)
    return {
        "board": board,
        "curve": figures.embed(payoff_curve(board), "Each router's payoff and σ, on V(σ)", *task, "payoff"),
        "who_pays": figures.embed(
            who_pays(board), "The platform's payoff against sellers' profit", *task, "who-pays"
        ),
        "learning": learning.panels
        and figures.embed(learning, "Payoff against training steps", *task, "learning"),
        "routers": [_details(board, standing, figures, task) for standing in board.standings],
    }


def _details(board: Leaderboard, standing: Standing, figures: Figures, task: Sequence[str]) -> dict[str, Any]:
    """Of several training seeds, the one that earned least is shown."""
    result = min(standing.results, key=lambda each: each.evaluation.counted_payoff)
    scores = result.evaluation
    names = board.task.scenario.seller_names
    widest = np.sort(np.argsort(-np.abs(scores.share_gap.estimate), kind="stable")[:SHOWN_SELLERS])
    sellers = [
        {
            "seller": names[n] if names[n] == str(n + 1) else f"{n + 1}. {names[n]}",
            "gap in share": f"{100 * scores.share_gap.estimate[n]:+.2f} %",
            "gap in σ": f"{100 * scores.sigma_gap.estimate[n]:+.2f} %",
            "σ": f"{scores.seller_sigma.estimate[n]:.4g}",
            "periods in FBP": f"{100 * scores.fbp[n]:.0f} %",
            "profit per period": f"{scores.seller_profit[n]:,.2f}",
        }
        for n in widest
    ]
    return {
        "standing": standing,
        "seed": result.seed,
        "figure": _panels(scores, board.task, figures, [*task, "sellers", standing.name]),
        "sellers": sellers,
    }


def _panels(scores: Evaluation, task: Task, figures: Figures, names: Sequence[str]) -> Markup:
    """Drawing is slow, so the figure of a result that has not changed is kept too."""
    style = [repr(matplotlib.rcParams[key]) for key in matplotlib.rcParams if key != "backend"]

    def draw() -> Markup:
        return figures.embed(
            seller_panels(scores, task.scenario), "Sellers' shares, σ, profits and orders", *names
        )

    return draw() if figures.kind else cached(draw, task, "figure", scores, matplotlib.__version__, style)
