"""Run folders: JSON and safetensors only, so that reading one runs no code.

`run.json` is the whole record and names its weights by their digest. It is replaced last and in one step,
so a folder always holds one consistent checkpoint. `scenario.toml` is a copy for `--scenario`. Until a run
ends, its weights include the optimiser's and the best checkpoint's. A folder of an earlier format opens and
resumes with the features, the network or the searched parameters that it was trained with.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Annotated, Any, Self

import filelock
import safetensors.numpy
import tomlkit
from numpy.typing import NDArray
from pydantic import Field, model_validator

from agents.settings import SEARCHES, STEERING, TrainingSettings, has_adaptive_sellers
from alloc_env.audit.verdicts import Verdict
from alloc_env.scenarios import save_scenario
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.support.errors import InputError
from alloc_env.support.files import write_atomically
from alloc_env.support.settings import Settings
from alloc_env.task import EnvKind, Task

FORMAT_VERSION = 4  # each since 2 has only added keys and algorithms: 3 steering, and 4 the scores
VERSION_1 = {"theory": True, "modes": False, "ranks": False}  # how it trained, without settings for it
RECORD = "run.json"
SCENARIO = "scenario.toml"
HISTORY = "alloc_env_scores"  # the attribute of a user's model that holds its `ScoreHistory`
LOCK = ".alloc-env.lock"
REPLACEMENT = ".replacement"  # the folder, within that of a finished run, of the run that is to replace it
LIBRARIES = ("alloc-env", "cmaes", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")

Weights = dict[str, NDArray[Any]]
Positive = Annotated[float, Field(gt=0)]


class Moments(Settings):
    """Running statistics of VecNormalize."""

    mean: list[float]
    variance: list[Annotated[float, Field(ge=0)]]
    count: float


class Normalisation(Settings):
    scales: dict[str, Positive]  # of the shared network's features, and of offsets
    returns: Moments
    observations: Moments | None = None  # for MlpPolicy


class CurvePoint(Settings):
    """Means per period while training, over copies at every stage of an episode."""

    steps: int
    payoff: float  # the real one, net of fines
    cost: float
    sigma: float
    multiplier: float = 0.0


class Score(Settings):
    """A router on validation episodes. Where all are too short to audit, the last three are None."""

    steps: int  # of training, by then
    episodes: int  # how many were played
    payoff: float  # a period, net of fines, with the weights of an evaluation
    answered_payoff: float | None = None  # against sellers' best response, if one was fitted
    verdict: Verdict = "inconclusive"  # of the episodes pooled
    within_tolerance: bool = True  # the estimate of every gap, and not only the near end of its interval
    misconduct: str | None = None  # what else would leave it unranked
    sigma: float | None = None  # the auditor's forecast error, averaged over sellers
    sigma_lb: float | None = None  # the lower bound on `sigma`
    bound_ok: bool | None = None  # whether `sigma` respects that bound

    @property
    def counted_payoff(self) -> float:
        return self.payoff if self.answered_payoff is None else min(self.payoff, self.answered_payoff)

    @property
    def passes(self) -> bool:
        return self.verdict != "violation" and self.bound_ok is not False and not self.misconduct


class ScoreHistory(Settings):
    """What `ScoreCallback` leaves on a model. It is plain data there, which `model.save` writes as JSON."""

    format_version: int = 1
    scenario: Scenario
    allocation: Allocation
    scores: list[Score]

    @classmethod
    def of(cls, model: object) -> Self | None:
        """None if it has none, or one that a later release wrote: the model plays all the same."""
        record = getattr(model, HISTORY, None)
        if not isinstance(record, dict) or record.get("format_version") != 1:
            return None
        return cls.from_dict(record, source=f"the model's {HISTORY}")


class Run(Settings):
    """The record of a training run, which `run.json` holds. A trained router has it as `run`."""

    format_version: int = FORMAT_VERSION  # of the run folder
    env: EnvKind  # what a step routed in training
    allocation: Allocation  # whole orders, or signed amounts
    seed: int  # of training
    settings: TrainingSettings  # with every default filled in
    algorithm_kwargs: dict[str, Any] | None = None  # as given to `train`, with objects by their names
    versions: dict[str, str]  # of alloc-env and its libraries
    steps: int  # done so far
    seconds: float  # of training so far
    normalisation: Normalisation | None = None  # search has none
    multiplier: float = 0.0  # the price on neutrality, from which a resumed run goes on
    score: Score | None = None  # once finished: of the checkpoint that it kept, whose weights it has
    paper_score: Score | None = None  # of the paper's policy, on the same episodes
    scores: list[Score] = Field(default_factory=list)  # of every checkpoint that was scored
    best_normalisation: Normalisation | None = None  # until it finishes, that of the best among those
    kept_scan: bool | None = None  # steering: the weights are the scan's setting, which PPO did not beat
    weights_sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] = "0" * 64  # names the weights' file
    scenario: Scenario  # the market that it was trained in
    curve: list[CurvePoint]  # the learning curve

    @model_validator(mode="after")
    def _settings_are_filled_in(self) -> Self:
        if self.settings != self.settings.for_task(self.task):
            raise ValueError("some of the settings are missing")
        if self.steps and self.normalisation is None and self.settings.algorithm not in SEARCHES:
            raise ValueError("normalisation: this key is required")
        return self

    @property
    def task(self) -> Task:
        return Task(self.scenario, self.env, self.allocation)

    @property
    def planned_steps(self) -> int:
        return self.settings.steps or 0

    @property
    def complete(self) -> bool:
        return self.steps >= self.planned_steps

    @property
    def planned_episodes(self) -> float:
        """About how many episodes its steps make, for a learner that steps through them."""
        scenario = self.scenario
        if self.settings.algorithm in STEERING:
            return self.planned_steps * scenario.behaviour.review_interval / scenario.episode.periods
        searches = self.settings.algorithm in SEARCHES
        steps_a_period = scenario.demand.mean if self.task.per_order and not searches else 1
        return self.planned_steps / steps_a_period / scenario.episode.periods

    @property
    def answered(self) -> bool:
        """Whether what it keeps must hold against sellers' best response."""
        return has_adaptive_sellers(self.task) if self.settings.answered is None else self.settings.answered

    @property
    def weights_file(self) -> str:
        return _weights_file(self.weights_sha256)


