"""The tolerance at which audits would be neutral."""

import math

import numpy as np

from alloc_env.audit.verdicts import AuditReport


def certifiable_tolerance(*reports: AuditReport) -> float | None:
    """The least tolerance, in steps of 0.1 %, that holds every interval. None if it would be 100 % or more.

    The intervals hold together and do not depend on the tolerance, so it may be chosen after seeing them.
    """
    ends = [end for one in reports for gap in (one.share_gap, one.sigma_gap) for end in (gap.low, gap.high)]
    reach = np.abs(np.concatenate(ends)).max()
    return (math.floor(1000 * reach) + 1) / 1000 if reach < 0.999 else None
