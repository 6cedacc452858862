"""The `alloc-env` command. Each subcommand imports what it needs when it runs, to keep `--help` quick."""

import typer

from experiments.cli.audit import audit
from experiments.cli.fit import fit
from experiments.cli.reproduce import reproduce
from experiments.cli.solve import solve

app = typer.Typer(
    help="Route marketplace orders to sellers under neutrality audits.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

app.command()(solve)
app.command()(reproduce)
app.command()(fit)
app.command()(audit)


@app.callback()
def _group() -> None:
    pass


def main() -> None:
    app()
