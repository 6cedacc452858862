"""The distribution of one period's orders, as a rising function of a standard normal draw z."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaincc, ndtr, ndtri

from alloc_env.support.arrays import Floats

REACH = 7.0  # of z, which is beyond it once in 4e11 draws
KNOTS = 400  # a distribution on more whole numbers than this is interpolated between some of them
HERMITE_TERMS = 200


class Marginal(NamedTuple):
    """Orders are linear in z between knots. A step is two knots at one z."""

    z: Floats
    orders: Floats


def empirical(mean: float, values: Floats) -> Marginal:
    """Each of the values is equally likely, and they are scaled to the mean."""
    distinct, times = np.unique(values * (mean / values.mean()), return_counts=True)
    return _staircase(distinct, distinct, np.cumsum(times) / len(values))


def intermittent(mean: float, values: Floats) -> Marginal:
    """The mean sets how often a period has one of the values. A mean above theirs scales them."""
    sizes, times = np.unique(values * max(mean / values.mean(), 1.0), return_counts=True)
    chance, orders = min(mean / values.mean(), 1.0), np.append(0.0, sizes)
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
    chances, orders = np.diff(ndtr(marginal.z)), (marginal.orders[1:] + marginal.orders[:-1]) / 2
    return float(chances @ ((orders - chances @ orders / chances.sum()) ** 2 + orders % 1 * (1 - orders % 1)))


def correlation_link(marginal: Marginal) -> tuple[Floats, Floats]:
    """Correlations r of two draws z from −1 to 1, and the correlations that their orders then have.

    By Mehler's formula that is Σ_k c_k²·r^k over the variance, where c_k = E[orders·He_k(z)]/√k!. By parts,
    a step of height h at z adds h·φ(z)·He_{k−1}(z)/√k! to c_k. The terms left out count as one more.
    """
    z, rises = (marginal.z[1:] + marginal.z[:-1]) / 2, np.diff(marginal.orders)
    before, term = np.zeros_like(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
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
