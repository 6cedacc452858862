"""Lead-time root MSFE as a function of σ, under the paper's constructions, and where two such curves meet.

For α = σ/σ_LB > 1 every root of T_n = 1 + α·P(z) is inside the circle, so its outer factor is T_n
reversed, which is affine in α. The lead-time MSFE is then quadratic in σ, and its root a hyperbola.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alloc_env.support.arrays import Floats, Ints
from alloc_env.theory.filters import Filter
from alloc_env.theory.policies import PATTERNS, pattern_numbers


class Curves(NamedTuple):
    """Convex curves √((slope·σ + shift)² + floor²). The fields have one shape; without a floor, no shift."""

    slope: Floats
    shift: Floats
    floor: Floats

    def at(self, sigma: Floats) -> Floats:
        return np.hypot(self.slope * sigma + self.shift, self.floor)

    def derivative(self, sigma: Floats) -> Floats:
        return self.slope * (self.slope * sigma + self.shift) / self.at(sigma)

    def times(self, factor: Floats | float) -> "Curves":
        return Curves(*(field * factor for field in self))

    def column(self, index: int) -> "Curves":
        """One column of each field, still as a column."""
        return Curves(*(field[:, index, None] for field in self))

    def at_most(self, level: Floats) -> tuple[Floats, Floats]:
        """The ends of the range of σ in which each curve is at most `level`; infinite where there is none."""
        reached = level >= self.floor
        reach = np.sqrt(np.maximum(level - self.floor, 0)) * np.sqrt(np.abs(level + self.floor))
        low = (-reach - self.shift) / self.slope
        high = (reach - self.shift) / self.slope
        return np.where(reached, low, np.inf), np.where(reached, high, np.inf)


def lead_time_curves(demand: Filter, lead_time: Ints) -> tuple[Curves, Floats]:
    """For lead times [N, 2], the curves σ̄(σ) above σ_LB, and σ̄/σ under the uniform split.

    σ̄ = ‖σ·u + σ_LB·v‖, where u and v are the first L + 1 running sums of ψ/ψ(0) times the two parts
    of the outer factor.
    """
    n_sellers = len(lead_time)
    count = int(lead_time.max()) + 1
    response = demand.impulse_response(count)
    sums = np.cumsum(response / response[0])
    sigma_lb = response[0] / n_sellers
    table = np.zeros((3, len(PATTERNS), count))
    for row, pattern in enumerate(PATTERNS):
        backwards = np.trim_zeros(pattern, "b")[::-1]
        u = np.convolve(sums, backwards)[:count]
        v = np.append(np.zeros(backwards.size - 1), sums)[:count] * sigma_lb
        for lead in np.unique(lead_time):
            a = u[: lead + 1]
            b = v[: lead + 1]
            along = a @ b / (a @ a)
            slope = np.linalg.norm(a)
            table[:, row, lead] = slope, along * slope, np.linalg.norm(b - along * a)
    rows = pattern_numbers(n_sellers)[:, None]
    return Curves(*table[:, rows, lead_time]), np.sqrt(np.cumsum(sums**2))[lead_time]


def crossings(first: Curves, second: Curves, gap: Floats, low: float, high: float) -> Floats:
    """Every σ in (low, high) at which first − second crosses `gap`. Each argument is a column [N, 1].

    The result has a row for each pair of curves, in ascending order and padded with infinity.
    The difference has at most two inflections, so at most three turning points and four crossings.
    Each set splits the range into parts in which bisection cannot miss a member of the next.
    """
    if not any(field.any() for field in (first.shift, first.floor, second.shift, second.floor)):
        with np.errstate(divide="ignore", invalid="ignore"):
            found = gap / (first.slope - second.slope)
        return np.where((found > low) & (found < high), found, np.inf)

    def between(points: Floats) -> Floats:
        inner = np.sort(np.clip(np.nan_to_num(points, nan=high), low, high), axis=1)
        return np.hstack([np.full_like(gap, low), inner, np.full_like(gap, high)])

    turns = _bisect(
        lambda s: first.derivative(s) - second.derivative(s), between(_inflections(first, second))
    )
    return np.sort(_bisect(lambda s: first.at(s) - second.at(s) - gap, between(turns)), axis=1)


def _inflections(first: Curves, second: Curves) -> Floats:
    """Where the curvatures (slope·floor)² / curve³ are equal: a quadratic equation in σ."""
    p = first.times(_bend(second))
    q = second.times(_bend(first))
    a = p.slope**2 - q.slope**2
    b = p.slope * p.shift - q.slope * q.shift
    c = p.shift**2 + p.floor**2 - q.shift**2 - q.floor**2
    with np.errstate(divide="ignore", invalid="ignore"):
        half = -(b + np.copysign(np.sqrt(b**2 - a * c), b))
        return np.hstack([half / a, c / half])


def _bend(curves: Curves) -> Floats:
    return np.cbrt(curves.slope * curves.floor) ** 2


def _bisect(function: Callable[[Floats], Floats], edges: Floats) -> Floats:
    """The zero of a function between each two positive edges of a row; infinity where it keeps its sign."""
    low = edges[:, :-1]
    high = edges[:, 1:]
    side = function(low) > 0
    changes = side != (function(high) > 0)
    for _ in range(64 if changes.any() else 0):
        middle = np.sqrt(low) * np.sqrt(high)
        same = (function(middle) > 0) == side
        low = np.where(same, middle, low)
        high = np.where(same, high, middle)
    return np.where(changes, low, np.inf)
