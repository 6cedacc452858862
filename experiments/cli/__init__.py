"""The `alloc-env` command. Each subcommand imports what it needs when it runs, to keep `--help` quick."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from experiments.cli.audit import audit
from experiments.cli.backtest import backtest
from experiments.cli.benchmark import benchmark
from experiments.cli.compare import compare
from experiments.cli.crashes import Commands
from experiments.cli.demo import demo
from experiments.cli.fit import fit
from experiments.cli.reproduce import reproduce
from experiments.cli.solve import solve
from experiments.cli.suite import suite
from experiments.cli.sweep import sweep
from experiments.cli.train import train
from experiments.cli.watch import watch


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
