"""`alloc-env audit`: the neutrality audit of an order log."""

from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli.options import Done, FiguresOption, Status, command
from experiments.cli.reading import Given, LogArgument, ReaderOptions, one_of, stem
from experiments.cli.terminal import show_files


@command(always_shown=True)
def audit(
    *,
    file: LogArgument,
    out: Annotated[
        Path | None, typer.Option(help="The HTML report. By default, FILE's name with -audit.html, here.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing report.")] = False,
    within: Annotated[
        Given,
        typer.Option(metavar="COLUMN", help="Audit each product or region among the sellers who serve it."),
    ] = None,
    shares: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A table of sellers and their agreed shares.")
    ] = None,
    top: Annotated[
        int | None, typer.Option(metavar="K", min=2, help="Audit the K sellers with the most units.")
    ] = None,
    tolerance: Annotated[float, typer.Option(help="The gap allowed, as a fraction.")] = 0.05,
    significance: Annotated[float, typer.Option(help="The chance of a false verdict.")] = 0.01,
    autocovariances: Annotated[
        int | None, typer.Option(metavar="LAG", help="Also demand equal autocovariances up to this lag.")
    ] = None,
    distribution: Annotated[
        bool, typer.Option("--distribution", help="Also demand equal distributions of a period's units.")
    ] = False,
    figures: FiguresOption = None,
    reader: ReaderOptions,
) -> Done:
    """Test whether an order log treats its sellers alike. The exit status is 1 on a violation.

    In --json, failed names the tests that find a violation.

    wild_periods counts the periods of bursts that the figures leave out.

    certifiable_tolerance is the least that would make an inconclusive audit neutral.

    more_periods estimates how many further periods would decide it.
    """
    from experiments.logs.log_audit import audit_log
    from experiments.output_files import OutputFile

    agreed = one_of("--shares", shares)
    keywords: dict[str, Any] = reader.keywords() | {
        "within": one_of("--within", within),
        "shares": agreed,
        "top": top,
        "tolerance": tolerance,
        "significance": significance,
        "autocovariances": autocovariances,
        "distribution": distribution,
    }
    output = OutputFile(
        ["", "-groups.csv"] if within else [""],
        out,
        default=Path(f"{stem(file)}-audit.html"),
        settings=keywords,
        inputs=(file, agreed),
        force=force,
    )
    result = audit_log(file, **keywords)

    from experiments.cli.audit_output import files, show, summary
    from experiments.reports.page import Figures

    drawn = Figures(figures, prefix="-")
    paths = output.write(files(result, drawn))
    show(result)
    show_files(*paths.values())
    written: dict[str, Any] = {
        key: str(paths[name]) for key, name in zip(("report", "table"), output.names, strict=False)
    }
    written["figures"] = [str(paths[name]) for name in drawn.files]
    return Done(summary(result) | written, Status.FINDING if result.verdict == "violation" else Status.DONE)
