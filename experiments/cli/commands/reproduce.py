"""`alloc-env reproduce`: the paper's numbers and figures, afresh."""

from collections import Counter
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.options import JsonOption
from experiments.cli.refusals import refusing_bad_input
from experiments.cli.terminal import console, print_json

if TYPE_CHECKING:
    from experiments.reproduction.claims import Claim


def reproduce(
    out: Annotated[
        Path | None, typer.Option(help="The folder for the figures. By default, runs/reproduce.")
    ] = None,
    episodes: Annotated[int, typer.Option(min=8, max=4096, help="Episodes in each simulation.")] = 256,
    seed: Annotated[int, typer.Option(help="The seed of the simulations.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Set the paper's printed values beside computed and simulated ones, and draw its figures.

    Exits with status 1 on a mismatch that is not a known misprint.
    """
    from rich.progress import track

    from experiments.output_files import OutputFolder
    from experiments.reproduction.figures import FIGURE_FILES, figure_files
    from experiments.reproduction.paper import SECTIONS
    from experiments.reproduction.simulated import Runs

    with refusing_bad_input():
        runs, log = Runs(episodes, seed), console(stderr=True)
        output = OutputFolder(FIGURE_FILES, out, default=Path("runs/reproduce"), settings=(episodes, seed))
        sections = track(SECTIONS, "Reproducing", console=log, transient=True, disable=not log.is_terminal)
        claims = [claim for section in sections for claim in section(runs)]
        figures = list(output.write(figure_files(runs)).values())
    counts = Counter(claim.status for claim in claims)
    if as_json:
        print_json(
            {
                "ok": not counts["mismatch"],
                "episodes": episodes,
                "seed": seed,
                "values": [claim.as_dict() for claim in claims],
                "figures": [str(path) for path in figures],
            }
        )
    else:
        _show(claims)
        console().print(
            f"\nAgreeing: {counts['ok']}. Known misprints: {counts['misprint']}. "
            f"Mismatches: {counts['mismatch']}.\n"
            f"Each simulation has {episodes} episodes. The intervals all hold together 99.9 % of the time.\n"
            f"Figures in {figures[0].parent}: {', '.join(path.name for path in figures)}"
        )
    if counts["mismatch"]:
        raise typer.Exit(1)


def _show(claims: "list[Claim]") -> None:
    from rich.box import SIMPLE_HEAD
    from rich.table import Column, Table

    notes = list(dict.fromkeys(claim.misprint.note for claim in claims if claim.misprint))
    numbers = (
        Column(header, justify="right", no_wrap=True) for header in ("Printed", "Computed", "Simulated")
    )
    table = Table("", *numbers, Column(no_wrap=True), box=SIMPLE_HEAD, pad_edge=False)
    for section, group in groupby(claims, key=lambda claim: claim.section):
        table.add_row(section, style="bold")
        for claim in group:
            status = {"ok": "", "mismatch": "MISMATCH", "misprint": "misprint"}[claim.status]
            if claim.misprint and claim.status == "misprint":
                status += f" {notes.index(claim.misprint.note) + 1}"
            decimals = max(claim.decimals, 4) if round(claim.computed, 9) % 1 else claim.decimals
            simulated = claim.simulated
            table.add_row(
                f"  {claim.quantity}",
                claim.printed,
                f"{claim.computed:.{decimals}f}",
                f"{simulated.mean:.3f} ± {simulated.margin:.3f}" if simulated else "",
                status,
                style={"ok": None, "misprint": "yellow", "mismatch": "red"}[claim.status],
            )
        table.add_section()
    out = console()
    out.print(table)
    for number, note in enumerate(notes, start=1):
        out.print(f"Misprint {number}: {note}")
