"""`alloc-env fit`: a scenario file from a demand history."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from experiments.cli.options import Done, FigureKindOption, command
from experiments.cli.reading import ReaderOptions, one_of, stem
from experiments.cli.terminal import show_lines, show_table

if TYPE_CHECKING:
    from experiments.fitting.demand_fit import DemandFit

BUSY = 500  # orders a period, past which a step for each order makes training slow


@command(without=["seller", "only", "exclude"], always_shown=True)
def fit(
    *,
    file: Annotated[Path, typer.Argument(help="A table of dates and units.")],
    out: Annotated[
        Path | None, typer.Option(help="The scenario file. By default, FILE's name with .toml, here.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing scenario and plot.")] = False,
    sellers: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A table of holding, backorder and fulfillment costs."),
    ] = None,
    order: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="P Q", help="AR and MA orders, up to 14. By default, the best up to 2 by BIC."),
    ] = None,
    replay: Annotated[bool, typer.Option("--replay", help="Draw demand from the history itself.")] = False,
    season: Annotated[
        bool | None,
        typer.Option(
            "--season/--no-season",
            help="Fit a weekly pattern to days, or a yearly one to weeks or months. By default, a clear one.",
        ),
    ] = None,
    cycle: Annotated[
        int | None,
        typer.Option(metavar="N", help="Fit a season of N periods, from 2 to 400."),
    ] = None,
    distribution: Annotated[
        Literal["gaussian", "poisson", "negative-binomial", "empirical", "intermittent"] | None,
        typer.Option(
            metavar="NAME",
            help="gaussian, poisson, negative-binomial, empirical or intermittent. "
            "By default, the first that plays like the history.",
        ),
    ] = None,
    figures: FigureKindOption = "png",
    reader: ReaderOptions,
) -> Done:
    """Fit a market to a demand history, and write it as a scenario file.

    The file's comments hold what was read, the standard errors and the warnings.

    In --json, figures compares it with the history, and matches says if all agree.
    """
    from experiments.fitting.demand_fit import fit_demand
    from experiments.output_files import OutputFile

    costs = one_of("--sellers", sellers)
    keywords = reader.keywords()
    keywords.update(order=order, replay=replay, season=season, cycle=cycle, distribution=distribution)
    output = OutputFile(
        ["", f"-fit.{figures}"],
        out,
        default=Path(f"{stem(file)}.toml"),
        settings=keywords,
        inputs=(file, costs),
        force=force,
    )
    result = fit_demand(file, sellers=costs, **keywords)

    from experiments.fitting.scenario_file import scenario_text
    from experiments.reports.fit import plot_fit
    from experiments.reports.page import figure_bytes

    image = figure_bytes(plot_fit(result), figures)
    path, plot = output.write({"": scenario_text(result), f"-fit.{figures}": image}).values()
    _show(result)
    scenario = shlex.quote(str(path))
    show_lines(
        f"Wrote {path} and {plot}. Next:",
        f"alloc-env solve --scenario {scenario}",
        f"alloc-env compare --scenario {scenario}" + (" --env period" if result.fitted.mean() > BUSY else ""),
    )
    return Done(result.to_dict() | {"scenario": str(path), "plot": str(plot)})


def _show(result: "DemandFit") -> None:
    from experiments.phrases import amount

    show_lines(*result.readings, style="dim")
    show_lines("", result.describe(), style="bold")
    model = result.model
    estimates = ([name, amount(v), amount(model.errors[name], 2)] for name, v in model.estimates.items())
    show_table([["parameter", "estimate", "standard error"], *estimates])
    figures = (
        [each.name, each.text(each.history), each.text(each.played), "yes" if each.matches else "NO"]
        for each in result.likeness.figures
    )
    show_table([["orders", "history", "as played", "match"], *figures])
    for line in result.season_lines:
        show_lines(line, "")
    for warning in result.warnings.values():
        show_lines(f"Warning. {warning}", "", style="yellow")
    show_lines(result.placeholders, "")
