"""The `alloc-env` command, with its exit statuses. `commands/` has the subcommands.

Status 1 is kept for findings. Python, Typer and Rich would all use it for a crash or a closed pipe too.
"""

import inspect
import os
import re
import sys
import traceback
from importlib import metadata
from io import TextIOWrapper
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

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
from experiments.cli.options import Status
from experiments.cli.terminal import SPELL_OUT

COMMANDS = (demo, solve, train, compare, watch, sweep, suite, reproduce, fit, audit, backtest, benchmark)


class _PlainFlags:
    """Typer's help would show a flag as taking a `<bool>`."""

    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_PlainFlags, TyperCommand):
    def invoke(self, ctx: Any) -> Any:
        from tqdm import tqdm

        from alloc_env.support.errors import InputError

        try:
            return super().invoke(ctx)
        except (typer.Exit, KeyboardInterrupt, BrokenPipeError):
            raise
        except (InputError, OSError) as error:
            tqdm.write(f"error: {error}", sys.stderr)  # clear of any unfinished bar
            raise typer.Exit(Status.REFUSED) from None
        except BaseException as error:  # even a user's `sys.exit`
            if isinstance(error.__context__, BrokenPipeError):
                raise
            traceback.print_exception(error)
            tqdm.write("error: the command crashed, at the place shown above", sys.stderr)
            raise typer.Exit(Status.CRASHED) from None


class _Commands(_PlainFlags, TyperGroup):
    def main(self, *arguments: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, TextIOWrapper):  # a notebook's has no encoding to lack a sign
                stream.reconfigure(errors=SPELL_OUT)
        try:
            return super().main(*arguments, **options)
        except SystemExit as stop:
            if isinstance(stop.__context__, BrokenPipeError):  # the reader, such as `head`, has had enough
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the last flush would fail
                sys.exit(Status.PIPE_CLOSED)
            raise


def _help_of(function: object) -> str:
    """Its docstring with a paragraph on each line, for the terminal to wrap."""
    return re.sub(r"(?<=\S)\n(?=[^\s-]|--)", " ", inspect.getdoc(function) or "")


app = typer.Typer(cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in COMMANDS:
    app.command(cls=_Command, help=_help_of(_command))(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"alloc-env {metadata.version('alloc-env')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Route marketplace orders to sellers under neutrality audits.

    No command replaces or deletes a file that it did not write, or one that you have edited. With --out it
    stops before its work, and without it takes the next free name. A hidden file beside each output, such as
    .report.html.alloc-env, tells whose a file is: move it with the output.

    Exit status: 0 done; 1 a finding (a violation in audit, a mismatch in reproduce, a fault in benchmark
    soak); 2 bad input, a disk error or failed cells; 3 a crash; 130 Ctrl-C; 141 a closed pipe; 143 SIGTERM.

    --sellers, --demand and --audit-rule take your code as FILE.py:NAME or MODULE:NAME. A class is called to
    make the object, with scenario if it has such a parameter.

    Files are always UTF-8. Where the terminal is not, signs that it lacks are spelled out.
    """


app.callback(help=_help_of(_options))(_options)


def main() -> None:
    app()
