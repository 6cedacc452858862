"""How many more periods would decide an inconclusive audit."""

import math
from typing import NamedTuple

import numpy as np

from alloc_env.audit.verdicts import batches_with_cycles, critical_values
from alloc_env.core.auditor import find_gaps
from alloc_env.core.batches import MAX_BATCHES, Measures
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.arrays import Floats
from experiments.logs.thin_evidence import bounds_by_period
from experiments.logs.unequal_shares import fair_ratios

BATCH = 10  # periods in each of the auditor's batches, until there are MAX_BATCHES
FREEDOM = 0.6  # degrees of freedom a batch that the auditor typically keeps, after Satterthwaite's rule
GROWTH = np.asarray(1.05 ** np.arange(4, 400), np.float64)  # lengths to try, as multiples of today's


class Outlook(NamedTuple):
    """Further periods until a verdict; None if no length would give one."""

    as_estimated: int | None  # if the gaps stay as they are
    if_chance: int | None  # if they are truly zero


def outlook(counts: Floats, settings: Audit, shares: Floats | None = None) -> Outlook:
    """Project the gaps' intervals: standard errors fall as 1/√T, and quantiles fall with more batches.

    Today's widths would mislead, as a short log's rest on a few degrees of freedom. A violation must also
    stand against single periods, as in `thin_evidence.py`.
    """
    periods, n_sellers = counts.shape
    found = find_gaps(batches_with_cycles(counts, Measures()), Measures(), np.ones(MAX_BATCHES))
    ratios = 1 + found.gaps
    errors = found.margins  # at quantile 1, standard errors
    shares = np.full(n_sellers, 1 / n_sellers) if shares is None else shares
    fair = fair_ratios(shares)
    critical = critical_values(settings, n_sellers)[0]
    batches = np.minimum(periods * GROWTH // BATCH, MAX_BATCHES)
    margins = np.multiply.outer(critical[(FREEDOM * batches).astype(int)] / np.sqrt(GROWTH), errors)
    quantiles = critical[0] / np.sqrt(GROWTH)[:, None]
    floor, roof = bounds_by_period(fair.gaps(ratios)[0], found.sigma, counts, shares, quantiles)

    def more(ratios: Floats) -> int | None:
        low, high, tolerance = fair.gaps(ratios - margins), fair.gaps(ratios + margins), settings.tolerance
        violation = (np.maximum(np.minimum(low, floor), -np.maximum(high, roof)) > tolerance).any(axis=(1, 2))
        neutral = (np.maximum(-low, high) <= tolerance).all(axis=(1, 2))
        enough = GROWTH[violation | neutral]
        return math.ceil(periods * (enough[0] - 1)) if len(enough) else None

    return Outlook(more(ratios), more(np.clip(ratios, *fair)))
