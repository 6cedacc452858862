"""How often Gaussian demand, or a seller's part of it, is negative."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from alloc_env.theory.checks import coefficients, number
from alloc_env.theory.filters import Filter, as_filter


def negative_probability(mean: float, stream: Filter | ArrayLike) -> float:
    """P(mean + stream·ε < 0) = Φ(−1/CV), where CV is the stream's deviation over its mean."""
    mean, variance = number("mean", mean), as_filter("stream", stream).variance()
    return float(ndtr(-mean / np.sqrt(variance)) if variance > 0 else mean < 0)


def variation_bound(variation: float, transfer: ArrayLike) -> float:
    """A bound on a seller's coefficient of variation, from the market's and the coefficients τ of T_n.

    By the Cauchy-Schwarz inequality CV_n ≤ CV·√(m·Σ τ²), where m of the τ are not zero. For
    T_n = 1 ± α·z that is the paper's CV·√(2·(1 + α²)).
    """
    taps = coefficients("transfer", transfer)
    return number("variation", variation, minimum=0) * float(np.sqrt(np.count_nonzero(taps) * (taps @ taps)))
