"""The evolved router: one small network gives each seller a priority for the next order.

By period it deals the expected demand in the same way, and the counts are its offsets.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from agents.evolution.inputs import (
    FIRST_SCALING,
    LARGEST,
    Constants,
    Input,
    draw_ranks,
    expected_demand,
    read_inputs,
)
from agents.runs import Run, Weights
from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.priorities import Priorities, deal
from alloc_env.observation import Observation
from alloc_env.router import PriorityRouter, key_of
from alloc_env.scenarios.scenario import Scenario
from alloc_env.support.arrays import Floats, Ints, Observations
from alloc_env.support.errors import InputError
from alloc_env.task import EnvKind, Task

INPUTS = len(Input)
# By period, dealing starts so many units under an even split, and goes on in parcels of that part of a unit.
# So it takes the same time whatever the demand.
DEPTH = 4
PARCEL = 0.25


class Layers(NamedTuple):
    """A row for each of several networks, which share a batch's copies in turn.

    Of the H + 1 columns, the first H are hidden units and the last goes straight to the output.
    """

    used: Ints  # the inputs that some network reads
    inputs: Floats  # [networks, FIRST_SCALING, H + 1]
    biases: Floats  # [networks, N, H + 1]
    counts: Floats  # [networks, H] on the seller's count in this period
    outputs: Floats  # [networks, H]
    units: Floats  # [networks] the scale of counts and outputs, as a part of an even share
    gains: Floats  # [networks, scaling inputs] on the logarithm of that scale

    @classmethod
    def of(cls, weights: Mapping[str, Floats]) -> "Layers":
        own = (weights["embeddings"][..., None] * weights["embedded"][:, None]).sum(axis=2)
        layers = (
            weights["inputs"],
            weights["biases"][:, None] + own,
            weights["counts"],
            weights["outputs"],
            np.exp(weights["log_unit"][:, 0]),
            weights["gains"],
        )
        used = np.flatnonzero(weights["inputs"].any(axis=(0, 2)))
        return cls(used, *(np.ascontiguousarray(layer, float) for layer in layers))


class Draws(NamedTuple):
    key: np.uint64
    lanes: int  # copies this far apart in a batch draw the same ranks


@kernel(allocates=True)
def priorities(
    observations: Observations, layers: Layers, constants: Constants, draws: Draws, by_order: bool
) -> tuple[Priorities, Floats, Floats]:
    """The network with all but sellers' counts put in; and by period, each copy's parcels and their size."""
    copies = len(observations)
    networks, n_sellers, width = layers.biases.shape
    hidden = width - 1
    table = Priorities(
        np.empty((copies, n_sellers)),
        np.empty((copies, n_sellers, hidden)),
        np.empty((copies, hidden)),
        np.empty((copies, hidden)),
    )
    parcels = np.empty(copies)
    sizes = np.empty(copies)
    inputs = np.zeros((n_sellers, INPUTS))
    sums = np.empty(width)
    for copy in range(copies):
        own = copy * networks // copies
        level, demand = expected_demand(observations[copy], n_sellers, constants)
        unit = layers.units[own] * level / n_sellers
        read_inputs(observations[copy], constants, unit, inputs)
        draw_ranks(observations[copy], draws.key + np.uint64(copy % draws.lanes), inputs)
        widening = 0.0
        for k in range(FIRST_SCALING, INPUTS):
            widening += layers.gains[own, k - FIRST_SCALING] * _clipped(inputs[0, k])
        unit *= math.exp(_clipped(widening))
        even = demand / n_sellers
        first, size = (0.0, 1.0) if by_order else _parcels(even, unit, constants.signed)
        parcels[copy] = np.rint((even - first) * n_sellers / size)
        sizes[copy] = size
        for j in range(hidden):
            table.slopes[copy, j] = layers.counts[own, j] * size / unit
            table.heights[copy, j] = layers.outputs[own, j] * unit / size
        for n in range(n_sellers):
            for j in range(width):
                sums[j] = layers.biases[own, n, j]
            for k in layers.used:
                value = _clipped(inputs[n, k])
                for j in range(width):
                    sums[j] += layers.inputs[own, k, j] * value
            table.offsets[copy, n] = sums[hidden] * unit / size
            for j in range(hidden):
                table.starts[copy, n, j] = sums[j] + table.slopes[copy, j] * (first - even) / size
    return table, parcels, sizes


@inlined
def _clipped(value: float) -> float:
    return min(max(value, -LARGEST), LARGEST)


@kernel()
def _parcels(even: float, unit: float, signed: bool) -> tuple[float, float]:
    """The count at which dealing starts, and the orders in a parcel."""
    if signed:
        return even - DEPTH * unit, PARCEL * unit
    return max(float(math.floor(even - DEPTH * unit)), 0.0), max(float(math.floor(PARCEL * unit)), 1.0)


@kernel(allocates=True)
def period_offsets(observations: Observations, layers: Layers, constants: Constants, draws: Draws) -> Floats:
    """[copies, N] in orders, centred on their range. Capacities are left to the environment."""
    table, parcels, sizes = priorities(observations, layers, constants, draws, False)
    unlimited = np.empty(layers.biases.shape[1])
    for n in range(len(unlimited)):
        unlimited[n] = np.inf
    offsets = deal(table, parcels, unlimited)
    for copy in range(len(offsets)):
        low = np.inf
        high = 0.0
        for count in offsets[copy]:
            low = min(low, count)
            high = max(high, count)
        for n in range(len(unlimited)):
            offsets[copy, n] = (offsets[copy, n] - (low + high) / 2) * sizes[copy]
    return offsets


class EvolvedRouter(PriorityRouter):
    """The router of a run of evolution. One that was trained by period follows its offsets by order too."""

    def __init__(
        self,
        run: Run,
        weights: Weights,
        scenario: Scenario | None = None,
        seed: int | None = None,
        env: EnvKind | None = None,
    ) -> None:
        super().__init__(Task(scenario or run.scenario, env or run.env, run.allocation), seed)
        self.run = run
        self.weights = weights
        self.constants = Constants.of(self.task)
        self.layers = Layers.of({name: values[None] for name, values in weights.items()})
        n_sellers = run.scenario.n_sellers
        width = run.settings.hidden + 1
        if run.task.per_order and not self.task.per_order:
            raise InputError("it was trained with --env order, and a period's offsets cannot deal as it does")
        if self.task.scenario.n_sellers != n_sellers:
            raise InputError(
                f"its network has weights for each of {n_sellers} sellers, and serves no other number"
            )
        shapes = [layer.shape[1:] for layer in self.layers[1:]]
        hidden = (width - 1,)
        if shapes != [
            (FIRST_SCALING, width),
            (n_sellers, width),
            hidden,
            hidden,
            (),
            (INPUTS - FIRST_SCALING,),
        ]:
            raise InputError("its weights are not those of an evolved router")

    def priorities(self, view: Observation) -> Priorities:
        if self.run.task.per_order:
            return priorities(*self._arguments(view), True)[0]
        offsets = self.offsets(view)
        no_units = np.empty((len(offsets), 0))
        return Priorities(offsets, np.empty((*offsets.shape, 0)), no_units, no_units)

    def offsets(self, view: Observation) -> Floats:
        return period_offsets(*self._arguments(view))

    def _arguments(self, view: Observation) -> tuple[Observations, Layers, Constants, Draws]:
        draws = Draws(key_of(self.rng), self.lanes or len(view.values))
        return np.require(view.values, requirements=["C", "W"]), self.layers, self.constants, draws

    def _made_for(self, task: Task) -> Self:
        return type(self)(self.run, self.weights, task.scenario, env=task.env)
