"""The schema of a sweep file, and the cells that it asks for."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from agents.router import pretrained_folder
from agents.runs import read_run
from agents.settings import TrainingSettings
from alloc_env import theory
from alloc_env.errors import InputError
from alloc_env.scenario import Allocation
from alloc_env.scenarios import BUILT_IN, load_scenario
from alloc_env.settings import Settings, Whole, read_toml
from alloc_env.task import EnvKind, Task
from experiments.scoring.evaluation import EPISODES, check_size
from experiments.scoring.tuning import BASELINES
from experiments.sweeps.cells import Cell

FORMAT_VERSION = 1
ALGORITHMS = ("ppo", "dqn")

Seed = Annotated[Whole, Field(ge=0, lt=2**32)]


class MarketEntry(Settings):
    scenario: str  # a built-in name, or a path from the sweep file's folder
    name: str | None = None
    env: EnvKind = "order"
    allocation: Allocation = "orders"
    changes: dict[str, Any] = {}  # to the scenario's settings  # noqa: RUF012

    def task(self, folder: Path) -> Task:
        scenario = load_scenario(self.scenario if self.scenario in BUILT_IN else folder / self.scenario)
        scenario = scenario.replace(**self.changes | {"name": self.name or scenario.name})
        return Task(scenario.replaying("test"), self.env, self.allocation)


class RouterEntry(Settings):
    """A baseline, `pretrained`, `ppo` or `dqn` by name; or any name with `training` or `load`."""

    name: Annotated[str, Field(min_length=1)]
    training: TrainingSettings | None = None
    load: str | None = None  # module:attribute

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, data: Any) -> Any:
        data = {"name": data} if isinstance(data, str) else data
        if not isinstance(data, dict) or not isinstance(name := data.get("name"), str):
            return data
        if name in ALGORITHMS and "load" not in data and isinstance(given := data.get("training", {}), dict):
            return data | {"training": {"algorithm": name} | given}
        return {"load": name} | data if ":" in name and "training" not in data else data

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        named = (*BASELINES, "pretrained")
        sources = (self.name in named) + (self.training is not None) + (self.load is not None)
        if sources > 1:
            raise ValueError(f"{self.name!r} may have only one of a built-in name, `training` and `load`")
        if not sources:
            known = ", ".join((*named, *ALGORITHMS))
            raise ValueError(f"{self.name!r} needs `training` or `load`, or should be one of: {known}")
        return self


class Plan(Settings):
    format_version: Whole = FORMAT_VERSION
    scenarios: Annotated[tuple[MarketEntry, ...], Field(min_length=1)]
    routers: Annotated[tuple[RouterEntry, ...], Field(min_length=1)]
    seeds: Annotated[tuple[Seed, ...], Field(min_length=1)] = (0,)  # of training
    episodes: Annotated[Whole, Field(ge=1)] = EPISODES
    evaluation_seed: Seed = 0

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
            if twice := [value for value, count in Counter(values).items() if count > 1]:
                raise ValueError(f"the {kind} {twice[0]!r} is listed twice")
        return self


def read_cells(path: Path) -> list[Cell]:
    """Every cell of a sweep file, checked before any runs. `uniform` is always there, for gain shares."""
    plan = Plan.from_dict(read_toml(path), source=str(path))
    routers = {"uniform": RouterEntry(name="uniform")} | {entry.name: entry for entry in plan.routers}
    markets: dict[tuple[str, str, str], Task] = {}
    for entry in plan.scenarios:
        task = entry.task(path.parent)
        if markets.setdefault((task.scenario.name, task.env, task.allocation), task) is not task:
            raise InputError(f"{path}: two scenarios are called {task.scenario.name!r}: give one a `name`")
        check_size(task, plan.episodes)
        theory.solve(task.scenario)
    return [
        Cell(
            task=task,
            router=router.name,
            episodes=plan.episodes,
            evaluation_seed=plan.evaluation_seed,
            training=router.training and router.training.for_task(task),
            seed=seed,
            load=router.load,
            weights=read_run(pretrained_folder(task))[0].weights_sha256
            if router.name == "pretrained"
            else None,
        )
        for task in markets.values()
        for router in routers.values()
        for seed in (plan.seeds if router.training else [None])
    ]
