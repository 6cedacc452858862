"""A user's routers, sellers, demand and audit rules, made from the code that is named for them."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from alloc_env.router import Router
from alloc_env.scenarios import Parts, ScenarioLike, load_scenario
from alloc_env.scenarios.own_sellers import KIND_NAMES, KINDS
from alloc_env.scenarios.scenario import Allocation, Scenario
from alloc_env.scenarios.user_code import Code
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task
from experiments.scoring.play.snapshots import Snapshot, read_code, running


def is_maker(found: object, method: str = "predict") -> bool:
    """Whether it is a class or a function, and not yet the object with that method."""
    return isinstance(found, type) or (callable(found) and not hasattr(found, method))


def import_router(code: Snapshot, task: Task, seed: int | None = None) -> Router:
    """The router that the code names. Call it while `running` the code.

    A class or function there is called, with those of `scenario`, `env` and `allocation` that it takes. With
    `seed` it is a training function, and must take that too.
    """
    found: Router = import_maker(code, task, seed)()
    if not callable(getattr(found, "predict", None)):
        raise InputError(f"{code.reference} gives {found!r:.60}, which has no `predict` method")
    return found


def import_maker(code: Snapshot, task: Task, seed: int | None) -> Callable[[], Any]:
    """The call that `import_router` makes, checked and not yet made."""
    found = code.load()
    if not is_maker(found):
        if seed is not None:
            raise InputError(f"{code.reference} should be a training function, and is {found!r:.60}")
        return lambda: found
    offered: dict[str, object] = {"scenario": task.scenario, "env": task.env, "allocation": task.allocation}
    signature = inspect.signature(found)
    takes_all = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    arguments = {name: value for name, value in offered.items() if takes_all or name in signature.parameters}
    arguments |= {} if seed is None else {"seed": seed}
    try:
        signature.bind(**arguments)
    except TypeError as error:
        needs = "may only need" if seed is None else "must take seed, and may only need that,"
        raise InputError(f"{code.reference} {needs} scenario, env and allocation: {error}") from None
    return partial(found, **arguments)


def load_with_code(scenario: ScenarioLike, **parts: Any) -> Scenario:
    """`load_scenario`, where a part may also be named. Only such an argument imports code, never a file."""
    base = load_scenario(scenario)
    named = {
        role: _code(role, part, base)
        if isinstance(part, str) and not (role == "sellers" and part in KINDS)
        else part
        for role, part in parts.items()
    }
    return load_scenario(base, **named)


def scored_task(scenario: ScenarioLike, env: EnvKind, allocation: Allocation, parts: Parts) -> Task:
    """The task of these arguments. Of a replayed history it has the part that training never meets."""
    return Task(load_with_code(scenario, **parts).replaying("test"), env, allocation)


def _code(role: str, reference: str, scenario: Scenario) -> Code:
    if ":" not in reference:
        choices = f"{KIND_NAMES}, or " if role == "sellers" else ""
        raise InputError(f"{role} should be {choices}named as file.py:Name or module:Name, got {reference!r}")
    code = read_code(reference)
    part = _Named(role, code, scenario)
    if not callable(getattr(part.made, "act", None) if role == "sellers" else part.made):
        needed = "has no `act` method" if role == "sellers" else "cannot be called"
        raise InputError(f"{reference} gives {part.made!r:.60}, which {needed}")
    digest = code.digest
    if code.imports:
        digest = hashlib.sha256(f"{digest}{code.imports}".encode()).hexdigest()
    return Code(reference, digest, part)


@dataclass(eq=False)
class _Named:
    """It travels to other processes as the text of its files, and is made again there."""

    role: str
    code: Snapshot
    scenario: Scenario

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "made"}

    @cached_property
    def made(self) -> Any:
        """A class is called, and so is a function that makes sellers: with `scenario`, if it takes that."""
        with running(self.code):
            found = self.code.load()
            if not (is_maker(found, "act") if self.role == "sellers" else isinstance(found, type)):
                return found
            with Code(self.code.reference, None).blamed("the code"):
                takes = "scenario" in inspect.signature(found).parameters
                return found(scenario=self.scenario) if takes else found()

    def act(self, view: Any) -> Any:
        return self.made.act(view)

    def __call__(self, *arguments: Any) -> Any:
        return self.made(*arguments)
