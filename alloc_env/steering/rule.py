"""The rule that steering and policy search both set.

Each period sellers draw ranks, and each rank has a swing. Feedback scales a seller's swing so as to hold its
σ at a target. No setting belongs to one seller, so the rule serves any number of them.
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from alloc_env.core.compiling.jit import inlined, kernel
from alloc_env.core.observe import ROW, SellerField
from alloc_env.support.arrays import Floats, Ints, Observations
from alloc_env.task import Task

LARGEST = 2.0  # times the usual swing
NO_SHARES = np.zeros((1, 1))


class RuleParameter(IntEnum):
    """The columns of a rule's settings."""

    GAIN = 0  # by how many percent a swing grows for each percent that σ is short
    PULL = 1  # the part of a seller's lead that each period takes back
    ECHO = 2  # the part of its last allocation that is repeated
    FOLLOW = 3  # the part of its own forecast that is made true
    BY_LEAD = 4  # how much a lead lowers its rank
    BY_SIGMA = 5  # and a σ above the target
    RATE = 6  # the fraction of periods that have swings
    BALANCE = 7  # how far swings cancel among the sellers of each mode
    LOTS = 8  # if positive, sellers take lots in the order of their ranks, and nothing swings
    POOL = 9  # how far feedback reads the sellers' mean σ in place of each one's own


GAIN, PULL, ECHO, FOLLOW, BY_LEAD, BY_SIGMA, RATE, BALANCE, LOTS, POOL = map(int, RuleParameter)
LAST = int(SellerField.LAST_ALLOCATION)
LEAD = int(SellerField.LEAD)
FORECAST = int(SellerField.FORECAST)
SIGMA = int(SellerField.SIGMA)
FBP = int(SellerField.FBP)


class Rule:
    """The rule on one task. Every table has a row for each copy, or one for all."""

    def __init__(self, task: Task) -> None:
        scenario = task.scenario
        self.n_sellers = scenario.n_sellers
        self.sigma_lb = scenario.sigma_lb
        self.fair = scenario.demand.mean / scenario.n_sellers
        self.reach = Task(scenario, "period", task.allocation).max_offset

    def offsets(
        self,
        observations: Observations,
        draws: Floats,
        parameters: Floats,
        shapes: Floats,
        targets: Floats,
        shares: Floats = NO_SHARES,
    ) -> Floats:
        """[copies, N] offsets in orders, from N + 1 uniform `draws` a copy and a swing for each rank.

        `targets` are σ, and `shares` orders above an even split. Each has a column a seller, or one for all.
        """
        offsets = np.empty((len(observations), self.n_sellers))
        ranked = np.empty(self.n_sellers, np.int64)
        seen, draws, parameters, shapes, targets, shares = map(
            np.ascontiguousarray, (observations, draws, parameters, shapes, targets, shares)
        )
        _offsets(seen, draws, parameters, shapes, targets, shares, self.sigma_lb, self.reach, ranked, offsets)
        return offsets

    def lot_sizes(self, parameters: Floats, targets: Floats) -> Floats:
        """[rows, 1] orders. A seller who gets L orders or none, and m on average, has variance m·(L − m)."""
        sizes = self.fair + (targets.mean(axis=1, keepdims=True) ** 2 - self.sigma_lb**2) / self.fair
        return np.where(parameters[:, LOTS, None] > 0, np.maximum(np.rint(sizes), 1.0), 1.0)


def standardised(shapes: Floats) -> Floats:
    """Each row with mean 0 and variance 1, so that a swing's size is the σ that it adds."""
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.maximum(shapes.std(axis=1, keepdims=True), 1e-9))


@inlined
def swing_sizes(sigma: Any, target: Any, sigma_lb: float, gain: Any, largest: float, rate: Any) -> Any:
    """Offsets that give σ = `target` if a fraction `rate` of periods have them, and more while σ is short."""
    usual = np.sqrt(np.maximum(np.square(target) - sigma_lb**2, 0.0) / rate)
    return usual * np.minimum(np.maximum(1 + gain * (1 - sigma / target), 0.0), largest)


