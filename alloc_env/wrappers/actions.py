"""What a learner's action means: which seller a place stands for, and how large an offset is."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from alloc_env.core.compiling.jit import kernel
from alloc_env.core.observe import EXTENDED_ROW, EXTENDED_VALUES, ROW, Layout, size_of
from alloc_env.core.streams import STREAM, next_bits
from alloc_env.support.arrays import Bools, Floats, Ints, Observations, Records, as_array
from alloc_env.support.errors import InputError
from alloc_env.wrappers.features import Features
from alloc_env.wrappers.transform import Transform, Transition, WrappedEnvInfo
from alloc_env.wrappers.units import units_of

OWN_STREAM = 2  # keeps a seed's shuffles apart from its demand
HALF = np.uint64(32)
LOW_BITS = np.uint64(2**32 - 1)


class Shuffle(Transform):
    """`places[copy, n]` is where the learner sees seller n, and acts on it."""

    def __init__(self, inner: WrappedEnvInfo) -> None:
        super().__init__(inner)
        features = [transform for transform in inner.transforms if isinstance(transform, Features)]
        if not (features and features[0].observation_space == inner.observation_space):
            inner.need_plain_observations("ShuffleSellers")
        row = features[0].row if features else ROW
        self._blocks = [slice(self.n_sellers * row)]  # of an observation, each with a row for each seller
        if self.task.scenario.has_further_observations and not features:
            first = size_of(self.n_sellers, Layout.PLAIN)
            last = first + self.n_sellers * EXTENDED_ROW
            self._blocks.append(slice(first, last))
            if self.task.layout == Layout.WITH_STOCK:
                self._blocks.append(slice(last + EXTENDED_VALUES, last + EXTENDED_VALUES + self.n_sellers))
        self.places = np.tile(np.arange(self.n_sellers), (inner.copies, 1))
        self.record = {"shuffled": True}
        self._streams = np.zeros(inner.copies, STREAM)
        self._streams["state"] = np.random.SeedSequence().generate_state(inner.copies, np.uint64)

    def seed(self, seeds: Sequence[int | None]) -> None:
        for copy, seed in enumerate(seeds):
            if seed is not None:
                sequence = np.random.SeedSequence([int(seed), OWN_STREAM])
                self._streams["state"][copy] = sequence.generate_state(1, np.uint64)[0]

    def start(self, observations: Observations, chosen: Bools) -> None:
        draw_orders(self._streams, chosen, self.places)

    def step(self, transition: Transition) -> Floats:
        draw_orders(self._streams, transition.stepped, self.places)
        return transition.reward

    def observations(self, observations: Observations) -> Observations:
        shuffled = observations.astype(np.float32)
        for block in self._blocks:
            shuffled[:, block] = self.masks(observations[:, block])
        return shuffled

    def masks(self, masks: NDArray[Any]) -> NDArray[Any]:
        """Also of a block of several values for each seller."""
        rows = masks.reshape(*self.places.shape, -1)
        moved = np.empty_like(rows)
        moved[np.arange(len(rows))[:, None], self.places] = rows
        return moved.reshape(masks.shape)

    def actions(self, actions: Any) -> Any:
        array = as_array(actions)
        if self.task.per_order and array.shape == self.places.shape[:1] and array.dtype.kind in "iu":
            chosen = array.astype(np.int64)
            _look_up(self.places, chosen)
            return chosen
        if not self.task.per_order and array.shape == self.places.shape:
            return np.take_along_axis(array, self.places, axis=1)
        return actions


@kernel()
def draw_orders(streams: Records, chosen: Bools, orders: Ints) -> None:
    """Fisher and Yates's shuffle, inside out. Each half of a draw places a seller."""
    for copy in range(len(orders)):
        if chosen[copy]:
            order = orders[copy]
            bits = np.uint64(0)
            order[0] = 0
            for n in range(np.uint64(1), np.uint64(len(order))):
                bits = next_bits(streams[copy]) if n & np.uint64(1) else bits >> HALF
                place = ((bits & LOW_BITS) * (n + np.uint64(1))) >> HALF
                order[n] = order[place]
                order[place] = n


@kernel()
def _look_up(places: Ints, chosen: Ints) -> None:
    for copy in range(len(chosen)):
        place = chosen[copy]
        seller = place  # a bad action passes, for the environment to refuse
        for n in range(places.shape[1]):
            seller = n if places[copy, n] == place else seller
        chosen[copy] = seller


class Offsets(Transform):
    """An action of 1 is an offset of `unit` orders, and one past ±`limit` is clipped."""

    def __init__(self, inner: WrappedEnvInfo, unit: float, limit: float = 1.0) -> None:
        super().__init__(inner)
        if self.task.per_order:
            raise InputError("ScaleOffsets is for the period environment: an order's action has no size")
        self._factor = unit / self.task.max_offset
        self._limit = limit
        self.action_space = Box(-limit, limit, (self.n_sellers,), np.float32)

    @classmethod
    def chosen(cls, inner: WrappedEnvInfo, theory: bool | None) -> "Offsets":
        """With a unit that is enough for any way of delivering σ_ref. A lottery needs the most."""
        units = units_of(inner.task, theory)
        unit = units.scales.sigma * max(2.0, math.sqrt(inner.task.scenario.n_sellers))
        offsets = cls(inner, min(inner.task.max_offset, unit))
        offsets.record = {"offsets": units.by_theory}
        return offsets

    def actions(self, actions: Any) -> Any:
        offsets = as_array(actions)
        if offsets.dtype.kind not in "iuf" or not np.isfinite(offsets).all():
            return actions
        return np.clip(np.clip(offsets, -self._limit, self._limit) * self._factor, -1, 1).astype(np.float32)
