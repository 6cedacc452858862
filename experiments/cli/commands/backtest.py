"""`alloc-env backtest`: an order log's own orders through routers."""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import reading
from experiments.cli.market import MarketOptions
from experiments.cli.option_groups import with_groups
from experiments.cli.options import EnvOption, JsonOption
from experiments.cli.refusals import refusing_bad_input
from experiments.cli.routers import RouterOptions
from experiments.cli.terminal import console, print_json


@with_groups(without=["demand"])
def backtest(
    *,
    log: Annotated[
        Path, typer.Argument(help="A table with a row for each order, or for each seller and period.")
    ],
    market: MarketOptions,
    entered: RouterOptions,
    baseline: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Add this baseline, such as offset-tracking. Repeat for each."),
    ] = None,
    env: EnvOption = "order",
    episodes: Annotated[int, typer.Option(min=1, help="Runs of each router through the log.")] = 32,
    seed: Annotated[int, typer.Option(help="For ties, and for costs that the scenario draws.")] = 0,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Use this seller's orders. Repeat for each.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Leave this seller's orders out. Repeat for each."),
    ] = None,
    json: JsonOption = False,
    reader: reading.ReaderOptions,
) -> None:
    """Send a log's orders through routers, beside its own routing. Sellers' reactions are simulated."""
    with refusing_bad_input():
        from alloc_env.task import Task
        from experiments.backtests import running
        from experiments.backtests.board import LOGGED
        from experiments.cli.display import progress_bars, show_titled

        task = Task(market.load().replaying("test"), env)
        with progress_bars() as progress:
            routers = entered.load(task, reserved=[LOGGED, *(baseline or ())])
            board = running.backtest(
                log,
                task.scenario,
                routers,
                baselines=baseline or (),
                env=env,
                episodes=episodes,
                seed=seed,
                only=only or (),
                exclude=exclude or (),
                progress=progress,
                **reader.keywords(),
            )
    if json:
        print_json(board.to_dict())
        return

    console().print(*board.reading.lines(), sep="\n", style="dim", soft_wrap=True)
    show_titled(board, labels=2)
