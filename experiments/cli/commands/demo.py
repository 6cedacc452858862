"""`alloc-env demo`: train routers on the paper's example, and see whose gain holds when sellers learn."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.options import Done, EpisodesOption, FiguresOption, command
from experiments.cli.terminal import show_files, show_notes, show_result


@command()
def demo(
    out: Annotated[
        Path | None, typer.Option(help="The folder for the figure and the report. By default, runs/demo.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The training seed.")] = 0,
    steps: Annotated[
        int,
        typer.Option(
            help="PPO's training steps. Search gets three times as many, and steering a fourteenth."
        ),
    ] = 350_000,
    episodes: EpisodesOption = 128,
    figures: FiguresOption = None,
) -> Done:
    """Train three routers on the paper's example, and score them with sellers who learn and with its own."""
    from alloc_env.support.progress import reporter
    from experiments.output_files import OutputFolder
    from experiments.reports.leaderboard import REPORT_FILES, report_files
    from experiments.reports.page import Figures, figure_bytes
    from experiments.reports.plots import payoff_curve
    from experiments.reproduction.demo import run_demo, why_they_differ, why_tracking_falls_short

    output = OutputFolder(
        [*REPORT_FILES, "payoff.png"], out, default=Path("runs/demo"), settings=(seed, steps, episodes)
    )
    learning, board = run_demo(seed, steps, episodes, reporter(True))
    image = figure_bytes(payoff_curve(board).figure())
    contents = report_files([learning, board], Figures(figures)) | {"payoff.png": image}
    page, table, *others, figure = output.write(contents).values()
    difference = why_they_differ(learning, board)
    shortfall = why_tracking_falls_short(board)
    show_result(learning)
    show_result(board)
    show_notes(["", difference, "", shortfall, ""])
    show_files(figure, page, table, *others)
    files = {"figure": str(figure), "report": str(page), "csv": str(table), "figures": list(map(str, others))}
    adaptive = learning.to_dict() | {"explanation": difference}
    return Done(board.to_dict() | files | {"explanation": shortfall, "adaptive": adaptive})
