"""Scenario files: the built-in ones, reading and writing."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.errors import InputError
from alloc_env.support.files import write_atomically
from alloc_env.support.settings import read_toml

BUILT_IN = (
    *("paper", "high-volume", "odd"),
    *("hidden-costs", "seasonal", "lost-sales", "congested", "fractile", "multi-step", "share-floor"),
)

ScenarioLike = str | os.PathLike[str] | Scenario | Mapping[str, Any]


def load_scenario(scenario: ScenarioLike = "paper") -> Scenario:
    """The scenario for a built-in name, a TOML path or a file's keys in a dict. A `Scenario` stays itself."""
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        return Scenario.from_dict(dict(scenario), source="scenario")
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"scenario should be a built-in name, a TOML path, a dict or a Scenario, got {scenario!r:.60}"
        )
    path = Path(__file__).with_name(f"{scenario}.toml") if scenario in BUILT_IN else Path(scenario)
    if not path.exists():
        raise InputError(f"scenario {str(scenario)!r} is neither a file nor one of: {', '.join(BUILT_IN)}")
    return Scenario.from_dict({"name": path.stem} | read_toml(path), source=str(path))


def save_scenario(scenario: Scenario, path: str | os.PathLike[str]) -> None:
    """Write a scenario file that spells out every setting, so that no later default changes it."""
    write_atomically(Path(path), tomlkit.dumps(scenario.model_dump(mode="json", exclude_none=True)))
