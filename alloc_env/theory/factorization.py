"""The inner-outer factorization of a polynomial, given by ascending coefficients.

Rounding scatters a root of multiplicity m over a radius of about ε^(1/m), so its copies can fall on
both sides of the unit circle. Their centre stays accurate, and so does their product. Each such
cluster is therefore put inside or outside as a whole, by its centre.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from alloc_env.support.arrays import Bools, Floats

Complexes = NDArray[np.complex128]

EPSILON = float(np.finfo(np.float64).eps)
ON_CIRCLE = 1e-10  # a root this close to the unit circle lies on it


def factorize(polynomial: Floats) -> tuple[Floats, Floats, Floats]:
    """Split p = O·I, and return O, the numerator of I and its denominator.

    With roots a inside the circle and r on or outside it, and a delay of d periods:

        O(z) = O(0)·Π(1 − z/r)·Π(1 − āz),    I(z) = ±z^d·Π(z − a)/(1 − āz).
    """
    one = np.ones(1)
    largest = np.abs(polynomial).max()
    if largest == 0:
        return polynomial, one, one
    scaled = polynomial / largest
    first, last = np.flatnonzero(np.abs(scaled) > EPSILON)[[0, -1]]
    core = scaled[first : last + 1]
    delay = np.zeros(first)
    roots = _roots(core)
    inside = np.abs(_centres(core, roots)) < 1 - ON_CIRCLE
    if not inside.any():
        sign = np.sign(core[0])
        return sign * polynomial[first:], np.append(delay, sign), one

    poles = _expand(roots[inside].conj())
    outer = _expand(np.concatenate([roots[inside].conj(), 1 / roots[~inside]]))
    outer *= np.linalg.norm(core) / np.linalg.norm(outer)  # Parseval: |O| = |p| on the circle
    sign = np.sign(np.convolve(core, poles) @ np.convolve(outer, poles[::-1]))
    return largest * outer, np.append(delay, sign * poles[::-1]), poles


def _roots(polynomial: Floats) -> Complexes:
    """The eigenvalues of the companion pencil, which stay accurate when an end coefficient is tiny."""
    degree = polynomial.size - 1
    if degree < 2:
        return np.asarray(-polynomial[:-1] / polynomial[-1], dtype=np.complex128)
    from scipy.linalg import eigvals

    companion = np.eye(degree, k=-1)
    weights = np.eye(degree)
    companion[0] = -polynomial[-2::-1]
    weights[0, 0] = polynomial[-1]
    roots = np.asarray(eigvals(companion, weights), dtype=np.complex128)
    return np.where(np.isfinite(roots), roots, EPSILON**-2)


def _centres(polynomial: Floats, roots: Complexes) -> Complexes:
    """The roots, with those that rounding could have moved across the circle replaced by their centre."""
    near = np.flatnonzero((np.abs(roots) > 0.5) & (np.abs(roots) < 2))
    doubtful = near[_vanishes(polynomial, roots[near] / np.abs(roots[near]))]
    if doubtful.size < 2:
        return roots
    from scipy.sparse.csgraph import connected_components

    # Two neighbours are copies of one root if the polynomial vanishes all the way between them.
    points = roots[doubtful]
    neighbours = np.argsort(np.abs(points[:, None] - points), axis=1)[:, :8]
    between = points[:, None] + np.array([0.29, 0.53, 0.79])[:, None, None] * (
        points[neighbours] - points[:, None]
    )
    linked = np.zeros((points.size, points.size))
    np.put_along_axis(linked, neighbours, _vanishes(polynomial, between).all(axis=0), axis=1)
    count, labels = connected_components(linked, directed=False)
    centres = roots.copy()
    for label in range(count):
        centres[doubtful[labels == label]] = points[labels == label].mean()
    return centres


def _vanishes(polynomial: Floats, points: Complexes) -> Bools:
    """Whether the polynomial is zero at each point, to within rounding."""
    rounding = 8 * polynomial.size * EPSILON * polyval(np.abs(points), np.abs(polynomial))
    return np.abs(polyval(points, polynomial)) <= rounding


def _expand(reciprocals: Complexes) -> Floats:
    """The coefficients of Π(1 − uz), from its values on the circle: multiplying out loses long ones."""
    size = reciprocals.size + 1
    circle = np.exp(-2j * np.pi * np.arange(size) / size)
    expanded = np.fft.ifft(np.prod(1 - circle[:, None] * reciprocals, axis=1)).real
    expanded[np.abs(expanded) < EPSILON * np.abs(expanded).max()] = 0
    expanded[0] = 1
    return expanded
