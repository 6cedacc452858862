"""The schema of a sweep file, and the cells that it asks for."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from boltons.iterutils import redundant
from pydantic import Field, field_validator, model_validator

from agents.loading import SHIPPED, pretrained_folder
from agents.settings import TrainingSettings
from alloc_env import theory
from alloc_env.scenarios import BUILT_IN, load_scenario
from alloc_env.scenarios.scenario import Allocation
from alloc_env.support.errors import InputError
from alloc_env.support.settings import Settings, Whole, read_toml
from alloc_env.task import EnvKind, Task
from experiments.scoring.judge.evaluation import EPISODES, check_size
from experiments.scoring.play.entrants import Agent, naming
from experiments.scoring.play.snapshots import read_code
from experiments.scoring.play.user_code import load_with_code
from experiments.scoring.tuning.tuner import BASELINES, SUITS
from experiments.sweeps.cells import Cell

FORMAT_VERSION = 1
ALGORITHMS = ("ppo", "dqn", "search", "evolution", "steering")
BUILT_IN_ROUTERS = (*BASELINES, *SHIPPED)

Seed = Annotated[Whole, Field(ge=0, lt=2**32)]


class MarketEntry(Settings):
    scenario: str  # a built-in name, or a path from the sweep file's folder
    name: str | None = None
    env: EnvKind = "order"
    allocation: Allocation = "orders"
    changes: dict[str, Any] = {}  # to the scenario's settings  # noqa: RUF012
    sellers: str | None = None  # normal-rule, informed, adaptive, or module:attribute
    demand: str | None = None
    audit_rule: str | None = None

    def task(self, folder: Path) -> Task:
        built_in = self.scenario in BUILT_IN
        scenario = load_scenario(self.scenario if built_in else folder / Path(self.scenario).expanduser())
        try:
            scenario = scenario.replace(**self.changes | {"name": self.name or scenario.name})
        except InputError as error:
            raise InputError(f"changes: {str(error).removeprefix('Scenario: ')}") from None
        scenario = load_with_code(
            scenario, sellers=self.sellers, demand=self.demand, audit_rule=self.audit_rule
        )
        return Task(scenario.replaying("test"), self.env, self.allocation)


class RouterEntry(Settings):
    """A baseline, a shipped router or an algorithm by name; or any name with one of the other keys."""

    name: Annotated[str, Field(min_length=1)]
    training: TrainingSettings | None = None
    load: str | None = None  # module:attribute of a router, or of what makes one
    train: str | None = None  # module:attribute of a training function
    agent: Agent | None = None  # or only its path

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, data: Any) -> Any:
        data = {"name": data} if isinstance(data, str) else data
        if not isinstance(data, dict) or not isinstance(data.get("name"), str):
            return data
        name = data["name"]
        training = data.get("training", {})
        if isinstance(data.get("agent"), str):
            data = data | {"agent": {"path": data["agent"]}}
        own = data.keys() & {"load", "train", "agent"}
        if name in BUILT_IN_ROUTERS and (own or "training" in data):
            return data | {"name": f"{name} (own)"}
        if name in ALGORITHMS and not own and isinstance(training, dict):
            return data | {"training": {"algorithm": name} | training}
        return data | {"load": name} if ":" in name and not own and "training" not in data else data

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        sources = sum(map(bool, (self.training, self.load, self.train, self.agent)))
        if sources > 1:
            raise ValueError(f"{self.name!r} may have only one of `training`, `load`, `train` and `agent`")
        if not sources and self.name not in BUILT_IN_ROUTERS:
            known = ", ".join((*BUILT_IN_ROUTERS, *ALGORITHMS))
            raise ValueError(
                f"{self.name!r} needs `training`, `load`, `train` or `agent`, or should be one of: {known}"
            )
        return self


class Plan(Settings):
    format_version: Whole = FORMAT_VERSION
    scenarios: Annotated[tuple[MarketEntry, ...], Field(min_length=1)]
    routers: Annotated[tuple[RouterEntry, ...], Field(min_length=1)]
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1)] = (0,)  # of training
    episodes: Annotated[Whole, Field(ge=1)] = EPISODES
    evaluation_seed: Seed = 0
    answer: bool | None = None  # by default with adaptive or a user's own sellers

    @field_validator("format_version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"is {version}, and this alloc-env reads {FORMAT_VERSION}: upgrade alloc-env")
        return version

    @field_validator("scenarios", mode="before")
    @classmethod
    def _spell_out(cls, entries: Any) -> Any:
        if not isinstance(entries, list | tuple):
            return entries
        return [{"scenario": entry} if isinstance(entry, str) else entry for entry in entries]

    @model_validator(mode="after")
    def _nothing_twice(self) -> Self:
        for kind, values in (("seed", self.seeds), ("router", [entry.name for entry in self.routers])):
            if twice := redundant(values):
                raise ValueError(f"the {kind} {twice[0]!r} is listed twice")
        return self


def read_cells(path: Path) -> list[Cell]:
    """Every cell of a sweep file, checked before any runs."""
    plan = Plan.from_dict(read_toml(path), source=str(path))
    markets: dict[tuple[str, str, str], Task] = {}
    for number, entry in enumerate(plan.scenarios, start=1):
        with naming(f"{path}: scenarios[{number}] ({entry.name or entry.scenario})"):
            task = entry.task(path.parent)
        if markets.setdefault((task.scenario.name, task.env, task.allocation), task) is not task:
            raise InputError(f"{path}: two scenarios are called {task.scenario.name!r}: give one a `name`")
    cells = cells_of(plan, markets.values(), path.parent)
    for cell in cells:
        if cell.router in SHIPPED:
            pretrained_folder(cell.task, SHIPPED[cell.router])  # refuses a task that none ships for
    # A baseline skips the markets that it does not suit. If that is all of them, its failures say why.
    suits = {name: test for name, test in SUITS.items() if any(map(test, markets.values()))}
    return [cell for cell in cells if cell.router not in suits or suits[cell.router](cell.task)]


def cells_of(plan: Plan, tasks: Collection[Task], folder: Path) -> list[Cell]:
    """The plan's cells, by task. Users' code is read once, here, so an edit from now on reaches none of them.

    `uniform` is always there, for gain shares. Agents' paths are from `folder`.
    """
    routers = {"uniform": RouterEntry(name="uniform")} | {entry.name: entry for entry in plan.routers}
    sources = {name: _source_of(router, folder) for name, router in routers.items()}
    cells = []
    for task in tasks:
        check_size(task, plan.episodes)
        theory.solve(task.scenario)
        answer = task.scenario.has_learning_sellers if plan.answer is None else plan.answer
        for name, router in routers.items():
            if router.training:
                router.training.for_task(task)  # refuses settings that do not suit the task
            cell = Cell(task, name, plan.episodes, plan.evaluation_seed, answer, **sources[name])
            trains = router.training or router.train
            cells += [replace(cell, seed=seed) for seed in plan.seeds] if trains else [cell]
    return cells


def _source_of(router: RouterEntry, folder: Path) -> dict[str, Any]:
    """The fields of a cell that say where its router comes from."""
    if reference := router.load or router.train:
        return {"load": reference, "code": read_code(reference)}
    if router.agent:
        paths = {key: folder / value.expanduser() for key, value in router.agent if isinstance(value, Path)}
        agent = router.agent.replace(**paths)
        return {"agent": agent, "weights": agent.digest()}
    return {"training": router.training}
