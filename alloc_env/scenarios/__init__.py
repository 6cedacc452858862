"""Scenario files: the built-in ones, reading and writing."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypedDict

import tomlkit

from alloc_env.scenarios.own_demand import Draw, with_demand
from alloc_env.scenarios.own_sellers import Sellers as Sellers
from alloc_env.scenarios.own_sellers import with_sellers
from alloc_env.scenarios.scenario import Scenario
from alloc_env.scenarios.user_code import Code
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from alloc_env.support.files import write_atomically
from alloc_env.support.settings import read_toml

BUILT_IN = (
    *("paper", "high-volume", "odd"),
    *("hidden-costs", "seasonal", "lost-sales", "congested", "fractile", "multi-step", "share-floor"),
    *("mixed", "lumpy", "strict"),
)

ScenarioLike = str | os.PathLike[str] | Scenario | Mapping[str, Any]
AuditRule = Callable[[Floats], object]


class Parts(TypedDict, total=False):
    """What may take the place of a scenario's own, wherever a scenario is taken."""

    sellers: Sellers
    demand: Draw | Code | None
    audit_rule: AuditRule | Code | None


def load_scenario(
    scenario: ScenarioLike = "paper",
    *,
    sellers: Sellers = None,
    demand: Draw | Code | None = None,
    audit_rule: AuditRule | Code | None = None,
) -> Scenario:
    """The scenario for a built-in name, a TOML path or a file's keys in a dict. A `Scenario` stays itself.

    `sellers` is "adaptive" or a `SellerPolicy`. `demand(rng, periods)` gives each period's orders, and
    `audit_rule(counts)` is True for a violation. See docs/extending.md.
    """
    loaded = _read(scenario)
    for role, given in (("demand", demand), ("audit_rule", audit_rule)):
        if given is not None and not callable(Code.of(given).live):
            raise InputError(f"{role} should be a function, got {given!r:.60}")
    if sellers is not None:
        loaded = with_sellers(loaded, sellers)
    if demand is not None:
        loaded = with_demand(loaded, demand)
    return loaded if audit_rule is None else loaded.replace(audit={"rule": Code.of(audit_rule)})


def _read(scenario: ScenarioLike) -> Scenario:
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
