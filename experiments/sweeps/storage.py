"""Where a sweep keeps each cell, and the format of its result."""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from agents.runs import RECORD, read_run, save_run
from alloc_env.audit.verdicts import Intervals
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.support.files import write_atomically
from experiments.output_files import file_name
from experiments.scoring.judge.evaluation import Evaluation
from experiments.scoring.ranking.standings import Result
from experiments.sweeps.cells import Cell, Computed, EarlierTraining, to_json

FORMAT_VERSION = 4
RESULT = "result.json"
RESUMABLE = ".resumable"  # an empty file in a cell's folder, until the run that computed the cell has ended
FIELD_TYPES = get_type_hints(Evaluation)


@dataclass(frozen=True)
class StoredCell:
    format_version: int  # 1 to 3 have the scores of alloc-env 1.0 to 1.2; fields that they lack take defaults
    inputs: dict[str, Any]
    result: Result
    trained_earlier: bool  # by an earlier run, and only scored by this one


def cell_folder(cell: Cell, out: Path) -> Path:
    """It is named by a digest of the inputs, so a changed cell is a new one and the old one stays."""
    market = f"{file_name(cell.task.scenario.name)}-{cell.task.kind}"
    seed = "" if cell.seed is None else f"-{cell.seed}"
    digest = hashlib.sha256(json.dumps(cell.inputs, sort_keys=True).encode()).hexdigest()[:10]
    return out / market / f"{file_name(cell.router)}{seed}-{digest}"


def store(cell: Cell, out: Path, computed: Computed) -> None:
    """A trained cell's folder is a run folder too. An earlier run there moves aside, with its result."""
    folder = cell_folder(cell, out)
    if computed.checkpoint and computed.trained_in != folder:
        if (folder / RECORD).exists():
            names = (folder.with_name(f"{folder.name}-earlier-{number}") for number in count(1))
            folder.rename(next(name for name in names if not name.exists()))
        save_run(folder, *computed.checkpoint)
    record = {
        "format_version": FORMAT_VERSION,
        "inputs": cell.inputs,
        "seed": computed.result.seed,
        "trained_earlier": computed.trained_in is not None,
        "curve": computed.result.curve,
        "kept_scan": computed.result.kept_scan,
        "description": computed.result.description,
        "evaluation": computed.result.evaluation,
    }
    write_atomically(folder / RESULT, to_json(record) + "\n")
    if cell.runs_user_code:
        (folder / RESUMABLE).touch()


def stored(cells: Iterable[Cell], out: Path) -> dict[Cell, StoredCell]:
    """The records of those that have been computed."""
    folders = {cell: cell_folder(cell, out) for cell in cells}
    return {cell: read_cell(folder) for cell, folder in folders.items() if (folder / RESULT).exists()}


def earlier_training(cell: Cell, out: Path) -> EarlierTraining | None:
    """The latest run in `out` with the cell's market, settings and seed, whichever code has scored it."""
    if not cell.training:
        return None
    task = cell.training_task
    wanted = (task, cell.training.for_task(task), cell.seed)
    own = cell_folder(cell, out)
    records = own.parent.glob(f"{file_name(cell.router)}-{cell.seed}-*/{RECORD}")
    for record in sorted(records, key=lambda path: (path.parent == own, path.stat().st_mtime), reverse=True):
        with suppress(InputError):  # a damaged run is trained again
            run, weights = read_run(record.parent)
            if run.complete and (run.task, run.settings, run.seed) == wanted:
                scored = record.with_name(RESULT).exists()
                result = read_cell(record.parent).result if scored else None
                return EarlierTraining(record.parent, (run, weights), result)
    return None


def read_cell(folder: str | os.PathLike[str]) -> StoredCell:
    """Open one cell of a sweep that this release or an earlier one wrote, as it was scored then.

    The record has its `format_version`, its `inputs`, and its `result` with the `evaluation` and the
    learning `curve`.

    Args:
        folder: The cell's, which holds a `result.json`.
    """
    path = Path(folder, RESULT).expanduser()
    if not path.is_file():
        raise InputError(f"{folder} is not a finished cell of a sweep: it has no {RESULT}")
    try:
        record = json.loads(path.read_bytes())
        version = record["format_version"]
        if version in range(1, FORMAT_VERSION + 1):
            curve = [(int(steps), float(payoff)) for steps, payoff in record["curve"]]
            fields = {name: _typed(name, value) for name, value in record["evaluation"].items()}
            result = Result(
                record["inputs"]["router"],
                Evaluation(**fields),
                record["seed"],
                curve=curve,
                kept_scan=record.get("kept_scan"),
                description=record.get("description", ""),
            )
            return StoredCell(version, record["inputs"], result, version > 1 and record["trained_earlier"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error!r:.80}): delete it to compute that cell again") from None
    raise InputError(
        f"{path} has format version {version!r}, and this one reads up to {FORMAT_VERSION}: upgrade alloc-env"
    )


def _typed(field: str, value: Any) -> Any:
    if FIELD_TYPES[field] == Floats:
        return np.array(value, float)
    if FIELD_TYPES[field] is Intervals:
        return Intervals(*np.array(value, float))
    return tuple(value) if isinstance(value, list) else value
