"""The `alloc-env` command: `commands/` has the subcommands, and this folder what they share."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from experiments.cli.commands.audit import audit
from experiments.cli.commands.backtest import backtest
from experiments.cli.commands.benchmark import benchmark
from experiments.cli.commands.compare import compare
from experiments.cli.commands.demo import demo
from experiments.cli.commands.fit import fit
from experiments.cli.commands.reproduce import reproduce
from experiments.cli.commands.solve import solve
from experiments.cli.commands.suite import suite
from experiments.cli.commands.sweep import sweep
from experiments.cli.commands.train import train
from experiments.cli.commands.watch import watch
from experiments.cli.crashes import Commands


class _PlainFlags:
    """Some versions of Typer would show a flag as taking a `<bool>`."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_PlainFlags, TyperCommand):
    pass


class _Commands(_PlainFlags, Commands):
    pass


app = typer.Typer(
    cls=_Commands,
    help="Route marketplace orders to sellers under neutrality audits.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for _command in (
    demo,
    solve,
    train,
    compare,
    watch,
    sweep,
    suite,
    reproduce,
    fit,
    audit,
    backtest,
    benchmark,
):
    app.command(cls=_Command)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"alloc-env {metadata.version('alloc-env')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    app()
