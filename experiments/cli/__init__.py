"""The `alloc-env` command. Each subcommand imports what it needs when it runs, to keep `--help` quick."""

import typer

app = typer.Typer(
    help="Route marketplace orders to sellers under neutrality audits.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _group() -> None:
    pass


def main() -> None:
    app()
