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
    _, quantile = critical_values(settings, len(shares), 1)
    margin = quantile * _error(counts, shares)
    estimate, tolerance = report.share_gap.estimate, report.tolerance
    share_gap = _widened(report.share_gap, estimate - margin, estimate + margin, tolerance)
    margin = quantile * shares * _error((counts - counts.mean(axis=0)) ** 2, shares)
    part = report.sigma.estimate**2 / ((report.sigma.estimate**2).sum() or 1.0)
    low, high = _sigma_gap(part - margin, shares), _sigma_gap(part + margin, shares)
    sigma_gap = _widened(report.sigma_gap, low, high, tolerance)
    return replace(
        report,
        verdict=overall(standing(share_gap, tolerance) + standing(sigma_gap, tolerance)),
        share=Intervals(*(shares * (1 + gap) for gap in share_gap)),
        share_gap=share_gap,
        sigma_gap=sigma_gap,
    )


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
    gaps: Floats = fair_ratios(shares).gaps(len(shares) * own / (own + others))[1]
    return gaps


def _widened(gap: Intervals, low: Floats, high: Floats, tolerance: float) -> Intervals:
    found = np.array(standing(gap, tolerance)) == "violation"
    return gap._replace(
        low=np.where(found, np.minimum(gap.low, low), gap.low),
        high=np.where(found, np.maximum(gap.high, high), gap.high),
    )
