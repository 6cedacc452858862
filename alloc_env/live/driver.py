"""Ask any router for one order's seller, and keep all that it remembers between two orders."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from alloc_env.core.routing import JITTER
from alloc_env.live.draws import Draws, parts_of
from alloc_env.live.plain_data import fingerprint
from alloc_env.observation import Observation
from alloc_env.rollout import Predict
from alloc_env.router import TaskRouter
from alloc_env.scenarios.scenario import Scenario
from alloc_env.steering.router import SteeringRouter
from alloc_env.support.arrays import Bools, Floats, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task
from alloc_env.wrappers.model_router import env_of, router_for
from alloc_env.wrappers.relay import Wrap
from alloc_env.wrappers.trained_model import ModelPlayer, is_sb3


def _with_env(router: Any, wrap: Wrap | None, scenario: Scenario) -> tuple[Any, EnvKind | None]:
    """The router for this market, and the environment that it says it is for."""
    if is_sb3(router) or wrap:
        router = router_for(
            router, Task(scenario, env_of(router, scenario) if is_sb3(router) else "order"), wrap
        )
    if not isinstance(router, TaskRouter):
        return router, None
    if router.task.signed:
        raise InputError("this router is for signed allocation, and real orders are never negative")
    own = router.task
    if not (own.per_order or isinstance(router, SteeringRouter)):  # its actions keep their own scale
        scenario = scenario.replace(episode={"max_offset": own.max_offset})
    return router.for_task(Task(scenario, own.env)), own.env


class Driver:
    """A router that does not say which environment it is for shows it by its first answer."""

    def __init__(self, router: Any, wrap: Wrap | None, scenario: Scenario, seed: int) -> None:
        self.name = type(router).__name__
        router, self.env = _with_env(router, wrap, scenario)
        self.predict = Predict(router)
        self.router = router
        self.scenario = scenario
        self.seed = seed
        self.draws = Draws(router, seed)
        self.players = {
            path: part for path, part in parts_of(router).items() if isinstance(part, ModelPlayer)
        }
        for player in self.players.values():
            player.streams = None  # it draws on the global generators, of which `draws` has a copy
        self.started, self.memory = False, None  # `predict`'s state
        self.offsets: Floats | None = None  # this period's, in orders
        self.at_first = {name: fingerprint(value) for name, value in self._attributes.items()}

    @contextmanager
    def undone_on_error(self) -> Iterator[None]:
        before = self.env, self.started, self.memory, self.offsets, self.draws.states
        held = [(own, own.copy()) for own in (self._attributes, *map(vars, self.players.values()))]
        try:
            yield
        except BaseException:
            for own, values in held:
                own.update(values)
            self.env, self.started, self.memory, self.offsets, self.draws.states = before
            raise

    def choose(self, observation: Observations, counts: Floats, allowed: Bools, closed: int) -> int:
        """An order for a seller who cannot take it goes to the one with the fewest, as in the environment."""
        if self.offsets is None:
            chosen = self._ask(observation, closed)
            if chosen is not None and allowed[chosen]:
                return chosen
        offsets = self._ties(closed, int(counts.sum())) if self.offsets is None else self.offsets
        return int(np.where(allowed, counts - offsets, np.inf).argmin())  # Algorithm 1

    def close(self, observation: Observations, closed: int) -> None:
        """A router by period acts in one without orders too."""
        if self.env == "period" and self.offsets is None:
            self._ask(observation, closed)
        self.offsets = None

    def _ask(self, observation: Observations, closed: int) -> int | None:
        """The router's seller, or None if it has set the period's offsets."""
        view = Observation(observation[None])
        masks = None
        if self.env == "period":
            view.count[...], view.routed[...], view.available[...] = 0, 0, 1
        elif self.scenario.has_capacities or not view.available.all():
            masks = view.available > 0
        state, starts = copy.deepcopy(self.memory), np.array([not self.started])
        with self.draws.in_use():
            actions, memory = self.predict(view.values, state, starts, masks)
        action = self._checked(actions)
        self.env, self.started, self.memory = "order" if action.size == 1 else "period", True, memory
        if self.env == "order":
            return int(action.item())
        self.offsets = self._max_offset * action.astype(float).ravel() + JITTER * self._ties(closed, 0)
        return None

    def _checked(self, answer: Any) -> np.ndarray:
        n_sellers = self.scenario.n_sellers
        try:
            action = np.asarray(answer)
        except ValueError:
            action = np.array(None)
        if self.env != "period" and action.shape in ((), (1,)) and action.dtype.kind in "iu":
            valid = 0 <= action.item() < n_sellers
        else:
            valid = self.env != "order" and action.shape in ((n_sellers,), (1, n_sellers))
            valid = valid and action.dtype.kind in "iuf" and bool((np.abs(action) <= 1).all())
        if not valid:
            kinds = {
                "order": f"a whole number from 0 to {n_sellers - 1}",
                "period": f"{n_sellers} finite offsets from -1 to 1",
            }
            expected = kinds[self.env] if self.env else " or ".join(kinds.values())
            raise InputError(f"the router's action should be {expected}, got {answer!r:.80}")
        return action

    def _ties(self, closed: int, routed: int) -> Floats:
        return np.random.default_rng([self.seed, closed, routed, 1]).random(self.scenario.n_sellers)

    @cached_property
    def _max_offset(self) -> float:
        task = self.router.task if isinstance(self.router, TaskRouter) else Task(self.scenario, "period")
        return task.max_offset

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
        self.env, self.started = self.env or state["env"], state["started"]
        self.memory, self.offsets = state["memory"], state["offsets"]
        self.draws.restore(_from_1_2(state["draws"], state["models"]))
        models = _from_1_2(state["models"], state["models"])
        for path in self.players.keys() & models.keys():
            self.players[path].recall(models[path])
        for name, value in state["attributes"].items():
            self.at_first.pop(name, None)
            if type(present := self._attributes.get(name)) is type(value) is list:
                present[:] = value  # whoever else holds it goes on seeing it
            else:
                self._attributes[name] = value


def _from_1_2(by_path: Mapping[str, Any], models: Mapping[str, Any]) -> dict[str, Any]:
    """In that release's files a model's player was the router itself, or its `_acting`."""
    old, new = ("router", "router.player") if "router" in models else ("._acting", ".player")
    return {path.replace(old, new): value for path, value in by_path.items()}
