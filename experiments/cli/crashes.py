"""Keep exit status 1 for findings: a violation, or a mismatch with the paper.

Python, Typer and Rich would all use it for a crash or a closed pipe too.
"""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import typer
from typer.core import TyperGroup

from experiments.cli.plain_letters import spell_out_on_standard_streams

CRASHED = 3
PIPE_CLOSED = 141  # what a shell reports for SIGPIPE
TERMINATED = 143  # and for SIGTERM


class Commands(TyperGroup):
    """Every command line, and every `--help`, runs through here."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        spell_out_on_standard_streams()
        try:
            return super().main(*arguments, **options)
        except SystemExit as stop:
            if isinstance(stop.__context__, BrokenPipeError):
                _stop_for(stop.__context__)
            raise
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            _stop_for(error)

    def invoke(self, ctx: Any) -> Any:
        with _own_status():
            return super().invoke(ctx)


@contextmanager
def _own_status() -> Iterator[None]:
    """Catch what Typer would let pass for the command's verdict. Commands themselves raise `typer.Exit`."""
    try:
        yield
    except SystemExit as stop:
        _stop_for(stop.__context__ if isinstance(stop.__context__, BrokenPipeError) else stop)
    except EOFError as error:
        _stop_for(error)


class _Terminated(KeyboardInterrupt):
    pass


@contextmanager
def tidying_up_on_sigterm() -> Iterator[None]:
    """Unwind as for Ctrl-C, so that workers are gone before the command is."""

    def interrupt(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except KeyboardInterrupt as stop:
        print("Stopped. Finished cells are kept: repeat the command to go on.", file=sys.stderr)
        if isinstance(stop, _Terminated):
            raise typer.Exit(TERMINATED) from None
        raise
    finally:
        signal.signal(signal.SIGTERM, before)


def _stop_for(error: BaseException) -> NoReturn:
    if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has had enough
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the last flush would fail
        sys.exit(PIPE_CLOSED)
    with suppress(OSError):
        traceback.print_exception(error)
        print("error: the command crashed, at the place shown above", file=sys.stderr)
    sys.exit(CRASHED)
