"""A router's random numbers, wherever it takes them from, as a state that can be saved."""

import random
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from alloc_env.rollout import seed_router
from alloc_env.router import TaskRouter
from alloc_env.wrappers.trained_model import is_instance, is_sb3_algorithm

DEPTH = 4  # of attributes and containers, in the search for a router's generators
LONGEST = 64  # items in a container that is searched


class Draws:
    """The router's own generators, and a private copy of Python's, NumPy's and torch's global ones."""

    def __init__(self, router: Any, seed: int) -> None:
        self.shared: dict[str, Any] = {"random": random, "numpy": np.random}
        if torch := sys.modules.get("torch"):
            self.shared["torch"] = torch.default_generator
        with self._leaving_globals():
            seed_router(router, seed)
            for model in filter(is_sb3_algorithm, parts_of(router).values()):
                model.action_space.seed(seed)
                if model.use_sde:  # loading it drew its noise unseeded
                    model.policy.reset_noise()
            self.sources = self.shared | _generators(router)
            self.states = _read(self.sources)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Go on from `states`, which are replaced if nothing fails."""
        with self._leaving_globals():
            _write(self.sources, self.states)
            yield
            self.states = _read(self.sources)

    def restore(self, states: Mapping[str, Any]) -> None:
        self.states = {path: states.get(path, fresh) for path, fresh in self.states.items()}

    def renew_keys(self) -> None:
        """The project's routers hash their seed with the period, so each lap needs another seed."""
        for path, source in self.sources.items():
            if isinstance(source, TaskRouter):
                state = self.states[path]
                state["key"] = int(np.random.SeedSequence(state["key"]).generate_state(1, np.uint64)[0])

    @contextmanager
    def _leaving_globals(self) -> Iterator[None]:
        before = _read(self.shared)
        try:
            yield
        finally:
            _write(self.shared, before)


def parts_of(router: object) -> dict[str, Any]:
    """The router and what it holds, each under its shortest path, such as `router.model.rng`."""
    parts = {}
    seen = set()
    level = [("router", router)]
    for _ in range(DEPTH + 1):
        below = []
        for path, thing in level:
            if id(thing) not in seen and not isinstance(thing, type | ModuleType):
                seen.add(id(thing))
                parts[path] = thing
                below += [(f"{path}.{key}", part) for key, part in _inside(thing)]
        level = below
    return parts


def _inside(thing: Any) -> Iterable[tuple[Any, Any]]:
    """Its attributes or items, each with its key."""
    if not isinstance(thing, dict | list | tuple):
        return getattr(thing, "__dict__", {}).items()
    if len(thing) > LONGEST:
        return ()
    return thing.items() if isinstance(thing, dict) else enumerate(thing)


def _generators(router: object) -> dict[str, Any]:
    """A `TaskRouter` stands for its generator, of which it uses the seed as well as the state."""
    parts = parts_of(router)
    keyed = {id(part.rng) for part in parts.values() if isinstance(part, TaskRouter)}
    return {
        path: part
        for path, part in parts.items()
        if (
            isinstance(part, TaskRouter | np.random.Generator | np.random.RandomState)
            and id(part) not in keyed
        )
        or type(part) is random.Random
        or is_instance(part, "torch", "Generator")
    }


def _read(sources: Mapping[str, Any]) -> dict[str, Any]:
    return {path: _state_of(source) for path, source in sources.items()}


def _state_of(source: Any) -> Any:
    if isinstance(source, TaskRouter):
        return {"key": _key_of(source), "rng": _state_of(source.rng)}
    if isinstance(source, np.random.Generator):
        return source.bit_generator.state
    if source is np.random or isinstance(source, np.random.RandomState):
        state: Any = source.get_state(legacy=False)
        words = state["state"].get("key")
        if isinstance(words, np.ndarray):
            state["state"]["key"] = words.tolist()  # which NumPy takes back ten times as fast
        return state
    return source.getstate() if hasattr(source, "getstate") else source.get_state().numpy()


def _key_of(router: TaskRouter) -> Any:
    seeds: Any = router.rng.bit_generator.seed_seq
    return seeds.entropy


def _write(sources: Mapping[str, Any], states: Mapping[str, Any]) -> None:
    for path, source in sources.items():
        state = states[path]
        if isinstance(source, TaskRouter):
            if _key_of(source) != state["key"]:
                source.rng = np.random.default_rng(state["key"])
            source.rng.bit_generator.state = state["rng"]
        elif isinstance(source, np.random.Generator):
            source.bit_generator.state = state
        elif hasattr(source, "setstate"):
            source.setstate(state)
        else:
            source.set_state(state if isinstance(state, dict) else sys.modules["torch"].from_numpy(state))
