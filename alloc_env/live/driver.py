"""Keep all that a router remembers between two orders, to save it or to undo a call that failed."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from alloc_env.live.dispatch import Dispatcher
from alloc_env.live.draws import Draws, parts_of
from alloc_env.live.plain_data import fingerprint
from alloc_env.router import TaskRouter
from alloc_env.scenarios.scenario import Scenario
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.arrays import Bools, Floats, Ints, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.model_router import env_of, router_for
from alloc_env.wrappers.relay import Wrap
from alloc_env.wrappers.trained_model import ModelPlayer, is_sb3


def _with_env(
    router: Any, wrap: Wrap | None, scenario: Scenario, adapted: bool
) -> tuple[Any, EnvKind | None]:
    """The router for this market, and the environment that it says it is for."""
    if is_sb3(router) or wrap:
        env = env_of(router, scenario) if is_sb3(router) else "order"
        router = router_for(router, Task(scenario, env), wrap)
    if not isinstance(router, TaskRouter):
        return router, None
    own = router.task
    if own.signed:
        raise InputError("this router is for signed allocation, and real orders are never negative")
    if not (own.per_order or isinstance(router, SteeringRouter)):  # its actions keep their own scale
        scenario = scenario.replace(episode={"max_offset": own.max_offset})
    return router.for_task(Task(scenario, own.env)) if adapted else router, own.env


class Driver(Dispatcher):
    """The dispatcher of a `LiveRouter`, whose router draws on generators of its own.

    The router is `adapted` to the scenario's sellers and episode, unless the state comes from release 1.2,
    which took it as it was made.
    """

    def __init__(self, router: Any, wrap: Wrap | None, scenario: Scenario, seed: int, adapted: bool) -> None:
        self.adapted = adapted
        self.name = type(router).__name__
        router, env = _with_env(router, wrap, scenario, adapted)
        super().__init__(router, env, scenario, seed)
        self.draws = Draws(router, seed)
        self.players = {
            path: part for path, part in parts_of(router).items() if isinstance(part, ModelPlayer)
        }
        for player in self.players.values():
            player.streams = None  # it draws on the global generators, of which `draws` has a copy
        self.at_first = {name: fingerprint(value) for name, value in self._attributes.items()}

    @contextmanager
    def undone_on_error(self) -> Iterator[None]:
        attributes = [self._attributes, *map(vars, (self, self.draws, *self.players.values()))]
        before = [(own, own.copy()) for own in attributes]
        try:
            yield
        except BaseException:
            for own, values in before:
                own.update(values)
            raise

    def _ask(self, opening: Observations, counts: Floats, allowed: Bools, closed: int) -> Ints | None:
        with self.draws.in_use():
            return super()._ask(opening, counts, allowed, closed)

    @property
    def _attributes(self) -> dict[str, Any]:
        return getattr(self.router, "__dict__", {})

    def state(self) -> dict[str, Any]:
        """With those of the router's attributes that are plain data and have changed, such as a counter."""
        if fingerprint(self.memory) is None:
            raise InputError(
                f"the state that `predict` returned cannot be saved: {self.memory!r:.60}. It may hold "
                "numbers, text, arrays and tensors, in lists, tuples and dicts"
            )
        changed = {
            name: value
            for name, value in self._attributes.items()
            if fingerprint(value) not in (None, self.at_first.get(name))
        }
        own = {"env": self.env, "started": self.started, "memory": self.memory, "offsets": self.offsets}
        models = {path: player.memory() for path, player in self.players.items()}
        return own | {"class": self.name, "models": models, "draws": self.draws.states, "attributes": changed}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Another kind of router starts afresh, and takes over the market as it stands."""
        if state["class"] != self.name or (self.env and state["env"] not in (None, self.env)):
            warnings.warn(
                f"the file was saved with another router, a {state['class']} by {state['env'] or 'order'}, "
                f"so this {self.name} starts without its memory and its draws",
                stacklevel=3,
            )
            return
        self.env = self.env or state["env"]
        self.started = state["started"]
        self.memory = state["memory"]
        self.offsets = state["offsets"]
        self.draws.restore(_from_1_2(state["draws"], state["models"]))
        models = _from_1_2(state["models"], state["models"])
        for path in self.players.keys() & models.keys():
            self.players[path].recall(models[path])
        for name, value in state["attributes"].items():
            self.at_first.pop(name, None)
            present = self._attributes.get(name)
            if type(present) is type(value) is list:
                present[:] = value  # whoever else holds it goes on seeing it
            else:
                self._attributes[name] = value


def _from_1_2(by_path: Mapping[str, Any], models: Mapping[str, Any]) -> dict[str, Any]:
    """In that release's files a model's player was the router itself, or its `_acting`."""
    old, new = ("router", "router.player") if "router" in models else ("._acting", ".player")
    return {path.replace(old, new): value for path, value in by_path.items()}
