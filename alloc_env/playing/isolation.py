"""Seed a router for one evaluation, and leave it and the whole process as they were."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from alloc_env.wrappers.models.acting import is_instance, is_sb3_model, lent_noise

DEPTH = 4  # of attributes and containers, in the search for a router's generators
LONGEST = 64  # items in a container that is searched


@contextmanager
def globals_kept() -> Iterator[None]:
    """On leaving, the global generators of Python, NumPy and torch are back where they were.

    Within, torch has one thread: on a busy machine, several would mostly wait for each other.
    """
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            undo.enter_context(torch.random.fork_rng(devices=devices))
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        yield


def seed_globals(seed: int) -> None:
    """Those of the CPU."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)


@contextmanager
def seeded(router: object, seed: int) -> Iterator[None]:
    """Seed the global generators and the router. On leaving, every generator is back where it was.

    A router without `set_random_seed` starts from its generators' present state, so its score repeats too.
    """
    with globals_kept(), ExitStack() as undo:
        seed_globals(seed)
        if (torch := sys.modules.get("torch")) and torch.cuda.is_initialized():
            torch.cuda.manual_seed_all(seed)
        parts = list(parts_of(router).values())
        for part in parts:
            _keep(part, undo)
        for model in filter(is_sb3_model, parts):
            undo.callback(setattr, model.action_space, "_np_random", model.action_space._np_random)
            if model.use_sde:
                undo.enter_context(lent_noise(model))
        seed_router(router, seed)
        yield


def seed_router(router: object, seed: int) -> None:
    """Seed it, and the exploration of any SB3 model that it calls. Seed the global generators first."""
    with ExitStack() as detached:
        for model in filter(is_sb3_model, parts_of(router).values()):
            detached.callback(setattr, model, "env", model.env)
            model.env = None  # which SB3 would seed too
            model.action_space.seed(seed)
            if model.use_sde:  # loading it drew its noise unseeded
                model.policy.reset_noise()
        if hasattr(router, "set_random_seed"):
            router.set_random_seed(seed)


def parts_of(router: object) -> dict[str, Any]:
    """The router and what it holds, each under its shortest path, such as `router.model.rng`."""
    parts, seen, level = {}, set(), [("router", router)]
    for _ in range(DEPTH + 1):
        found, level = level, []
        for path, thing in found:
            if id(thing) not in seen and not isinstance(thing, type | ModuleType):
                seen.add(id(thing))
                parts[path] = thing
                level += [(f"{path}.{key}", part) for key, part in _inside(thing)]
    return parts


def _inside(thing: Any) -> list[tuple[Any, Any]]:
    if not isinstance(thing, dict | list | tuple):
        return list(getattr(thing, "__dict__", {}).items())
    if len(thing) > LONGEST:
        return []
    return list(thing.items() if isinstance(thing, dict) else enumerate(thing))


def _keep(part: Any, undo: ExitStack) -> None:
    """Arrange to restore a generator's state, a network's mode, or which generators an object holds."""
    if isinstance(part, np.random.Generator):
        undo.callback(setattr, part.bit_generator, "state", part.bit_generator.state)
    elif isinstance(part, np.random.RandomState) or is_instance(part, "torch", "Generator"):
        undo.callback(part.set_state, part.get_state())
    elif type(part) is random.Random:
        undo.callback(part.setstate, part.getstate())
    elif isinstance(attributes := getattr(part, "__dict__", None), dict):
        undo.callback(partial(_rebind, attributes, dict(attributes)))
        for module in part.modules() if is_instance(part, "torch.nn", "Module") else ():
            undo.callback(setattr, module, "training", module.training)


def _rebind(attributes: dict[str, Any], before: dict[str, Any]) -> None:
    for name, value in before.items():
        now = attributes.get(name)
        generators = np.random.Generator | np.random.RandomState | random.Random
        if isinstance(now, generators) or is_instance(now, "torch", "Generator"):
            attributes[name] = value
