"""Linear allocation policies, in which seller n receives μ/N + T_n(z)·(D_t − μ)/N and Σ T_n = N."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from alloc_env.scenarios.scenario import Demand, Scenario
from alloc_env.support.arrays import Floats, Ints
from alloc_env.support.errors import InputError, whole_number
from alloc_env.theory.checks import coefficients, number
from alloc_env.theory.filters import Filter, as_filter, demand_filter

Policy = Iterable[ArrayLike | Filter]  # each seller's T_n, as a filter or by its coefficients

# The paper's constructions are T_n = 1 + α·P(z), where P is one of −z, z, z + z² and −z².
PATTERNS = np.array([[0.0, -1, 0], [0, 1, 0], [0, 1, 1], [0, 0, -1]])


def pattern_numbers(n_sellers: int) -> Ints:
    """Each seller's row of `PATTERNS`."""
    rows = np.arange(n_sellers) % 2
    if n_sellers % 2:
        rows[:2] = 2, 3
    return rows


def offset_filters(n_sellers: int, ratio: float, lag: int = 1) -> Floats:
    """The paper's neutral policy for σ = ratio·σ_LB: a row of T_n's coefficients for each seller.

    With α = ratio, w = z^lag and sellers counted from 1, T_n = 1 + (−1)ⁿ·α·w. If N is odd, then
    T_1 = 1 + α·w + α·w² and T_2 = 1 − α·w² instead. A ratio of at most 1 gives the uniform split.

    Args:
        n_sellers: N, at least 2.
        ratio: σ / σ_LB.
        lag: The periods by which offsets follow demand.
    """
    n_sellers = whole_number("n_sellers", n_sellers, least=2)
    lag = whole_number("lag", lag, least=1)
    ratio = number("ratio", ratio, minimum=0)
    degree = 1 + n_sellers % 2
    filters = np.zeros((n_sellers, degree * lag + 1))
    if ratio > 1 + 1e-15:  # σ_LB·N/ψ(0) can round up, and the filters jump at 1
        filters[:, ::lag] = ratio * PATTERNS[pattern_numbers(n_sellers), : degree + 1]
    filters[:, 0] = 1
    return filters


def seller_filters(demand: Demand, filters: Policy) -> list[Filter]:
    """Each seller's demand as a filter of the market's shocks: ψ_n = ψ·T_n / N.

    Sellers with equal T_n share one object, so a large market is factorized only a few times.

    Args:
        demand: A scenario's `demand`.
        filters: Each seller's T_n, as a `Filter` or by its coefficients.
    """
    transfers = _transfers(filters)
    share = demand_filter(demand) * (1 / len(transfers))
    allocate = cache(share.__mul__)
    return [allocate(transfer) for transfer in transfers]


def is_admissible(filters: Policy, tolerance: float = 1e-9) -> bool:
    """Whether the policy allocates exactly each period's demand: Σ T_n(z) = N.

    Args:
        filters: Each seller's T_n, as a `Filter` or by its coefficients.
        tolerance: The relative difference that counts as none.
    """
    transfers = _transfers(filters)
    # The sum is rational, so it is constant if as many terms agree as its numerator can have.
    poles = {transfer.denominator.tobytes(): transfer.denominator.size - 1 for transfer in transfers}
    count = max(transfer.numerator.size for transfer in transfers) + sum(poles.values())
    responses = np.array([transfer.impulse_response(count) for transfer in transfers])
    excess = responses.sum(axis=0)
    excess[0] -= len(transfers)
    return bool(np.abs(excess).max() <= number("tolerance", tolerance, minimum=0) * np.abs(responses).sum())


def is_neutral(filters: Policy, shares: ArrayLike | None = None, tolerance: float = 1e-9) -> bool:
    """Whether the policy is admissible and gives every seller the same mean and the same root MSFE.

    Demand does not matter: σ_n = σ_LB·O_n(0), where O_n is the outer factor of T_n.

    Args:
        filters: Each seller's T_n, as a `Filter` or by its coefficients.
        shares: Sellers' means over the market's, μ_n / μ. By default they are equal.
        tolerance: The relative difference that counts as none.
    """
    transfers = _transfers(filters)
    if not is_admissible(transfers, tolerance):
        return False
    if shares is not None:
        given = coefficients("shares", shares)
        if given.size != len(transfers):
            raise InputError(f"shares has {given.size} entries for {len(transfers)} sellers")
        if np.abs(given * given.size - 1).max() > tolerance:
            return False
    errors = [transfer.root_msfe() for transfer in set(transfers)]
    return max(errors) - min(errors) <= tolerance * max(errors)


def _transfers(filters: Policy) -> list[Filter]:
    """Each T_n as a filter, with equal rows as one object."""
    if not isinstance(filters, Iterable):
        raise InputError(f"filters should hold one filter for each seller, got {filters!r:.60}")
    make = cache(Filter)
    transfers = [
        row if isinstance(row, Filter) else make(tuple(coefficients(f"filters[{seller}]", row).tolist()))
        for seller, row in enumerate(filters, start=1)
    ]
    if not transfers:
        raise InputError("filters should hold one filter for each seller, got none")
    return transfers


def announced_filters(scenario: Scenario) -> list[Floats]:
    """The T_n(z) that informed sellers are told of, by their coefficients.

    Args:
        scenario: A `Scenario`, as `load_scenario` gives one.
    """
    announcement = scenario.announcement
    n_sellers = scenario.n_sellers
    ratio = (announcement.sigma or 0.0) * n_sellers / scenario.demand.sigma
    return [np.array(row) for row in announcement.filters or offset_filters(n_sellers, max(ratio, 1.0))]


def negative_probability(mean: float, stream: Filter | ArrayLike) -> float:
    """P(mean + stream·ε < 0) = Φ(−1/CV), where CV is the stream's deviation over its mean.

    Args:
        mean: The seller's mean allocation.
        stream: A seller's demand as a filter of the shocks, or its coefficients.
    """
    mean = number("mean", mean)
    variance = as_filter("stream", stream).variance()
    return float(ndtr(-mean / np.sqrt(variance)) if variance > 0 else mean < 0)


def variation_bound(variation: float, transfer: ArrayLike) -> float:
    """A bound on a seller's coefficient of variation, from the market's and the coefficients τ of T_n.

    By the Cauchy-Schwarz inequality CV_n ≤ CV·√(m·Σ τ²), where m of the τ are not zero. For
    T_n = 1 ± α·z that is the paper's CV·√(2·(1 + α²)).

    Args:
        variation: CV, the deviation of market demand over its mean.
        transfer: The coefficients τ of T_n.
    """
    taps = coefficients("transfer", transfer)
    return number("variation", variation, minimum=0) * float(np.sqrt(np.count_nonzero(taps) * (taps @ taps)))
