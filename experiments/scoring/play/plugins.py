"""Find a user's router from `module:attribute`."""

import importlib
import inspect
import sys
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from types import ModuleType
from typing import cast

from alloc_env.router import Router
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from experiments.scoring.play.user_code import Snapshot, read_code, running


def import_router(
    reference: str, task: Task, seed: int | None = None, code: Snapshot | None = None
) -> Router:
    """The router at `module:attribute` or `file.py:attribute`.

    A class or function there is called, with those of `scenario`, `env` and `allocation` that it takes. With
    `seed` it is a training function, and must take that too. A caller that is `running` the code gives it.
    """
    found = import_maker(reference, task, seed, code)()
    if not callable(getattr(found, "predict", None)):
        raise InputError(f"{reference} gives {found!r:.60}, which has no `predict` method")
    return cast(Router, found)


def import_maker(
    reference: str, task: Task, seed: int | None = None, code: Snapshot | None = None
) -> Callable[[], object]:
    """The call that `import_router` makes, checked and not yet made."""
    found = import_object(reference, code)
    if not callable(found) or (hasattr(found, "predict") and not isinstance(found, type)):
        if seed is not None:
            raise InputError(f"{reference} should be a training function, and is {found!r:.60}")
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
        raise InputError(f"{reference} {needs} scenario, env and allocation: {error}") from None
    return partial(found, **arguments)


def import_object(reference: str, code: Snapshot | None = None) -> object:
    """Whatever `module:attribute` or `file.py:attribute` names, by the files as they are now or by `code`."""
    source, _, attribute = reference.rpartition(":")
    if not source or not attribute:
        raise InputError(f"a router is named as module:attribute or file.py:attribute, got {reference!r}")
    if code is None:
        with running(code := read_code(reference)):
            return import_object(reference, code)
    module = _module(code)
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(f"{source} has no attribute {attribute!r}") from None


def _module(code: Snapshot) -> ModuleType:
    source = code.source
    if source.endswith(".py"):
        if not code.files:
            raise InputError(f"there is no file {source}")
        module = importlib.import_module(code.module)
        sys.modules[f"_router_{Path(source).stem}"] = module  # the name in what users pickled with 1.1
        return module
    if not all(part.isidentifier() for part in source.split(".")):
        raise InputError(f"{source!r} is neither a module's name nor a .py file")
    try:
        return importlib.import_module(source)
    except ModuleNotFoundError as error:
        raise InputError(
            f"cannot import {source}: {error}. A path such as file.py:attribute works too"
        ) from None
