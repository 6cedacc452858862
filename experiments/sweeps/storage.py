"""Where a sweep keeps each cell, and the format of its result."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.runs import save_run
from alloc_env.support.errors import InputError
from alloc_env.support.files import write_atomically
from experiments.output_files import file_name
from experiments.scoring.ranking.records import evaluation_from, to_json
from experiments.scoring.ranking.standings import Result
from experiments.sweeps.cells import Cell, Computed

FORMAT_VERSION = 3  # raise it when the score or a baseline changes too: only cells of this version are reused
RESULT = "result.json"


@dataclass(frozen=True)
class StoredCell:
    format_version: int  # 1 and 2 have the scores of alloc-env 1.0 and 1.1, without the later checks
    inputs: dict[str, Any]
    result: Result
    trained_earlier: bool  # by the release that wrote an older version


def digest_of(inputs: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:10]


def cell_folder(cell: Cell, out: Path, inputs: dict[str, Any] | None = None) -> Path:
    """It is named by a digest of the inputs, so a changed cell is a new one and the old one stays."""
    digest = digest_of(inputs or cell.inputs | {"format_version": FORMAT_VERSION})
    market, seed = file_name(cell.task.scenario.name), "" if cell.seed is None else f"-{cell.seed}"
    return out / f"{market}-{cell.task.kind}" / f"{file_name(cell.router)}{seed}-{digest}"


def store(cell: Cell, out: Path, computed: Computed) -> None:
    """A trained cell's folder is a run folder too. The result is written last, and marks it finished."""
    (result, checkpoint), folder = computed, cell_folder(cell, out)
    if checkpoint:
        save_run(folder, *checkpoint)
    record = {
        "format_version": FORMAT_VERSION,
        "inputs": cell.inputs,
        "seed": result.seed,
        "trained_earlier": cell.trained is not None,
        "curve": result.curve,
        "evaluation": result.evaluation,
    }
    write_atomically(folder / RESULT, to_json(record) + "\n")


def stored(cell: Cell, out: Path) -> StoredCell | None:
    """The cell's record, if it is finished and has the present score."""
    if not ((folder := cell_folder(cell, out)) / RESULT).exists():
        return None
    record = read_cell(folder)
    return record if record.format_version == FORMAT_VERSION else None


def read_cell(folder: str | os.PathLike[str]) -> StoredCell:
    """Open one cell of a sweep that this release or an earlier one wrote, as it was scored then."""
    if not (path := Path(folder, RESULT).expanduser()).is_file():
        raise InputError(f"{folder} is not a finished cell of a sweep: it has no {RESULT}")
    return parsed(path.read_bytes(), path)


def parsed(text: bytes, path: Path) -> StoredCell:
    """The record in `text`, which is from `path`."""
    try:
        record = json.loads(text)
        if (version := record["format_version"]) in range(1, FORMAT_VERSION + 1):
            curve = [(int(steps), float(payoff)) for steps, payoff in record["curve"]]
            evaluation, inputs = evaluation_from(record["evaluation"]), record["inputs"]
            result = Result(inputs["router"], evaluation, record["seed"], curve=curve)
            return StoredCell(version, inputs, result, version > 1 and record["trained_earlier"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error!r:.80}): delete it to compute that cell again") from None
    raise InputError(
        f"{path} has format version {version!r}, and this one reads up to {FORMAT_VERSION}: upgrade alloc-env"
    )