@kernel()
def _offsets(
    observations: Observations,
    draws: Floats,
    parameters: Floats,
    shapes: Floats,
    targets: Floats,
    shares: Floats,
    sigma_lb: float,
    reach: float,
    ranked: Ints,
    out: Floats,
) -> None:
    for copy in range(len(out)):
        seen = observations[copy]
        parameter = parameters[_place(parameters, copy)]
        offsets = out[copy]
        aims = targets[_place(targets, copy)]
        shape = shapes[_place(shapes, copy)]
        pooled = 0.0
        for n in range(len(offsets) if parameter[POOL] else 0):
            pooled += parameter[POOL] * seen[n * ROW + SIGMA] / len(offsets)
        for n in range(len(offsets)):
            target = aims[_place(aims, n)]
            own = seen[n * ROW :]
            short = 1 - (pooled + (1 - parameter[POOL]) * own[SIGMA]) / target
            handicap = parameter[BY_LEAD] * own[LEAD] / target - parameter[BY_SIGMA] * 10 * short
            offsets[n] = handicap + 3 * draws[copy, n + 1]
        _sort(offsets, ranked)
        if parameter[LOTS] > 0:
            for rank in range(len(ranked)):
                offsets[ranked[rank]] = 0.5 - (rank + 0.5) / len(ranked)
            continue
        for rank in range(len(ranked)):
            offsets[ranked[rank]] = shape[rank]
        if parameter[BALANCE]:
            _balance(offsets, seen, parameter[BALANCE])
        extra = shares[_place(shares, copy)]
        for n in range(len(offsets)):
            own = seen[n * ROW :]
            target = aims[_place(aims, n)]
            share = extra[_place(extra, n)]
            sigma = pooled + (1 - parameter[POOL]) * own[SIGMA]
            size = swing_sizes(sigma, target, sigma_lb, parameter[GAIN], LARGEST, parameter[RATE])
            swing = offsets[n] * size if draws[copy, 0] < parameter[RATE] else 0.0
            offsets[n] = swing - parameter[PULL] * own[LEAD] + share
            offsets[n] += parameter[ECHO] * (own[LAST] - share) + parameter[FOLLOW] * (own[FORECAST] - share)
        _fit(offsets, reach)


@inlined
def _place(table: Floats, index: int) -> int:
    """A table with one entry has it for all."""
    return min(index, len(table) - 1)


@inlined
def _sort(keys: Floats, order: Ints) -> None:
    """Shell's sort, which needs no memory, of the places of `keys` from the least."""
    for n in range(len(order)):
        order[n] = n
    gap = len(order)
    while gap > 1:
        gap = max(gap // 3, 1) if gap > 16 else 1
        for start in range(gap, len(order)):
            moved = order[start]
            at = start
            while at >= gap and keys[order[at - gap]] > keys[moved]:
                order[at] = order[at - gap]
                at -= gap
            order[at] = moved


@inlined
def _balance(swings: Floats, seen: Observations, weight: float) -> None:
    """Towards swings that sum to zero in each mode and are as wide. A seller alone keeps its own."""
    n_sellers = len(swings)
    size = 0
    total = 0.0
    for n in range(n_sellers):
        if seen[n * ROW + FBP] > 0:
            size += 1
            total += swings[n]
    for n in range(n_sellers):
        group, own_total = (size, total) if seen[n * ROW + FBP] > 0 else (n_sellers - size, -total)
        if group > 1:
            widening = math.sqrt(group * (n_sellers - 1) / ((group - 1) * n_sellers))
            swings[n] += weight * ((swings[n] - own_total / group) * widening - swings[n])


@inlined
def _fit(offsets: Floats, reach: float) -> None:
    """Only differences matter, so centre the range before cutting it off."""
    low = np.inf
    high = -np.inf
    for offset in offsets:
        low = min(low, offset)
        high = max(high, offset)
    for n in range(len(offsets)):
        offsets[n] = min(max(offsets[n] - (high + low) / 2, -reach), reach)
