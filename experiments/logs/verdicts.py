"""The verdict on one interval, and on many together, and the tolerance at which they would be neutral."""

import math
from collections.abc import Iterable

import numpy as np

from alloc_env.audit.verdicts import AuditReport, Intervals, Verdict


def standing(gap: Intervals, tolerance: float) -> list[Verdict]:
    """Whether each seller's interval lies outside the tolerance, inside it or across its edge."""
    return [
        "violation"
        if low > tolerance or high < -tolerance
        else "neutral"
        if max(-low, high) <= tolerance
        else "inconclusive"
        for low, high in zip(gap.low, gap.high, strict=True)
    ]


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """One violation is enough, and neutrality needs them all."""
    found = set(verdicts)
    return "violation" if "violation" in found else "neutral" if found == {"neutral"} else "inconclusive"


def certifiable_tolerance(*reports: AuditReport) -> float | None:
    """The least tolerance, in steps of 0.1 %, that holds every interval. None if it would be 100 % or more.

    The intervals hold together and do not depend on the tolerance, so it may be chosen after seeing them.
    """
    ends = [end for one in reports for gap in (one.share_gap, one.sigma_gap) for end in (gap.low, gap.high)]
    reach = np.abs(np.concatenate(ends)).max()
    return (math.floor(1000 * reach) + 1) / 1000 if reach < 0.999 else None
