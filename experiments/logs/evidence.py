"""What a log's counts can show: its gaps from fair shares, the tolerance that it certifies, and the wait.

The auditor takes its errors from a few batches of periods. Where orders are few, bunched or of very unequal
size, the batches can agree by chance, far more often than the significance allows. So a finding must
also stand against the spread of single periods around the fair split. A gap that rests on k periods is at
most √k times that spread, however large their orders are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from alloc_env.audit.verdicts import (
    AuditReport,
    Intervals,
    audit_episodes,
    batches_with_cycles,
    critical_values,
)
from alloc_env.core.auditor import find_gaps
from alloc_env.core.batches import MAX_BATCHES, Measures
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.arrays import Floats

BATCH = 10  # periods in each of the auditor's batches, until there are MAX_BATCHES
FREEDOM = 0.6  # degrees of freedom a batch that the auditor typically keeps, after Satterthwaite's rule
GROWTH = 1.05 ** np.arange(4, 400)  # lengths to try, as multiples of today's


class FairRatios(NamedTuple):
    """The range that is fair for each seller's units, and for its σ, as a multiple of the sellers' mean.

    Under unequal shares an exact split makes σ proportional to the share, a lottery makes it nearer the
    share's root, and rounding costs everyone the same. All keep 1 ≤ σ_i/σ_j ≤ w_i/w_j for shares w_i ≥ w_j.
    """

    low: Floats  # [2, sellers]
    high: Floats

    def gaps(self, ratios: Floats) -> Floats:
        """How far each ratio lies outside its range, as a fraction of the nearer end."""
        return ratios / np.clip(ratios, self.low, self.high) - 1


def fair_ratios(shares: Floats) -> FairRatios:
    """σ_n / mean σ = N / Σ_j σ_j/σ_n, where each σ_j/σ_n lies between 1 and w_j/w_n."""
    n = len(shares)
    weights = shares / shares.mean()
    ordered = np.sort(weights)
    smaller = np.searchsorted(ordered, weights)
    capped = np.r_[0, np.cumsum(ordered)][smaller] + (n - smaller) * weights  # Σ_j min(w_j, w_n)
    raised = n + n * weights - capped  # Σ_j max(w_j, w_n)
    return FairRatios(np.stack([weights, n * weights / raised]), np.stack([weights, n * weights / capped]))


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
        found = np.maximum(low, -high) > settings.tolerance
        if found.any():
            lower, upper = bounds_by_period(estimate[0], sigma, table, owed, quantile)
            np.minimum(low, lower, out=low, where=found)
            np.maximum(high, upper, out=high, where=found)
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
    part = part.clip(0, 1)
    roots = np.sqrt(shares)
    own = np.sqrt(part)
    others = np.sqrt((1 - part) / (1 - shares)) * (roots.sum() - roots)
    ratios = len(shares) * own / (own + others)
    return fair_ratios(shares).gaps(ratios[..., None, :])[..., 1, :]


class Outlook(NamedTuple):
    """Further periods until a verdict; None if no length would give one."""

    as_estimated: int | None  # if the gaps stay as they are
    if_chance: int | None  # if they are truly zero


def outlook(counts: Floats, settings: Audit, shares: Floats) -> Outlook:
    """Project the gaps' intervals: standard errors fall as 1/√T, and quantiles fall with more batches.

    Today's widths would mislead, as a short log's rest on a few degrees of freedom. A violation must also
    stand against single periods.
    """
    periods, n_sellers = counts.shape
    # At a quantile of 1, the margins are standard errors.
    found = find_gaps(batches_with_cycles(counts, Measures()), Measures(), np.ones(MAX_BATCHES))
    ratios = 1 + found.gaps
    fair = fair_ratios(shares)
    critical = critical_values(settings, n_sellers)[0]
    batches = np.minimum(periods * GROWTH // BATCH, MAX_BATCHES)
    margins = np.multiply.outer(critical[(FREEDOM * batches).astype(int)] / np.sqrt(GROWTH), found.margins)
    quantiles = critical[0] / np.sqrt(GROWTH)[:, None]
    lower, upper = bounds_by_period(fair.gaps(ratios)[0], found.sigma, counts, shares, quantiles)

    def more(ratios: Floats) -> int | None:
        low = fair.gaps(ratios - margins)
        high = fair.gaps(ratios + margins)
        least = np.maximum(np.minimum(low, lower), -np.maximum(high, upper)).max(axis=(1, 2))
        most = np.maximum(-low, high).max(axis=(1, 2))
        enough = GROWTH[(least > settings.tolerance) | (most <= settings.tolerance)]
        return math.ceil(periods * (enough[0] - 1)) if len(enough) else None

    return Outlook(more(ratios), more(np.clip(ratios, *fair)))


def certifiable_tolerance(*reports: AuditReport) -> float | None:
    """The least tolerance, in steps of 0.1 %, that holds every interval. None if it would be 100 % or more.

    The intervals hold together and do not depend on the tolerance, so it may be chosen after seeing them.
    """
    reach = np.max([np.abs(gap).max() for report in reports for gap in report.gaps.values()])
    return (math.floor(1000 * reach) + 1) / 1000 if reach < 0.999 else None