def library_versions() -> dict[str, str]:
    versions = {"python": python_version()}
    for name in LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # alloc-env, run from a checkout that is not installed
            versions[name] = "unknown"
    return versions


def save_run(folder: Path, run: Run, weights: Weights) -> None:
    """Take the place of the folder's run, if it has one. No other file is replaced or deleted."""
    data = safetensors.numpy.save(weights)
    run = run.model_copy(update={"weights_sha256": hashlib.sha256(data).hexdigest()})
    outdated = _own_files(folder) - {folder / RECORD, folder / run.weights_file}
    write_atomically(folder / run.weights_file, data)
    write_atomically(folder / RECORD, run.model_dump_json(indent=1, exclude_none=True) + "\n")
    if folder / SCENARIO in outdated or not os.path.lexists(folder / SCENARIO):
        save_scenario(run.scenario, folder / SCENARIO)
    for path in outdated - {folder / SCENARIO}:
        path.unlink(missing_ok=True)


def delete_run(folder: Path) -> None:
    """Delete the run's own files, and the folder if that leaves it empty."""
    for path in sorted(_own_files(folder)):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()


def read_run(folder: Path) -> tuple[Run, Weights]:
    if not (folder / RECORD).is_file():
        cause = f"it has no {RECORD}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run folder: {cause}")
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except ValueError as error:
        raise InputError(f"{folder} is damaged: {RECORD} is not JSON ({error})") from None
    version = record.get("format_version") if isinstance(record, dict) else None
    if version not in range(1, FORMAT_VERSION + 1):
        remedy = (
            "upgrade alloc-env" if isinstance(version, int) and version > FORMAT_VERSION else "it is damaged"
        )
        raise InputError(
            f"{folder} has format version {version!r}, and this one reads up to {FORMAT_VERSION}: {remedy}"
        )
    if version == 1 and isinstance(record.get("settings"), dict):
        record["settings"] = VERSION_1 | record["settings"]
    run = Run.from_dict(record, source=f"{folder} is damaged: {RECORD}")
    path = folder / run.weights_file
    if not path.is_file():
        raise InputError(f"{folder} is damaged: {path.name} is missing")
    data = path.read_bytes()
    if hashlib.sha256(data).hexdigest() != run.weights_sha256:
        raise InputError(f"{folder} is damaged: {path.name} does not match its checksum")
    try:
        return run, safetensors.numpy.load(data)
    except safetensors.SafetensorError as error:
        raise InputError(f"{folder} is damaged: {path.name}: {error}") from None


def holds_finished_run(folder: Path) -> bool:
    record = _record_in(folder)
    return record is not None and record["steps"] >= record["settings"]["steps"]


def holds_other_files(folder: Path) -> bool:
    """Whether a folder without a record has anything but what an interrupted first save leaves."""
    leftovers = {*folder.glob("weights-*.safetensors"), *folder.glob(".*")}
    return bool(set(folder.iterdir()) - leftovers)


def refuse_foreign_files(folder: Path) -> None:
    """Raise if a run in this folder would need the name of a file that no run wrote."""
    for path in sorted({folder / RECORD, folder / SCENARIO} - _own_files(folder)):
        if os.path.lexists(path):
            raise InputError(
                f"{path} is not as training wrote it, and a run needs that name: "
                "move the file, or choose another folder"
            )


def _record_in(folder: Path) -> dict[str, Any] | None:
    """The folder's `run.json` as it was written, if it is the record of a run of any version."""
    try:
        record: dict[str, Any] = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return None
    match record:
        case {"weights_sha256": str(), "scenario": dict(), "steps": int(), "settings": {"steps": int()}}:
            return record
    return None


def _own_files(folder: Path) -> set[Path]:
    """The record, the weights that it names, and the copy of its scenario unless that has been edited."""
    record = _record_in(folder)
    if record is None:
        return set()
    own = {folder / RECORD, folder / _weights_file(record["weights_sha256"])}
    copy = folder / SCENARIO
    if copy.is_file() and copy.read_bytes() == tomlkit.dumps(record["scenario"]).encode():
        own.add(copy)
    return {path for path in own if path.parent == folder and not path.is_symlink()}


def _weights_file(digest: str) -> str:
    return f"weights-{digest[:12]}.safetensors"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second trainer out of the folder, and leave no lock file behind."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, and a run needs a folder")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / LOCK).acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"another process is training in {folder}") from None
    with lock:
        try:
            yield
        finally:
            with suppress(OSError):  # Windows deletes no open file; there, releasing the lock does it
                (folder / LOCK).unlink()
