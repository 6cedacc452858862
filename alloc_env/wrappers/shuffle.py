"""Sellers in a new order at every step, so that a learner can have no favourite by place."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.core.compiling.jit import kernel
from alloc_env.core.layout import FURTHER_ROW, ROW, size_of
from alloc_env.core.streams import STREAM, next_bits
from alloc_env.support.arrays import Bools, Floats, Ints, Observations, Records
from alloc_env.wrappers.base import Inner, Stage, Transition
from alloc_env.wrappers.features import Features

OWN_STREAM = 2  # keeps a seed's shuffles apart from its demand
HALF, LOW_BITS = np.uint64(32), np.uint64(2**32 - 1)


class Shuffle(Stage):
    """`places[copy, n]` is where the learner sees seller n, and acts on it."""

    def __init__(self, inner: Inner) -> None:
        super().__init__(inner)
        features = [stage for stage in inner.stages if isinstance(stage, Features)]
        if not (features and features[0].observation_space == inner.observation_space):
            inner.need_plain_observations("ShuffleSellers")
        self.row = features[0].row if features else ROW
        self._further = self.task.scenario.has_further_observations and not features
        self.places = np.tile(np.arange(self.n_sellers), (inner.copies, 1))
        self._streams = np.zeros(inner.copies, STREAM)
        self._streams["state"] = np.random.SeedSequence().generate_state(inner.copies, np.uint64)

    def seed(self, seeds: Sequence[int | None]) -> None:
        for copy, seed in enumerate(seeds):
            if seed is not None:
                state = np.random.SeedSequence([int(seed), OWN_STREAM]).generate_state(1, np.uint64)
                self._streams["state"][copy] = state[0]

    def start(self, observations: Observations, chosen: Bools) -> None:
        draw_orders(self._streams, chosen, self.places)

    def step(self, transition: Transition) -> Floats:
        draw_orders(self._streams, transition.stepped, self.places)
        return transition.reward

    def observations(self, observations: Observations) -> Observations:
        shuffled = np.empty(observations.shape, np.float32)
        _move_rows(np.ascontiguousarray(observations, np.float32), self.places, self.row, shuffled)
        for k in range(FURTHER_ROW if self._further else 0):
            first = size_of(self.n_sellers, further=False) + k
            values = observations[:, first : first + FURTHER_ROW * self.n_sellers : FURTHER_ROW]
            np.put_along_axis(shuffled, first + FURTHER_ROW * self.places, values, axis=1)
        return shuffled

    def masks(self, masks: NDArray[Any]) -> NDArray[Any]:
        return np.take_along_axis(masks, self.places.argsort(axis=1), axis=1)

    def actions(self, actions: Any) -> Any:
        return for_sellers(actions, self.places, self.task.per_order)


def for_sellers(actions: Any, places: Ints, per_order: bool) -> Any:
    """Actions on places, as actions on sellers. Bad ones come back as they are."""
    try:
        array = np.asarray(actions)
    except ValueError:
        return actions
    if per_order and array.shape == places.shape[:1] and array.dtype.kind in "iu":
        chosen = array.astype(np.int64)
        _look_up(places, chosen)
        return chosen
    if not per_order and array.shape == places.shape:
        return np.take_along_axis(array, places, axis=1)
    return actions


@kernel()
def draw_orders(streams: Records, chosen: Bools, orders: Ints) -> None:
    """Fisher and Yates's shuffle, inside out. Each half of a draw places a seller."""
    for copy in range(len(orders)):
        if chosen[copy]:
            order, bits = orders[copy], np.uint64(0)
            order[0] = 0
            for n in range(np.uint64(1), np.uint64(len(order))):
                bits = next_bits(streams[copy]) if n & np.uint64(1) else bits >> HALF
                place = ((bits & LOW_BITS) * (n + np.uint64(1))) >> HALF
                order[n] = order[place]
                order[place] = n


@kernel()
def _move_rows(observations: Observations, places: Ints, row: int, shuffled: Observations) -> None:
    for copy in range(len(places)):
        source, target = observations[copy], shuffled[copy]
        for n in range(places.shape[1]):
            for k in range(row):
                target[np.uint64(places[copy, n] * row + k)] = source[np.uint64(n * row + k)]
        for k in range(places.shape[1] * row, len(source)):
            target[k] = source[k]


@kernel()
def _look_up(places: Ints, chosen: Ints) -> None:
    for copy in range(len(chosen)):
        place = seller = chosen[copy]
        for n in range(places.shape[1]):
            seller = n if places[copy, n] == place else seller
        chosen[copy] = seller
