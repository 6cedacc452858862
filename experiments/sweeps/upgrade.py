"""Go on from a sweep of an earlier release: keep what it trained, and none of its scores."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.runs import read_run
from experiments.phrases import listed, plural
from experiments.sweeps.cells import Cell
from experiments.sweeps.storage import RESULT, StoredCell, cell_folder


def with_earlier_training(cell: Cell, out: Path) -> Cell:
    """The cell, with any router that an earlier release trained for it, which is then only scored."""
    folder = _earlier_folder(cell, out)
    return replace(cell, trained=read_run(folder)) if folder and cell.training else cell


def upgrade_notes(records: Mapping[Cell, StoredCell], out: Path) -> Iterator[str]:
    if outdated := sum(_earlier_folder(cell, out) is not None for cell in records):
        yield (
            f"An earlier alloc-env scored {plural(outdated, 'cell')} here by other rules. "
            "Those results stay in their folders, and the table has new ones."
        )
    if kept := [f"{cell.router} (seed {cell.seed})" for cell in records if records[cell].trained_earlier]:
        yield f"Trained earlier, and only scored again: {listed(kept)}. Another --out trains anew."


def _earlier_folder(cell: Cell, out: Path) -> Path | None:
    """Where 1.1 finished this cell, or else 1.0."""
    second = {name: value for name, value in cell.inputs.items() if name != "imports"} | {"format_version": 2}
    folders = (cell_folder(cell, out, inputs) for inputs in (second, _first_inputs(cell)))
    return next((folder for folder in folders if (folder / RESULT).exists()), None)


def _first_inputs(cell: Cell) -> dict[str, Any]:
    """The numbers are the defaults of 1.0, and must not follow today's."""
    inputs, scenario = cell.inputs, cell.task.scenario
    inputs = {name: value for name, value in inputs.items() if name not in ("code", "imports")}
    if cell.training:
        by_order = round(15_000 * scenario.demand.mean), 0.95, 0.9
        needed, gamma, gae_lambda = (
            by_order if cell.task.per_order else (60_000 * scenario.n_sellers, 0.9, 0.8)
        )
        steps = min(max(1_500_000, needed), 300_000_000 // (scenario.n_sellers + 12))
        defaults = {"steps": steps, "gamma": gamma, "gae_lambda": gae_lambda}
        inputs["training"] = defaults | cell.training.model_dump(exclude_defaults=True)
    return inputs
