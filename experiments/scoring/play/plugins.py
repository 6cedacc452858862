"""Find a user's router from `module:attribute`."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import cast

from alloc_env.router import Router
from alloc_env.support.errors import InputError
from alloc_env.task import Task
from experiments.scoring.play.user_code import Snapshot, import_object


def import_router(reference: str, task: Task, code: Snapshot, seed: int | None = None) -> Router:
    """The router at `module:attribute` or `file.py:attribute`.

    A class or function there is called, with those of `scenario`, `env` and `allocation` that it takes. With
    `seed` it is a training function, and must take that too. Call it while `running` the code.
    """
    found = import_maker(reference, task, code, seed)()
    if not callable(getattr(found, "predict", None)):
        raise InputError(f"{reference} gives {found!r:.60}, which has no `predict` method")
    return cast(Router, found)


def import_maker(reference: str, task: Task, code: Snapshot, seed: int | None = None) -> Callable[[], object]:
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
