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

    A user's code that raises, or gives a NaN or a wrong shape, causes an `InputError` that names it, and the
    step is undone. A stored scenario records only the code's name, and digests of its file and of the values
    that it held. Opening one never imports code, so pass the code again.

    A market with any such code is beyond the paper's theory. It has a ceiling if its sellers are adaptive or
    your own.

    Args:
        sellers: Replaces the scenario's sellers. "normal-rule" sellers estimate σ from their own errors and
            stock ζ·σ, "informed" ones are told the policy, and "adaptive" ones choose their own stock rule. A
            `SellerPolicy` is your own. A mapping by name or index from 0, or a list with None for those who
            stay, replaces only some.
        demand: `draw(rng, periods)` gives one episode's orders. It must draw only from `rng` and keep no
            state. The scenario's `[demand]` becomes a description of about 64,000 sampled periods. A trend or
            a season that is found there adds further observations. The σ_LB check does not apply. Orders are
            rounded and floored at zero, unless allocation is signed.
        audit_rule: `rule(counts)` gets the episode so far as periods × sellers, and is true for a violation.
            It fines and unranks in place of the built-in test.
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
    """Write a scenario file that spells out every setting, so that no later default changes it.

    Args:
        scenario: A `Scenario`, as `load_scenario` gives one.
        path: The TOML file. One that exists is replaced in one step.
    """
    write_atomically(Path(path), tomlkit.dumps(scenario.model_dump(mode="json", exclude_none=True)))
