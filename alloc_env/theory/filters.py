"""Rational transfer functions, and the stationary processes that they make of unit white noise."""

import math
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from alloc_env.scenarios.scenario import Demand, roots_lie_outside_circle
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError, whole_number
from alloc_env.theory.checks import coefficients, number
from alloc_env.theory.factorization import factorize


class Filter:
    """An immutable, stable filter f(z) = numerator(z) / denominator(z), where z delays by one period.

    Coefficients ascend: `Filter([1, 3], [1, -0.5])` is (1 + 3z) / (1 − 0.5z). The moments and forecast
    errors are those of x_t = f(z)·ε_t, where ε is white noise of unit variance.

    Args:
        numerator: Its coefficients.
        denominator: Its coefficients. Every root must lie outside the unit circle.
    """

    __array_ufunc__ = None  # a NumPy scalar times a filter is then a filter

    def __init__(self, numerator: ArrayLike, denominator: ArrayLike = (1,)) -> None:
        top = coefficients("numerator", numerator)
        bottom = coefficients("denominator", denominator)
        if bottom[0] == 0 or not roots_lie_outside_circle((bottom[1:] / bottom[0]).tolist()):
            raise InputError(
                f"the filter is not stable with denominator {bottom.tolist()!s:.80}: "
                "every root must lie outside the unit circle"
            )
        self._store(top / bottom[0], bottom / bottom[0])

    @classmethod
    def _stable(cls, numerator: Floats, denominator: Floats) -> "Filter":
        """A filter that is stable by construction, however near the circle its poles are."""
        made = cls.__new__(cls)
        made._store(numerator, denominator)
        return made

    def _store(self, numerator: Floats, denominator: Floats) -> None:
        self._numerator = numerator + 0.0
        self._denominator = denominator + 0.0
        self._numerator.flags.writeable = self._denominator.flags.writeable = False

    @property
    def numerator(self) -> Floats:
        return self._numerator

    @property
    def denominator(self) -> Floats:
        """The denominator's coefficients, of which the first is 1."""
        return self._denominator

    def __repr__(self) -> str:
        return f"Filter({self.numerator.tolist()}, {self.denominator.tolist()})"

    def __mul__(self, other: "Filter | float") -> "Filter":
        if isinstance(other, Filter):
            return self._stable(
                np.convolve(self.numerator, other.numerator), np.convolve(self.denominator, other.denominator)
            )
        if not isinstance(other, Real):
            return NotImplemented
        return self._stable(self.numerator * number("a filter's scale", float(other)), self.denominator)

    __rmul__ = __mul__

    @cached_property
    def _factors(self) -> tuple[Floats, Floats, Floats]:
        return factorize(self.numerator)

    def outer(self) -> "Filter":
        """O in f = O·I: the same spectrum, no root inside the circle, and O(0) > 0 unless f is zero.

        Roots that rounding cannot tell apart count as one, and one within 10⁻¹⁰ of the circle lies on it.
        """
        return self._stable(self._factors[0], self.denominator)

    def inner(self) -> "Filter":
        """I in f = O·I: the all-pass part, which holds the delay and the roots inside the circle."""
        return self._stable(*self._factors[1:])

    def is_invertible(self) -> bool:
        """Whether the past of x reveals the shocks: f is outer. Roots on the circle are allowed."""
        return bool(self.numerator.any()) and self._factors[1].size == 1

    def root_msfe(self, lead_time: int = 0) -> float:
        """The error of the best forecast of the next L + 1 periods' total, from the past of x alone.

        σ̄² = Σ_{l ≤ L} (θ_0 + … + θ_l)², where θ is the impulse response of O. For L = 0 it is O(0)².

        Args:
            lead_time: L, in periods.
        """
        theta = self.outer().impulse_response(whole_number("lead_time", lead_time, least=0) + 1)
        return float(np.hypot.reduce(np.cumsum(theta)))

    def impulse_response(self, count: int) -> Floats:
        """The first `count` coefficients of f as a power series.

        Args:
            count: How many.
        """
        response = np.zeros(whole_number("count", count, least=0))
        response[: self.numerator.size] = self.numerator[:count]
        return self._feed_back(response, start=1)

    def variance(self) -> float:
        """Σ f_k², summed exactly."""
        return float(self.autocovariances(1)[0])

    def autocovariances(self, count: int) -> Floats:
        """γ_0 to γ_{count − 1}, from Σ_j a_j·γ_{|k − j|} = Σ_j b_{k + j}·f_j, where f = b / a.

        Args:
            count: How many lags, from 0.
        """
        b = self.numerator
        a = self.denominator
        gamma = np.zeros(max(whole_number("count", count, least=0), a.size, b.size))
        gamma[: b.size] = np.correlate(b, self.impulse_response(b.size), "full")[b.size - 1 :]
        k, j = np.indices((a.size, a.size))
        system = np.zeros((a.size, a.size))
        np.add.at(system, (k, np.abs(k - j)), a[j])
        gamma[: a.size] = np.linalg.solve(system, gamma[: a.size])
        return self._feed_back(gamma, start=a.size)[:count]

    def _feed_back(self, series: Floats, start: int) -> Floats:
        """Apply y_k = series_k − Σ_{j ≥ 1} a_j·y_{k − j} in place, from k = `start`."""
        tail = self.denominator[1:]
        for k in range(start, series.size if tail.size else 0):
            past = series[max(k - tail.size, 0) : k][::-1]
            series[k] -= tail[: past.size] @ past
        return series


def demand_filter(demand: Demand) -> Filter:
    """ψ(z) = sigma·(1 + Σ ma_k·z^k) / (1 − Σ ar_k·z^k), so that D_t = mean + ψ(z)·ε_t.

    Args:
        demand: A scenario's `demand`.
    """
    if not isinstance(demand, Demand):
        raise InputError(f"demand should be a scenario's `demand`, got {demand!r:.60}")
    return Filter([1.0, *demand.ma], [1.0, *(-value for value in demand.ar)]) * demand.sigma


def gaussian_quantiles(demand: Demand, count: int = 20_000) -> Floats:
    """Equally likely values of a period's Gaussian demand, with its season and shifts, before rounding."""
    deviation = math.hypot(math.sqrt(demand_filter(demand).variance()), demand.shift_size)
    values = demand.mean + deviation * ndtri((np.arange(count) + 0.5) / count)
    return values + np.resize(demand.pattern, count)


def as_filter(name: str, value: Filter | ArrayLike) -> Filter:
    """A filter as it is, or the polynomial with these coefficients."""
    return value if isinstance(value, Filter) else Filter(coefficients(name, value))
