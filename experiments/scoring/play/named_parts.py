"""Sellers, demand and audit rules that are named as `file.py:Name` or `module:Name`."""

import hashlib
import inspect
from functools import cached_property
from typing import Any

from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.scenarios.user_code import Code
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task
from experiments.scoring.play.user_code import import_object, read_code, running


def load_with_code(scenario: ScenarioLike, **parts: Any) -> Scenario:
    """`load_scenario`, where a part may also be named. Only such an argument imports code, never a file."""
    base = load_scenario(scenario)
    named = {
        role: _code(role, part, base)
        if isinstance(part, str) and (role, part) != ("sellers", "adaptive")
        else part
        for role, part in parts.items()
    }
    return load_scenario(base, **named)


def scored_task(scenario: ScenarioLike, env: EnvKind, allocation: Allocation, parts: Parts) -> Task:
    """The task of these arguments. Of a replayed history it has the part that training never meets."""
    return Task(load_with_code(scenario, **parts).replaying("test"), env, allocation)


def _code(role: str, reference: str, scenario: Scenario) -> Code:
    if ":" not in reference:
        choices = "'adaptive', or " * (role == "sellers")
        raise InputError(f"{role} should be {choices}named as file.py:Name or module:Name, got {reference!r}")
    part = _Named(role, reference, scenario)
    if not callable(getattr(part.made, "act", None) if role == "sellers" else part.made):
        needed = "has no `act` method" if role == "sellers" else "cannot be called"
        raise InputError(f"{reference} gives {part.made!r:.60}, which {needed}")
    digest, imports = part.files.digest, part.files.imports
    return Code(
        reference, hashlib.sha256(f"{digest}{imports}".encode()).hexdigest() if imports else digest, part
    )


class _Named:
    """It travels to other processes as the text of its files, and is made again there."""

    def __init__(self, role: str, reference: str, scenario: Scenario) -> None:
        self.role, self.reference, self.scenario, self.files = role, reference, scenario, read_code(reference)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "made"}

    @cached_property
    def made(self) -> Any:
        """A class is called, and so is a function that makes sellers: with `scenario`, if it takes that."""
        with running(self.files):
            found: Any = import_object(self.reference, self.files)
            makes_sellers = self.role == "sellers" and callable(found) and not hasattr(found, "act")
            if not (isinstance(found, type) or makes_sellers):
                return found
            with Code(self.reference, None).blamed("the code"):
                takes = "scenario" in inspect.signature(found).parameters
                return found(scenario=self.scenario) if takes else found()

    def act(self, view: Any) -> Any:
        return self.made.act(view)

    def __call__(self, *arguments: Any) -> Any:
        return self.made(*arguments)
