"""One cell of a sweep: how a worker computes it, and how it is stored."""

import hashlib
import json
import threading
import traceback
from collections.abc import Generator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from agents.router import load_pretrained
from agents.runs import Run, Weights, save_run
from agents.settings import TrainingSettings
from agents.training import train
from alloc_env.audit import Intervals
from alloc_env.errors import InputError
from alloc_env.files import write_atomically
from alloc_env.router import Router
from alloc_env.task import Task
from experiments.output_files import file_name
from experiments.scoring.comparison import result_of
from experiments.scoring.evaluation import Evaluation
from experiments.scoring.leaderboard import Result
from experiments.scoring.plugins import import_router
from experiments.scoring.tuning import make_baseline

FORMAT_VERSION = 1
RESULT = "result.json"

Computed = tuple[Result, tuple[Run, Weights] | None]

_ONE_AT_A_TIME = threading.Lock()  # SB3 draws on global generators, which a worker's threads would share


@dataclass(frozen=True)
class Cell:
    """All that a worker needs, so that it reads no file of the sweep's."""

    task: Task
    router: str
    episodes: int
    evaluation_seed: int
    training: TrainingSettings | None = None
    seed: int | None = None  # of training
    load: str | None = None  # module:attribute
    weights: str | None = None  # the digest of a pretrained router

    def __str__(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"{self.router} on {self.task.scenario.name} ({self.task.kind}){seed}"

    @property
    def inputs(self) -> dict[str, Any]:
        """What decides the result. Settings at their defaults are left out, so new ones keep old cells."""
        task = self.task
        inputs = vars(self) | {
            "task": [task.scenario.model_dump(mode="json", exclude_defaults=True), task.env, task.allocation],
            "training": self.training and self.training.model_dump(exclude_defaults=True),
        }
        return {name: value for name, value in inputs.items() if value is not None}

    def folder(self, out: Path) -> Path:
        """It is named by a digest of the inputs, so a changed cell is a new one and the old one stays."""
        digest = hashlib.sha256(json.dumps(self.inputs, sort_keys=True).encode()).hexdigest()[:10]
        market, seed = file_name(self.task.scenario.name), "" if self.seed is None else f"-{self.seed}"
        return out / f"{market}-{self.task.kind}" / f"{file_name(self.router)}{seed}-{digest}"


@dataclass(frozen=True)
class Failure:
    """Why a cell has no result. It is plain text, since a user's own exception may not survive pickling."""

    cause: str
    refused: bool = False  # as bad input, which another attempt would be too


Outcome = Computed | Failure
Finished = Generator[tuple[Cell, Outcome], None, None]  # in the order in which cells end


def attempt(cell: Cell) -> Outcome:
    """A user's router may raise anything, or call `sys.exit`. Only an interruption passes."""
    try:
        return compute(cell)
    except InputError as error:
        return Failure(str(error), refused=True)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{error!r}, at {place.filename}:{place.lineno}")


def compute(cell: Cell) -> Computed:
    task, checkpoint = cell.task, None
    router: Router
    with _ONE_AT_A_TIME:
        if cell.training:
            router = learned = train(
                task.scenario,
                env=task.env,
                allocation=task.allocation,
                seed=cell.seed or 0,
                settings=cell.training,
            )
            checkpoint = learned.run, learned.weights
        elif cell.load:
            router = import_router(cell.load, task)
        elif cell.weights:
            router = load_pretrained(task.scenario, env=task.env, allocation=task.allocation)
        else:
            router = make_baseline(cell.router, task)
        return result_of(cell.router, router, task, cell.episodes, cell.evaluation_seed), checkpoint


def store(cell: Cell, out: Path, computed: Computed) -> None:
    """A trained cell's folder is a run folder too. The result is written last, and marks it finished."""
    (result, checkpoint), folder = computed, cell.folder(out)
    if checkpoint:
        save_run(folder, *checkpoint)
    record = {
        "format_version": FORMAT_VERSION,
        "inputs": cell.inputs,
        "seed": result.seed,
        "curve": result.curve,
        "evaluation": vars(result.evaluation),
    }
    write_atomically(folder / RESULT, json.dumps(record, default=lambda array: array.tolist()) + "\n")


def stored(cell: Cell, out: Path) -> Result | None:
    """The cell's result, if it is finished."""
    if not (path := cell.folder(out) / RESULT).exists():
        return None
    try:
        record = json.loads(path.read_bytes())
        version = record["format_version"]
        if version == FORMAT_VERSION:
            curve = [(int(steps), float(payoff)) for steps, payoff in record["curve"]]
            return Result(cell.router, _evaluation(record["evaluation"]), record["seed"], curve=curve)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error!r:.80}): delete it to compute that cell again") from None
    raise InputError(
        f"{path} has format version {version!r}, and this one reads {FORMAT_VERSION}: upgrade alloc-env"
    )


def _evaluation(values: dict[str, Any]) -> Evaluation:
    for field in fields(Evaluation):
        value = values[field.name]
        if field.type is Intervals:
            values[field.name] = Intervals(*np.array(value, dtype=float))
        elif isinstance(value, list):
            values[field.name] = tuple(value) if field.name == "payoff_ci" else np.array(value, dtype=float)
    return Evaluation(**values)
