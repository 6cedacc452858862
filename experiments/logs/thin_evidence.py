"""A second check of the findings in a log, which may have few orders.

The auditor takes its errors from a few batches of periods. Where orders are few, bunched or of very unequal
size, the batches can agree by chance, far more often than the significance allows. So a finding must
also stand against the spread of single periods around the fair split. A gap that rests on k periods is at
most √k times that spread, however large their orders are.
"""

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.audit.verdicts import AuditReport, Intervals, audit_episodes
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.arrays import Floats
from experiments.logs.unequal_shares import fair_ratios


def audit_by_period(
    counts: ArrayLike, settings: Audit, shares: Floats | None = None, cycle: int = 1
) -> AuditReport:
    """The audit of a log. Gaps are measured from what is fair under any agreed `shares`."""

    def adjust(gaps: Intervals, sigma: Floats, table: Floats, quantile: float) -> Intervals:
        """The intervals of findings are made no narrower than single periods allow."""
        owed = np.full(len(sigma), 1 / len(sigma)) if shares is None else shares
        ends = np.array(gaps)
        estimate, low, high = ends[:, :2]
        if shares is not None:
            ends[:, :2] = fair_ratios(shares).gaps(1 + ends[:, :2])
        found = (low > settings.tolerance) | (high < -settings.tolerance)
        if found.any():
            floor, roof = bounds_by_period(estimate[0], sigma, table, owed, quantile)
            np.minimum(low, floor, out=low, where=found)
            np.maximum(high, roof, out=high, where=found)
        return Intervals(*ends)

    return audit_episodes([counts], settings, cycle=cycle, shares=shares, adjust=adjust)


def bounds_by_period(
    share_gap: Floats, sigma: Floats, counts: Floats, shares: Floats, quantile: Floats | float
) -> tuple[Floats, Floats]:
    """The ends of the gaps in share and in σ, [..., 2, sellers], at that many standard errors."""
    in_share = quantile * _error(counts, shares)
    in_part = quantile * shares * _error((counts - counts.mean(axis=0)) ** 2, shares)
    part = sigma**2 / ((sigma**2).sum() or 1.0)
    low, high = (
        np.stack([share_gap + side * in_share, _sigma_gap(part + side * in_part, shares)], axis=-2)
        for side in (-1, 1)
    )
    return low, high


def _error(amounts: Floats, shares: Floats) -> Floats:
    """The error of each seller's total, as a part of its due, if periods strayed from `shares` by chance.

    A seller who missed the large orders has too small a spread of its own, so that of all is a floor.
    """
    squares = ((amounts - np.outer(amounts.sum(axis=1), shares)) ** 2).sum(axis=0)
    lottery = shares * (1 - shares)
    spread: Floats = np.sqrt(np.maximum(squares, squares.sum() * lottery / lottery.sum()))
    return spread / (shares * (amounts.sum() or 1.0))


def _sigma_gap(part: Floats, shares: Floats) -> Floats:
    """The gap of a seller with that part of all sellers' σ², if the others divide the rest by `shares`."""
    part, roots = part.clip(0, 1), np.sqrt(shares)
    own, others = np.sqrt(part), np.sqrt((1 - part) / (1 - shares)) * (roots.sum() - roots)
    ratios = len(shares) * own / (own + others)
    return fair_ratios(shares).gaps(ratios[..., None, :])[..., 1, :]
