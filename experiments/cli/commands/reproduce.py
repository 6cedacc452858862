"""`alloc-env reproduce`: the paper's numbers and figures, afresh."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.options import Done, FigureKindOption, Status, command
from experiments.cli.terminal import show_files, show_lines, show_notes, show_table

if TYPE_CHECKING:
    from experiments.reproduction.paper import Claim


@command()
def reproduce(
    out: Annotated[
        Path | None, typer.Option(help="The folder for the figures. By default, runs/reproduce.")
    ] = None,
    episodes: Annotated[int, typer.Option(min=8, max=4096, help="Episodes in each simulation.")] = 256,
    seed: Annotated[int, typer.Option(help="The seed of the simulations.")] = 0,
    figures: FigureKindOption = "png",
) -> Done:
    """Set the paper's printed values beside computed and simulated ones, and draw its figures.

    Simulations use signed allocation and informed sellers. The five figures show the ΔK-ΔF plane; FBP's
    users, safety stock and payoff against σ; and sample paths.

    A value is a mismatch, and the exit status 1, if the computed value does not round to the printed one, or
    lies outside the simulated interval. Figure coordinates and values that the paper calls rough may be off
    by one in the last digit. A known misprint excuses a difference only if repeating its error gives the
    printed value.

    --json prints ok, episodes, seed, figures and values. Each value has section, quantity, printed, computed,
    simulated, simulated_ci, status and note.
    """
    from tqdm import tqdm

    from experiments.output_files import OutputFolder
    from experiments.reproduction.figures import FIGURES, figure_files
    from experiments.reproduction.paper import SECTIONS
    from experiments.reproduction.simulated import Runs

    runs = Runs(episodes, seed)
    names = [f"{name}.{figures}" for name in FIGURES]
    output = OutputFolder(names, out, default=Path("runs/reproduce"), settings=(episodes, seed))
    sections = {title: list(claims(runs)) for title, claims in tqdm(SECTIONS.items(), "reproducing")}
    values = [{"section": title} | claim.as_dict() for title, claims in sections.items() for claim in claims]
    paths = output.write(dict(zip(names, figure_files(runs, figures), strict=True))).values()
    _show(sections)
    counts = Counter(value["status"] for value in values)
    show_lines(
        "",
        f"Agreeing: {counts['ok']}. Known misprints: {counts['misprint']}. Mismatches: {counts['mismatch']}.",
        f"Each simulation has {episodes} episodes. The intervals all hold together 99.9 % of the time.",
    )
    show_files(*paths)
    summary = {
        "ok": not counts["mismatch"],
        "episodes": episodes,
        "seed": seed,
        "values": values,
        "figures": list(map(str, paths)),
    }
    return Done(summary, Status.FINDING if counts["mismatch"] else Status.DONE)


def _show(sections: "dict[str, list[Claim]]") -> None:
    numbers: dict[str, int] = {}  # of the misprints' notes
    for section, claims in sections.items():
        rows = [[section, "printed", "computed", "simulated", ""]]
        for claim in claims:
            status = "MISMATCH" if claim.status == "mismatch" else ""
            if claim.misprint and claim.status == "misprint":
                status = f"misprint {numbers.setdefault(claim.misprint.note, len(numbers) + 1)}"
            decimals = max(claim.decimals, 4) if round(claim.computed, 9) % 1 else claim.decimals
            simulated = "{:.3f} ± {:.3f}".format(*claim.simulated) if claim.simulated else ""
            rows.append([claim.quantity, claim.printed, f"{claim.computed:.{decimals}f}", simulated, status])
        show_table(rows)
    show_notes([f"Misprint {number}: {note}" for note, number in numbers.items()])
