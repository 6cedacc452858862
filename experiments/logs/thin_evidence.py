"""A second check of the findings in a log, which may have few orders.

The auditor takes its errors from a few batches of periods. Where orders are few, bunched or of very unequal
size, the batches can agree by chance, far more often than the significance allows. So a finding must
also stand against the spread of single periods around the fair split. A gap that rests on k periods is at
most √k times that spread, however large their orders are.
"""

from dataclasses import replace

import numpy as np

from alloc_env.audit.verdicts import AuditReport, Intervals, critical_values
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.arrays import Floats
from experiments.logs.unequal_shares import fair_ratios
from experiments.logs.verdicts import overall, standing


def checked_by_period(report: AuditReport, counts: Floats, shares: Floats, settings: Audit) -> AuditReport:
    """`report`, with the intervals of its findings no narrower than single periods allow."""
    if report.verdict != "violation":
        return report
    low, high = bounds_by_period(report.share_gap.estimate, report.sigma.estimate, counts, shares, settings)
    tolerance = report.tolerance
    share_gap = _widened(report.share_gap, low[0], high[0], tolerance)
    sigma_gap = _widened(report.sigma_gap, low[1], high[1], tolerance)
    return replace(
        report,
        verdict=overall(standing(share_gap, tolerance) + standing(sigma_gap, tolerance)),
        share=Intervals(*(shares * (1 + gap) for gap in share_gap)),
        share_gap=share_gap,
        sigma_gap=sigma_gap,
    )


def bounds_by_period(
    share_gap: Floats,
    sigma: Floats,
    counts: Floats,
    shares: Floats,
    settings: Audit,
    growth: Floats | float = 1.0,
) -> tuple[Floats, Floats]:
    """The ends of the gaps in share and in σ, [..., 2, sellers], in a log that is `growth` times as long."""
    quantile = critical_values(settings, len(shares), 1)[1] / np.sqrt(growth)[..., None]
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


def _widened(gap: Intervals, low: Floats, high: Floats, tolerance: float) -> Intervals:
    found = np.array(standing(gap, tolerance)) == "violation"
    return gap._replace(
        low=np.where(found, np.minimum(gap.low, low), gap.low),
        high=np.where(found, np.maximum(gap.high, high), gap.high),
    )
