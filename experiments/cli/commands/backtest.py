"""`alloc-env backtest`: an order log's own orders through routers."""

from typing import Annotated

import typer

from experiments.cli.options import Done, EnvOption, MarketOptions, command
from experiments.cli.reading import Given, LogArgument, ReaderOptions
from experiments.cli.routers import RouterOptions
from experiments.cli.terminal import show_lines, show_result


@command(without=["demand"])
def backtest(
    *,
    log: LogArgument,
    market: MarketOptions,
    entered: RouterOptions,
    baseline: Annotated[
        Given,
        typer.Option(metavar="NAME", help="Add this baseline, tuned on the scenario. Repeat for each."),
    ] = None,
    env: EnvOption = "order",
    episodes: Annotated[int, typer.Option(min=1, help="Runs of each router through the log.")] = 32,
    seed: Annotated[int, typer.Option(help="For ties, and for costs that the scenario draws.")] = 0,
    whole_orders: Annotated[
        bool | None,
        typer.Option(
            help="Whether each row is an order for one seller, or a total. By default the rows tell."
        ),
    ] = None,
    reader: ReaderOptions,
) -> Done:
    """Send a log's orders through routers, beside its own routing. Sellers' reactions are simulated.

    --json has the keys of compare, without a ceiling or gain shares.

    Each router also has over_logged, fines, verdicts and profit_by_seller.
    """
    from alloc_env.task import Task
    from experiments.backtests import running
    from experiments.backtests.outcomes import LOGGED

    task = Task(market.load().replaying("test"), env)
    routers = entered.load(task, reserved=[LOGGED, *(baseline or ())])
    board = running.backtest(
        log,
        task.scenario,
        routers,
        baselines=baseline or (),
        env=env,
        episodes=episodes,
        seed=seed,
        whole_orders=whole_orders,
        progress=True,
        **reader.keywords(),
    )
    show_lines(*board.reading.lines(), style="dim")
    show_result(board)
    return Done(board.to_dict())
