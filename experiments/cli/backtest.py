"""`alloc-env backtest`: an order log's own orders through routers."""

from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli import reading
from experiments.cli.common import (
    AuditRuleOption,
    EnvOption,
    JsonOption,
    ScenarioOption,
    SellersOption,
    console,
    print_json,
    refusing_bad_input,
    scenario_of,
)
from experiments.cli.routers import (
    AgentOption,
    PretrainedOption,
    RouterOption,
    TransferOption,
    VecNormalizeOption,
    named_routers,
)


@reading.with_options()
def backtest(
    context: typer.Context,
    log: Annotated[
        Path, typer.Argument(help="A table with a row for each order, or for each seller and period.")
    ],
    scenario: ScenarioOption = "paper",
    agent: AgentOption = None,
    vec_normalize: VecNormalizeOption = None,
    router: RouterOption = None,
    pretrained: PretrainedOption = False,
    transfer: TransferOption = False,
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
    sellers: SellersOption = None,
    audit_rule: AuditRuleOption = None,
    json: JsonOption = False,
    **options: Any,
) -> None:
    """Send a log's orders through routers, beside its own routing. Sellers' reactions are simulated."""
    with refusing_bad_input():
        from alloc_env.task import Task
        from experiments.backtests import running
        from experiments.backtests.board import LOGGED
        from experiments.cli.display import progress_bars, show_titled

        task = Task(scenario_of(scenario, sellers, None, audit_rule).replaying("test"), env)
        with progress_bars() as progress:
            routers = named_routers(
                task,
                router=router,
                pretrained=pretrained,
                agent=agent,
                vec_normalize=vec_normalize,
                transfer=transfer,
                reserved=[LOGGED],
            )
            board = running.backtest(
                log,
                task.scenario,
                routers,
                env=env,
                episodes=episodes,
                seed=seed,
                only=only or (),
                exclude=exclude or (),
                progress=progress,
                **reading.reader_keywords(context),
            )
    if json:
        print_json(board.to_dict())
        return

    console().print(*board.reading.lines(), sep="\n", style="dim", soft_wrap=True)
    show_titled(board, labels=2)
