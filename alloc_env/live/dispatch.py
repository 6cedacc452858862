"""Ask any router for the seller of a whole order, in one market or in each copy of a batch."""

import copy
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from alloc_env.core.routing import JITTER
from alloc_env.observation import Observation
from alloc_env.rollout import Predict
from alloc_env.router import TaskRouter
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Bools, Floats, Ints, Observations
from alloc_env.support.errors import BadActionError
from alloc_env.task import EnvKind, Task


class Dispatcher:
    """Arrays have a row for each copy. Without `env`, the router shows its kind by its first answer."""

    def __init__(self, router: Any, env: EnvKind | None, scenario: Scenario, seed: int) -> None:
        self.router = router
        self.env = env
        self.scenario = scenario
        self.seed = seed
        self.capacities = scenario.capacities
        self.predict = Predict(router)
        self.started = False
        self.memory: Any = None  # `predict`'s state
        self.offsets: Floats | None = None  # this period's, in orders

    def with_room(self, able: Bools, counts: Floats, units: float) -> Bools:
        """Those whose capacity holds the order. If none does, all who are able take orders past it."""
        fitting = able & (counts + units <= self.capacities)
        return np.where(fitting.any(axis=-1, keepdims=True), fitting, able)

    def choose(self, opening: Observations, counts: Floats, allowed: Bools, closed: int) -> Ints:
        """An order for a seller who cannot take it goes to the one with the fewest, as in the environment."""
        chosen = self._ask(opening, counts, allowed, closed) if self.offsets is None else None
        if chosen is None:
            return _least(counts, self.offsets, allowed)
        refused = ~allowed[np.arange(len(chosen)), chosen]
        if not refused.any():
            return chosen
        ties = self._ties(closed, int(counts[0].sum()), len(counts))
        return np.where(refused, _least(counts, ties, allowed), chosen)

    def close(self, opening: Observations, closed: int) -> None:
        """A router by period acts in one without orders too."""
        if self.env == "period" and self.offsets is None:
            self._ask(opening, np.zeros(1), np.ones(1, bool), closed)
        self.offsets = None

    def _ask(self, opening: Observations, counts: Floats, allowed: Bools, closed: int) -> Ints | None:
        """The router's sellers, or None if it has set the period's offsets."""
        copies = len(opening)
        observations = opening.copy()
        masks = None
        if self.env != "period":
            observations = within_period(opening, counts, allowed)
            if self.scenario.has_capacities or not allowed.all():
                masks = allowed.copy()
        starts = np.full(copies, not self.started)
        output, memory = self.predict(observations, copy.deepcopy(self.memory), starts, masks)
        self.env = self._kind_of(output, copies)
        self.started = True
        self.memory = memory
        if self.env == "order":
            return np.asarray(output).reshape(copies)
        self.offsets = self._max_offset * np.asarray(output, float) + JITTER * self._ties(closed, 0, copies)
        return None

    def _kind_of(self, output: Any, copies: int) -> EnvKind:
        """The environment whose action that is. It may not differ from the router's earlier ones."""
        n_sellers = self.scenario.n_sellers
        with suppress(ValueError):  # such as lists of unequal length
            action = np.atleast_1d(output)
            chooses = self.env != "period" and action.shape == (copies,) and action.dtype.kind in "iu"
            if chooses and 0 <= action.min() <= action.max() < n_sellers:
                return "order"
            sets_offsets = self.env != "order" and np.atleast_2d(action).shape == (copies, n_sellers)
            if sets_offsets and action.dtype.kind in "iuf" and abs(action).max() <= 1:
                return "period"
        kinds = {
            "order": f"a whole number from 0 to {n_sellers - 1}",
            "period": f"{n_sellers} finite offsets from -1 to 1",
        }
        expected = kinds[self.env] if self.env else " or ".join(kinds.values())
        raise BadActionError(
            f"the router's action should be {expected} for each observation, got {output!r:.80}"
        )

    def _ties(self, closed: int, routed: int, copies: int) -> Floats:
        return np.random.default_rng([self.seed, closed, routed, 1]).random((copies, self.scenario.n_sellers))

    @cached_property
    def _max_offset(self) -> float:
        task = self.router.task if isinstance(self.router, TaskRouter) else Task(self.scenario, "period")
        return task.max_offset


def _least(counts: Floats, offsets: Any, allowed: Bools) -> Ints:
    """Algorithm 1: the allowed seller whose count less offset is least."""
    return np.asarray(np.where(allowed, counts - offsets, np.inf).argmin(axis=1))


def within_period(opening: Observations, counts: Floats, allowed: Bools) -> Observations:
    """The observations at a period's start, once those units have been routed in it."""
    view = Observation(opening.copy())
    view.count[...] = counts
    view.routed[...] = counts.sum(axis=-1)
    view.available[...] = allowed
    return view.values
