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
    offsets = deal(table, parcels, np.full(layers.biases.shape[1], np.inf))
    for copy, counts in enumerate(offsets):
        middle = (counts.min() + counts.max()) / 2
        for n in range(len(counts)):
            counts[n] = (counts[n] - middle) * sizes[copy]
    return offsets


class EvolvedRouter(PriorityRouter):
    """A small neural network that scores sellers for each order, with weights found by evolution (CMA-ES).

    `train` and `load_router` give one. Each order goes to the seller whose priority is highest: the network's
    output less the seller's count of orders in this period. The hidden units read that count too, so it can
    learn to send several orders in a row. By period it deals the expected demand in the same way, and the
    counts are its offsets. It has no hand-made rule, and reads no seller's costs.

    Its inputs come from the observation. It reads only those that can matter in its market:

    - Always: the seller's count, its σ against the mean σ, and a rank that is drawn anew in each period.
    - Its lead in orders, or under an audit of a least share its share so far.
    - With lead times: its last orders, and its lead on a finer scale.
    - With a season or a drifting level: the season's factor, or the level of demand.
    - With a limited warehouse: how far stock and orders are over the limits.
    - With hidden costs: the share of sellers in FBP, and the mean σ at which they have stayed. These only
      widen or narrow all sellers' orders alike.
    - Unless all sellers are adaptive: the mean σ.
    - With the setting `all_inputs`: all of those, the seller's forecast, mode and stock, the mean σ at which
      sellers have left, the last demand and the time.

    Each seller also has a learned embedding of three numbers, so that unlike sellers can get unlike
    distributions of orders. There is none with over 50 sellers, with hidden costs, or under an audit of equal
    distributions. A router serves only the number of sellers that it was trained with.

    In training, a generation's candidates meet the same demand, in episodes that grow from two of sellers'
    memories to about ten. Fitness is the payoff per period after a burn-in, with four changes:

    1. An adaptive seller counts as in FBP by a logit of what that mode saves it. That smooths the sawtooth in
       σ, and gives no credit for a seller who stays only from inertia.
    2. Orders that a seller could forecast from its own history have a price. With lead times, fitness is
       instead the lower of two payoffs: as played, and against newsvendors with linear forecasts.
    3. Gaps between sellers have a price, in each statistic that the audit tests. It rises while a gap lasts
       over generations. With an audit rule of your own, its fines count instead.
    4. In the first half of a run wider orders earn a bonus, as the even split is a local maximum.

    A run keeps the best of three checkpoints, on 128 validation episodes: the even split, and the networks at
    three quarters of its steps and at the end. It gives the same router on any number of cores.
    `NUMBA_NUM_THREADS` limits that number, and a market with code of yours uses one.

    Args:
        scenario: The `Scenario` in which it acts, by default the run's.
        run: The run's record, which `train` describes.
        weights: The run's arrays, by name.
        seed: Of the router's random numbers.
        env: By default that of its training. One that was trained by period also acts by order.
    """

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
        hidden = run.settings.hidden
        if run.task.per_order and not self.task.per_order:
            raise InputError("it was trained with --env order, and a period's offsets cannot deal as it does")
        if self.task.scenario.n_sellers != n_sellers:
            raise InputError(
                f"its network has weights for each of {n_sellers} sellers, and serves no other number"
            )
        layers = [(FIRST_SCALING, hidden + 1), (n_sellers, hidden + 1), (hidden,), (hidden,)]
        scales = [(), (INPUTS - FIRST_SCALING,)]
        if [layer.shape[1:] for layer in self.layers[1:]] != layers + scales:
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
