"""Demand as counts. A latent Gaussian series picks each period's quantile of the orders' distribution.

The series' autocorrelations are those that leave the orders with the autocorrelations of `ar` and `ma`.

A new distribution is named in `Distribution` in `scenarios/demand.py`, chosen in `Counts._marginal`, and has
its deviation explained in `remarks.py`.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import betainc, gammaincc, ndtr, ndtri

from alloc_env import theory
from alloc_env.core.streams import mix, uniforms
from alloc_env.scenarios.demand import Demand
from alloc_env.support.arrays import Floats

REACH = 7.0  # of z, which is beyond it once in 4e11 draws
KNOTS = 400  # a distribution on more whole numbers than this is interpolated between some of them
HERMITE_TERMS = 200

LATENT, ROUNDING, SHIFT_TIMES, SHIFT_SIZES = (np.uint64(0xDE3A4D0000000000 + k) for k in range(4))
NEGLIGIBLE = 1e-6  # an autocorrelation
LEVEL_STEP = 0.02  # between the logarithms of the levels that have a table, where the level drifts
LEAST_LEVEL = 1e-4  # of the highest: a lower one has no table of its own
RARE = 4.5  # a z that one period in 300,000 exceeds
CHUNK = 2**16  # periods that are drawn at a time, which fit a processor's cache


class Marginal(NamedTuple):
    """The distribution of one period's orders, as a rising function of a standard normal draw z.

    Orders are linear in z between knots. A step is two knots at one z.
    """

    z: Floats
    orders: Floats


def empirical(mean: float, values: Floats) -> Marginal:
    """Each of the values is equally likely, and they are scaled to the mean."""
    distinct, times = np.unique(values * (mean / values.mean()), return_counts=True)
    return _staircase(distinct, distinct, np.cumsum(times) / len(values))


def intermittent(mean: float, values: Floats) -> Marginal:
    """The mean sets how often a period has one of the values. A mean above theirs scales them."""
    sizes, times = np.unique(values * max(mean / values.mean(), 1.0), return_counts=True)
    chance = min(mean / values.mean(), 1.0)
    orders = np.append(0.0, sizes)
    return _staircase(orders, orders, 1 - chance + chance * np.append(0, np.cumsum(times)) / len(values))


def negative_binomial(mean: float, dispersion: float) -> Marginal:
    """The variance is mean + dispersion·mean², so dispersion 0 is Poisson."""
    spread = dispersion * mean
    deviation = np.sqrt(mean * (1 + spread))
    least = max(np.floor(mean - REACH * deviation), 0.0)
    span = np.ceil(mean - least + REACH * deviation + REACH**2 / 2 * (1 + spread))
    steps = np.concatenate([np.linspace(0, span, KNOTS), np.geomspace(1, span, KNOTS)])
    tops = least + np.unique(np.rint(steps))
    poisson = spread < 1e-6
    below = gammaincc(tops + 1, mean) if poisson else betainc(1 / dispersion, tops + 1, 1 / (1 + spread))
    return _staircase(np.append(least, tops[:-1] + 1), tops, below)


def _staircase(bottoms: Floats, tops: Floats, below: Floats) -> Marginal:
    """Class j holds the orders from bottoms[j] to tops[j], and below[j] is the chance of at most that."""
    edges = np.maximum.accumulate(np.clip(ndtri(np.clip(below[:-1], 0, 1)), -REACH, REACH))
    return Marginal(np.r_[-REACH, edges.repeat(2), REACH], np.column_stack([bottoms, tops]).ravel())


def variance_of(marginal: Marginal) -> float:
    """A fraction of an order is the chance of one more, which adds to the variance."""
    chances = np.diff(ndtr(marginal.z))
    orders = (marginal.orders[1:] + marginal.orders[:-1]) / 2
    return float(chances @ ((orders - chances @ orders / chances.sum()) ** 2 + orders % 1 * (1 - orders % 1)))


def correlation_link(marginal: Marginal) -> tuple[Floats, Floats]:
    """Correlations r of two draws z from −1 to 1, and the correlations that their orders then have.

    By Mehler's formula that is Σ_k c_k²·r^k over the variance, where c_k = E[orders·He_k(z)]/√k!. By parts,
    a step of height h at z adds h·φ(z)·He_{k−1}(z)/√k! to c_k. The terms left out count as one more.
    """
    z = (marginal.z[1:] + marginal.z[:-1]) / 2
    rises = np.diff(marginal.orders)
    before = np.zeros_like(z)
    term = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    parts = np.zeros(HERMITE_TERMS + 2)
    for k in range(1, HERMITE_TERMS + 1):
        parts[k] = (rises @ term) ** 2 / k
        before, term = term, (z * term - np.sqrt(k - 1) * before) / np.sqrt(k)
    parts[-1] = max(variance_of(marginal) - parts.sum(), 0.0)
    latent = np.linspace(-1, 1, 2001)
    if not parts.sum() > 0:
        return latent, latent
    observed = np.polynomial.polynomial.polyval(latent, parts / parts.sum())
    return latent, np.minimum.accumulate(observed[::-1])[::-1]


class Counts:
    """The process of a `Demand` with a `distribution`, over episodes of that many periods."""

    def __init__(self, demand: Demand, periods: int) -> None:
        self.demand = demand
        self.periods = periods
        self.factors = np.resize(demand.factors, periods)
        self.line = demand.mean * stretched(demand.curve or [1.0], periods)
        self.line += (demand.trend or 0.0) * np.arange(periods)
        covariances = theory.demand_filter(demand).autocovariances(periods + 1)
        self.dispersion = 0.0
        if demand.distribution == "negative-binomial":
            excess = max(covariances[0] - demand.mean, 0.0)
            self.dispersion = excess / (demand.mean**2 * float(np.mean(demand.factors**2)))
        self.anchors = self._anchors()
        tables = [self._marginal(level) for level in self.anchors]
        self.knots = np.concatenate([table.z + 3 * REACH * k for k, table in enumerate(tables)])
        self.knot_orders = np.concatenate([table.orders for table in tables])
        self.link = correlation_link(self._marginal(demand.mean))
        latent = np.interp(covariances / covariances[0], self.link[1], self.link[0])
        self.width, self.gains = _circulant_root(latent)

    def _anchors(self) -> Floats:
        """The levels whose distribution is tabulated. Orders at another are the nearest one's, scaled."""
        if self.demand.distribution == "empirical":
            return np.array([self.demand.mean])
        levels = np.unique(self.demand.mean * self.demand.factors[self.demand.factors > 0])
        if not self.demand.drifts:
            return levels
        most = levels[-1] * (self.line.max() + RARE * self.demand.shift_size) / self.demand.mean
        least = levels[0] * (self.line.min() - RARE * self.demand.shift_size) / self.demand.mean
        steps = np.arange(np.log(max(least, LEAST_LEVEL * most)), np.log(most) + LEVEL_STEP, LEVEL_STEP)
        return np.asarray(np.exp(steps))

    def _marginal(self, level: float) -> Marginal:
        if self.demand.values:
            own = empirical if self.demand.distribution == "empirical" else intermittent
            return own(level, np.array(self.demand.values))
        return negative_binomial(level, self.dispersion)

    def paths(self, states: NDArray[Any]) -> Floats:
        """[episodes, periods] the orders of the episodes that start from these states, each by its own."""
        rows = max(CHUNK // self.width, 1)
        return np.concatenate([self._paths(states[k : k + rows]) for k in range(0, len(states), rows)])

    def _paths(self, states: NDArray[Any]) -> Floats:
        z = ndtri(uniforms(mix(states ^ LATENT), self.width))
        if self.demand.ar or self.demand.ma:
            z = irfft(rfft(z) * self.gains, self.width)
        levels = np.maximum(self.line + self._shifts(states), 0.0) * self.factors
        orders = self.quantiles(levels, z[:, : self.periods])
        whole = np.floor(orders)
        if (whole == orders).all():
            return whole
        return whole + (uniforms(mix(states ^ ROUNDING), self.periods) < orders - whole)

    def _shifts(self, states: NDArray[Any]) -> Floats | float:
        if not self.demand.shifts:
            return 0.0
        drawn = uniforms(mix(states ^ SHIFT_TIMES), self.periods) < 1 / self.demand.shifts.every
        latest = np.maximum.accumulate(np.where(drawn, np.arange(self.periods), -1), axis=1)
        sizes = self.demand.shift_size * ndtri(uniforms(mix(states ^ SHIFT_SIZES), self.periods))
        return np.where(latest < 0, 0.0, np.take_along_axis(sizes, latest, axis=1))

    def quantiles(self, levels: Floats, z: Floats) -> Floats:
        """The orders at those means and draws. A fraction of an order is the chance of one more."""
        nearest = np.searchsorted((self.anchors[1:] + self.anchors[:-1]) / 2, levels)
        orders = np.interp(np.clip(z, -REACH, REACH) + 3 * REACH * nearest, self.knots, self.knot_orders)
        return np.asarray(orders * (levels / self.anchors[nearest]))

    @property
    def peak(self) -> float:
        """A demand that next to no period exceeds."""
        level = (self.line.max() + 3 * self.demand.shift_size) * self.demand.factors.max()
        return float(np.ceil(self.quantiles(np.array([level]), np.array([RARE]))[0]))

    def autocorrelations(self, count: int) -> Floats:
        """Those that the orders really have, from lag 0. Skewed counts cannot have every negative one."""
        return np.interp(irfft(self.gains**2, self.width)[:count], *self.link)

    @property
    def deviation(self) -> float:
        """Of the orders around the season's pattern, at the level at which an episode starts."""
        levels = self.demand.mean * self.demand.factors
        variances = (variance_of(self._marginal(level)) for level in levels[levels > 0])
        return float(np.sqrt(sum(variances) / len(levels)))

    @property
    def least_error(self) -> float:
        """A floor on the root MSFE of any forecast, as a fraction of the best linear forecast's.

        No forecaster beats one who sees the latent series. Its past explains a part R² of its next value, by
        Kolmogorov's formula, and so the part of the orders' variance that the link gives for R².
        """
        observed = np.maximum(rfft(self.autocorrelations(self.width)).real, 0.0)
        latent, linear = (_unexplained(spectrum, self.width) for spectrum in (self.gains**2, observed))
        return float(np.sqrt(min((1 - np.interp(1 - latent, *self.link)) / linear, 1.0)))


def stretched(points: ArrayLike, periods: int) -> Floats:
    """Straight lines through points that are evenly spaced from the first period to the last."""
    heights = np.asarray(points, float)
    return np.asarray(np.interp(np.linspace(0, len(heights) - 1, periods), np.arange(len(heights)), heights))


@lru_cache(maxsize=16)
def counts_of(demand: Demand, periods: int) -> Counts:
    return Counts(demand, periods)


def _unexplained(spectrum: Floats, width: int) -> float:
    """The geometric mean of a spectrum, given its first half."""
    return float(np.exp(irfft(np.log(np.maximum(spectrum, NEGLIGIBLE**2)), width)[0]))


def _circulant_root(correlations: Floats) -> tuple[int, Floats]:
    """A length, and the gain at each frequency that gives white noise of that length these correlations.

    The noise is filtered in a circle, which is long enough that an episode's end does not meet its start.
    """
    memory = int(np.flatnonzero(np.abs(correlations) > NEGLIGIBLE)[-1])
    width = max(next_fast_len(len(correlations) - 1 + memory, real=True), 2)
    lags = np.minimum(np.arange(width), width - np.arange(width))
    spectrum = np.maximum(rfft(correlations[np.minimum(lags, len(correlations) - 1)]).real, 0.0)
    return width, np.sqrt(spectrum / irfft(spectrum, width)[0])
