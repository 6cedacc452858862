"""`alloc-env audit`: the neutrality audit of an order log."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli import reading
from experiments.cli.common import VERDICT_STYLES, JsonOption, console, print_json, refusing_bad_input

if TYPE_CHECKING:
    from experiments.logs.log_audit import LogAudit

MAX_SHOWN = 40  # sellers in the terminal


def audit(
    context: typer.Context,
    file: Annotated[
        Path,
        typer.Argument(help="A CSV, TSV or xlsx file with a row for each order, or each seller and period."),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The HTML report. By default, FILE's name with -audit.html, here.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing report.")] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Audit this seller. Repeat for each.")
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Leave this seller out. Repeat for each.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="The gap allowed, as a fraction. By default 0.05.")
    ] = None,
    significance: Annotated[
        float | None, typer.Option(help="The chance of a false verdict. By default 0.01.")
    ] = None,
    date: reading.DateOption = None,
    seller: reading.SellerOption = None,
    quantity: reading.QuantityOption = None,
    count_rows: reading.CountRowsOption = False,
    period: reading.PeriodOption = None,
    start: reading.StartOption = None,
    end: reading.EndOption = None,
    date_order: reading.DateOrderOption = None,
    decimal: reading.DecimalOption = None,
    encoding: reading.EncodingOption = None,
    sheet: reading.SheetOption = None,
    json: JsonOption = False,
) -> None:
    """Test whether an order log treats its sellers alike. The exit status is 1 on a violation."""
    with refusing_bad_input():
        from experiments.logs.log_audit import audit_log

        limits: dict[str, Any] = {"tolerance": tolerance, "significance": significance}
        keywords = reading.reader_keywords(context) | {k: v for k, v in limits.items() if v is not None}
        result = audit_log(file, only=only or (), exclude=exclude or (), **keywords)

        from alloc_env.text import one_line
        from experiments.output_files import write_outputs
        from experiments.reports.audit import audit_page

        page = audit_page(result).encode()
        [path] = write_outputs(
            lambda path: {path: page},
            out=out,
            default=Path(f"{file.stem}-audit.html"),
            inputs=(file,),
            force=force,
        )
    _show(result, stderr=json)
    console(stderr=json).print("\n" + one_line(f"Wrote {path}."), soft_wrap=True)
    if json:
        print_json(_summary(result) | {"report": str(path)})
    if result.verdict == "violation":
        raise typer.Exit(1)


def _summary(result: "LogAudit") -> dict[str, Any]:
    return {
        "verdict": result.verdict,
        "periods": result.report.periods,
        "period": result.period,
        "tolerance": result.report.tolerance,
        "sellers": result.sellers.reset_index().to_dict("records"),
        "sigma": result.bound.sigma,
        "sigma_lb": result.bound.sigma_lb,
        "bound_ok": result.bound.ok,
        "more_periods": result.more_periods,
        "warnings": result.warnings,
        "reading": asdict(result.reading),
    }


def _show(result: "LogAudit", *, stderr: bool) -> None:
    from rich import box
    from rich.table import Column, Table
    from rich.text import Text

    from experiments.reports.audit_words import STAYS_SHOWN, bound_sentence, seller_rows, verdict_sentences

    out, rows = console(stderr=stderr), seller_rows(result)
    out.print(*result.reading.lines(), sep="\n", style="dim", soft_wrap=True)
    figures = (
        Column(name, justify="right", overflow="fold")
        for name in ("units", "share", "interval", "σ", "interval")
    )
    table = Table(
        Column("seller", overflow="fold"), *figures, "finding", box=box.SIMPLE_HEAD, collapse_padding=True
    )
    if len(rows) > MAX_SHOWN:
        table.caption = f"{MAX_SHOWN} of {len(rows):,} sellers, violations first. The report has all."
        rows = sorted(rows, key=lambda row: row.verdict != "violation")[:MAX_SHOWN]
    for row in rows:
        table.add_row(
            Text(row.name), row.units, *row.share, *row.sigma, Text(row.finding, VERDICT_STYLES[row.verdict])
        )
    out.print(table)
    out.print(f"Verdict: {result.verdict}", style=f"bold {VERDICT_STYLES[result.verdict]}")
    out.print(*verdict_sentences(result), bound_sentence(result), sep="\n", soft_wrap=True)
    if result.warnings:
        *stays, advice = result.warnings
        if len(stays) > STAYS_SHOWN:
            stays[STAYS_SHOWN:] = [f"The report names {len(stays) - STAYS_SHOWN:,} more."]
        out.print("", *stays, advice, sep="\n", style="yellow", soft_wrap=True)
