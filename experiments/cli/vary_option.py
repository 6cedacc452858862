"""`compare --vary`: its values as typed, and its routers at each of them."""

import re
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli.options import typed_value

if TYPE_CHECKING:
    from alloc_env.scenarios.scenario import Scenario
    from alloc_env.task import Task
    from experiments.cli.routers import Entered
    from experiments.scoring.play.entrants import Deferred
    from experiments.scoring.play.user_code import Snapshot

VaryOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=A,B,C",
        help="Also compare at each value of a setting, such as storage_fee. Several of these move together.",
    ),
]

_COMMA_BETWEEN_VALUES = re.compile(r",(?![^\[]*\])")


def settings_of(options: list[str]) -> dict[str, list[Any]]:
    from alloc_env.support.errors import InputError

    settings: dict[str, list[Any]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        values = [value.strip() for value in _COMMA_BETWEEN_VALUES.split(text)]
        if not (key and all(values)):
            raise InputError(f"--vary takes KEY=A,B,C, as in storage_fee=2,2.5,3; got {option!r}")
        if key in settings:
            raise InputError(f"{key} is varied twice")
        settings[key] = [typed_value(value) for value in values]
    return settings


def at_each_value(routers: "Entered", task: "Task") -> dict[str, Any]:
    """A class or function that --router names is called again for each value. All else is carried over."""
    from experiments.scoring.play.entrants import Deferred
    from experiments.scoring.play.user_code import import_object, running

    entered: dict[str, Any] = dict(routers)
    for name, router in routers.items():
        if isinstance(router, Deferred) and router.code:
            with running(router.code):
                found = import_object(name, router.code)
            if isinstance(found, type) or not hasattr(found, "predict"):
                entered[name] = partial(_made_for, name, router.code, task)
    return entered


def _made_for(reference: str, code: "Snapshot", task: "Task", scenario: "Scenario") -> "Deferred":
    from experiments.scoring.play.entrants import Deferred
    from experiments.scoring.play.user_code import import_router

    return Deferred(partial(import_router, reference, replace(task, scenario=scenario), code=code), code)
