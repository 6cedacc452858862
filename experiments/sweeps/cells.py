"""One cell of a sweep: what decides it, and how a worker computes it."""

import threading
import traceback
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any

from agents.loading import ALL_SHIPPED, load_pretrained, router_of
from agents.runs import Run, Weights
from agents.settings import TrainingSettings
from agents.training import train
from alloc_env.router import Router
from alloc_env.scenarios.user_code import UserCodeError
from alloc_env.support.errors import BadActionError, InputError
from alloc_env.task import Task
from experiments.scoring.play.plugins import import_router
from experiments.scoring.play.user_code import ChangedCodeError, Snapshot, running
from experiments.scoring.ranking.comparison import result_of
from experiments.scoring.ranking.standings import Result
from experiments.scoring.tuning.tuner import make_baseline

Checkpoint = tuple[Run, Weights]
Computed = tuple[Result, Checkpoint | None]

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
    load: str | None = None  # module:attribute; with a seed, of a training function
    code: Snapshot | None = field(default=None, compare=False)  # of that module, as the sweep began
    weights: str | None = None  # the digest of a pretrained router
    answer: bool | None = None  # whether it also plays against sellers who have learnt it
    trained: Checkpoint | None = field(default=None, compare=False, repr=False)  # by an earlier release

    def __str__(self) -> str:
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"{self.router} on {self.task.scenario.name} ({self.task.kind}){seed}"

    @property
    def inputs(self) -> dict[str, Any]:
        """What decides the result. Settings at their defaults are left out, so new ones keep old cells."""
        task, training = self.task, self.training and self.training.for_task(self.task)
        inputs = vars(self) | {
            "task": [task.scenario.model_dump(mode="json", exclude_defaults=True), task.env, task.allocation],
            "training": training and training.model_dump(exclude_defaults=True),
            "trained": None,
            "code": self.code and self.code.digest,
            "imports": self.code and self.code.imports,
        }
        return {name: value for name, value in inputs.items() if value is not None}


@dataclass(frozen=True)
class Failure:
    """Why a cell has no result. It is plain text, since a user's own exception may not survive pickling."""

    cause: str
    refused: bool = False  # the router declined the task, as it would at another attempt


Outcome = Computed | Failure
Finished = Generator[tuple[Cell, Outcome], None, None]  # in the order in which cells end


def attempt(cell: Cell) -> Outcome:
    """A user's router may raise anything, or call `sys.exit`. Only an interruption passes."""
    try:
        return compute(cell)
    except InputError as error:
        return Failure(
            str(error), refused=not isinstance(error, BadActionError | ChangedCodeError | UserCodeError)
        )
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{error!r}, at {place.filename}:{place.lineno}")


def compute(cell: Cell) -> Computed:
    task, checkpoint = cell.task, cell.trained
    router: Router
    with _ONE_AT_A_TIME, running(cell.code):
        if checkpoint:
            router = router_of(*checkpoint)
        elif cell.training:
            router = learned = train(
                task.scenario,
                env=task.env,
                allocation=task.allocation,
                seed=cell.seed or 0,
                settings=cell.training,
            )
            checkpoint = learned.run, learned.weights
        elif cell.load:
            seen = task.scenario if cell.seed is None else task.scenario.replaying("train")
            router = import_router(cell.load, Task(seen, task.env, task.allocation), cell.seed, cell.code)
        elif cell.weights:
            router = load_pretrained(
                task.scenario, env=task.env, allocation=task.allocation, algorithm=ALL_SHIPPED[cell.router]
            )
        else:
            router = make_baseline(cell.router, task)
        result = result_of(
            cell.router, router, task, cell.episodes, cell.evaluation_seed, answer=bool(cell.answer)
        )
    return result if cell.seed is None else replace(result, seed=cell.seed), checkpoint
