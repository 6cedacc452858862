"""`alloc-env demo`: train routers on the paper's example, and compare them with the paper's policy."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.common import (
    EpisodesOption,
    JsonOption,
    check_writable,
    console,
    print_json,
    refusing_bad_input,
)

if TYPE_CHECKING:
    from experiments.scoring.ranking.leaderboard import Leaderboard


def demo(
    out: Annotated[Path, typer.Option(help="The folder for the figure and the report.")] = Path("runs/demo"),
    seed: Annotated[int, typer.Option(help="The training seed.")] = 0,
    steps: Annotated[
        int, typer.Option(help="PPO's training steps; search gets three times as many periods.")
    ] = 350_000,
    episodes: EpisodesOption = 512,
    as_json: JsonOption = False,
) -> None:
    """Train PPO and policy search on the paper's example, and compare them with the baselines."""
    with refusing_bad_input():
        import agents
        from alloc_env.support.files import write_atomically
        from experiments.cli.display import progress_bars, show_files, show_leaderboard
        from experiments.reports.leaderboard import write_report
        from experiments.reports.page import figure_bytes, plot_style
        from experiments.reports.plots import payoff_curve
        from experiments.scoring.ranking.comparison import compare

        settings = agents.TrainingSettings.from_dict({"steps": steps}, "training settings")
        searching = settings.replace(algorithm="search", steps=3 * steps)
        check_writable(out)
        with progress_bars() as progress:
            routers = {
                str(each.algorithm): agents.train("paper", seed=seed, settings=each, progress=progress)
                for each in (settings, searching)
            }
            board = compare("paper", routers, episodes=episodes, progress=progress)
        figure = out / "payoff.png"
        with plot_style():
            write_atomically(figure, figure_bytes(payoff_curve(board)))
        page, table = write_report(board, out)
    if not as_json:
        show_leaderboard(board)
    console(stderr=as_json).print(f"{_shortfall(board)}\n")
    show_files(figure, page, table, stderr=as_json)
    if as_json:
        files = {"figure": str(figure), "report": str(page), "csv": str(table)}
        print_json(board.to_dict() | files | {"explanation": _shortfall(board)})


def _shortfall(board: "Leaderboard") -> str:
    from alloc_env import theory

    scenario, tracking = board.task.scenario, board["offset-tracking"]
    best, n_sellers = theory.solve(scenario), scenario.n_sellers
    policy = theory.offset_filters(n_sellers, best.sigma_star / best.sigma_lb)
    stream = theory.seller_filters(scenario.demand, policy)[0]
    negative = theory.negative_probability(scenario.demand.mean / n_sellers, stream)
    return (
        f"Offset tracking earns {tracking.payoff:.2f}, not the paper's {best.payoff_star:.2f}, because that "
        f"optimum gives a seller a negative number of orders in {100 * negative:.0f} % of periods: with "
        f"whole orders it delivers σ = {tracking.sigma:.2f} instead of {best.sigma_star:.2f}."
    )
