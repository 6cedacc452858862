"""`alloc-env demo`: train a router on the paper's example, and make the README's table."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.options import Done, EpisodesOption, FiguresOption, command
from experiments.cli.terminal import show_files, show_lines, show_notes, show_table


@command()
def demo(
    out: Annotated[
        Path | None, typer.Option(help="The folder for the figure and the report. By default, runs/demo.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The training seed.")] = 0,
    steps: Annotated[int, typer.Option(help="PPO's training steps.")] = 500_000,
    episodes: EpisodesOption = 64,
    figures: FiguresOption = None,
) -> Done:
    """Train PPO on the paper's example, and compare routers with adaptive and normal-rule sellers."""
    from alloc_env.support.progress import reporter
    from experiments.output_files import OutputFolder
    from experiments.reports.leaderboard import REPORT_FILES, report_files
    from experiments.reports.page import Figures, figure_bytes
    from experiments.reports.plots import payoff_curve
    from experiments.reproduction import demo as work

    output = OutputFolder(
        [*REPORT_FILES, "payoff.png"], out, default=Path("runs/demo"), settings=(seed, steps, episodes)
    )
    adaptive, normal_rule = boards = work.run_demo(seed, steps, episodes, reporter(True))
    image = figure_bytes(payoff_curve(normal_rule).figure())
    contents = report_files(boards, Figures(figures)) | {"payoff.png": image}
    page, table, *others, figure = output.write(contents).values()
    difference = work.why_they_differ(adaptive, normal_rule)
    shortfall = work.why_tracking_falls_short(normal_rule)
    show_lines("", "The platform's payoff per period on the paper's example, by kind of seller", style="bold")
    show_table(list(work.table_of(boards)))
    show_notes([work.LEGEND, "", difference, "", shortfall])
    for board in boards:
        show_notes(["", f"On {board.task.scenario.name}:", *board.notes] if board.notes else [])
    show_files(figure, page, table, *others)
    files = {"figure": str(figure), "report": str(page), "csv": str(table), "figures": list(map(str, others))}
    explained = {"explanation": shortfall, "adaptive": adaptive.to_dict() | {"explanation": difference}}
    return Done(normal_rule.to_dict() | files | explained)
