"""One cell of a sweep: what decides it, and how a worker computes it."""

import json
import threading
import traceback
from collections.abc import Generator
from dataclasses import dataclass, field, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import scipy

from agents.loading import SHIPPED, load_pretrained, router_of
from agents.runs import Run, Weights, library_versions
from agents.settings import TrainingSettings
from agents.training import train
from alloc_env.scenarios.user_code import UserCodeError
from alloc_env.support.errors import BadActionError, InputError
from alloc_env.support.sources import SOURCE
from alloc_env.task import Task
from experiments.scoring.play.entrants import Agent, Deferred, Entrant
from experiments.scoring.play.snapshots import Snapshot, running
from experiments.scoring.play.user_code import import_router
from experiments.scoring.ranking.comparison import result_of
from experiments.scoring.ranking.standings import Result
from experiments.scoring.tuning.tuner import make_baseline

Checkpoint = tuple[Run, Weights]

LIBRARIES = library_versions() | {"scipy": scipy.__version__}

_ONE_AT_A_TIME = threading.Lock()  # SB3 draws on global generators, which a worker's threads would share


class EarlierTraining(NamedTuple):
    folder: Path
    checkpoint: Checkpoint
    result: Result | None


@dataclass(frozen=True)
class Cell:
    """All that a worker needs, so that it reads no file of the sweep's."""

    task: Task
    router: str
    episodes: int
    evaluation_seed: int
    answer: bool = False  # whether it also plays against sellers' best response
    training: TrainingSettings | None = None
    seed: int | None = None  # of training
    load: str | None = None  # module:attribute; with a seed, of a training function
    code: Snapshot | None = field(default=None, compare=False)  # of that module, as the sweep began
    agent: Agent | None = None
    weights: str | None = None  # the agent's digest, as the sweep began
    earlier: EarlierTraining | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"{self.router} on {self.task.scenario.name} ({self.task.kind}){seed}"

    @property
    def training_task(self) -> Task:
        return replace(self.task, scenario=self.task.scenario.replaying("train"))

    @property
    def runs_user_code(self) -> bool:
        """Such code can read anything, so `inputs` may not be all that decides the result."""
        return bool(self.load or self.task.scenario.user_code or (self.agent and self.agent.is_model))

    @property
    def inputs(self) -> dict[str, Any]:
        """What is known to decide the result."""
        task = self.task
        inputs = {
            "task": [task.scenario.model_dump(mode="json", exclude_defaults=True), task.env, task.allocation],
            "router": self.router,
            "episodes": self.episodes,
            "evaluation_seed": self.evaluation_seed,
            "answer": self.answer,
            "training": self.training and self.training.for_task(task).model_dump(exclude_defaults=True),
            "seed": self.seed,
            "load": self.load,
            "code": self.code and self.code.digest,
            "imports": self.code and self.code.imports,
            "agent": self.agent and self.agent.model_dump(mode="json"),
            "weights": self.weights,
            "source": SOURCE,
            "libraries": LIBRARIES,
        }
        return {name: value for name, value in inputs.items() if value is not None}


class Computed(NamedTuple):
    result: Result
    checkpoint: Checkpoint | None = None
    trained_in: Path | None = None  # the checkpoint's folder, if an earlier run trained it


@dataclass(frozen=True)
class Failure:
    """Why a cell has no result. It is plain text, since a user's own exception may not survive pickling."""

    cause: str
    refused: bool = False  # the router declined the task, as it would at another attempt


Outcome = Computed | Failure
Finished = Generator[tuple[Cell, Outcome], None, None]  # in the order in which cells end


def to_json(value: object) -> str:
    """Every digit is kept, and so are NaN and infinities."""
    return json.dumps(value, default=lambda part: vars(part) if is_dataclass(part) else part.tolist())


def same_scores(one: Result, other: Result | None) -> bool:
    """To the last digit of every episode."""
    return other is not None and to_json(one.evaluation) == to_json(other.evaluation)


def attempt(cell: Cell) -> Outcome:
    """A user's router may raise anything, or call `sys.exit`. Only an interruption passes."""
    try:
        with _ONE_AT_A_TIME, running(cell.code):
            return compute(cell)
    except InputError as error:
        return Failure(str(error), refused=not isinstance(error, BadActionError | UserCodeError))
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{error!r}, at {place.filename}:{place.lineno}")


def compute(cell: Cell) -> Computed:
    """An earlier training is kept, unless the market has a user's code and no longer gives it its scores."""
    if cell.earlier:
        result = _scored(cell, router_of(*cell.earlier.checkpoint))
        if not cell.runs_user_code or same_scores(result, cell.earlier.result):
            return Computed(result, cell.earlier.checkpoint, cell.earlier.folder)
    if cell.training:
        task = cell.task
        learned = train(
            task.scenario,
            env=task.env,
            allocation=task.allocation,
            seed=cell.seed or 0,
            settings=cell.training,
        )
        return Computed(_scored(cell, learned), (learned.run, learned.weights))
    return Computed(_scored(cell, _router(cell)))


def _router(cell: Cell) -> Entrant:
    task = cell.task
    if cell.code:
        if cell.seed is None:
            return Deferred(partial(import_router, cell.code), task, cell.code)
        return import_router(cell.code, cell.training_task, cell.seed)
    if cell.agent:
        router = cell.agent.load(task)
        if cell.agent.digest() != cell.weights:
            raise UserCodeError(f"{cell.agent.path} has changed since the run began: run it again")
        return router
    if cell.router in SHIPPED:
        algorithm = SHIPPED[cell.router]
        return load_pretrained(task.scenario, env=task.env, allocation=task.allocation, algorithm=algorithm)
    return make_baseline(cell.router, task)


def _scored(cell: Cell, router: Entrant) -> Result:
    result = result_of(cell.router, router, cell.task, cell.episodes, cell.evaluation_seed, cell.answer)
    return result if cell.seed is None else replace(result, seed=cell.seed)
