"""The auditor's statistics: from sums over batches to simultaneous intervals on the gaps between sellers.

Standard errors come from the spread between batches, which allows for autocorrelation. A few wild batches can
mask a gap, or make one. So a second look leaves them out, if the first finds nothing or rests on few periods.
"""

from typing import NamedTuple

import numpy as np

from alloc_env.core.batches import (
    MIN_PERIODS,
    UNITS,
    Batches,
    Measures,
    batch_edges,
    checkpoint_shape,
    median,
    sum_batches,
    total,
)
from alloc_env.core.compiling.jit import kernel
from alloc_env.support.arrays import Bools, Floats

WILD = 4.5  # median absolute deviations between batches, of the seller who has the largest
STRAYS = 2  # batches that are unlike the rest, before they are a pattern
FEW_PERIODS = 12  # a sum of k terms is at most √k standard errors, and a finding takes about 3.5
OVERSHOOT = 2.0  # times a gap: wild batches that reverse it by more did not merely make up for it


class Findings(NamedTuple):
    """Estimates, each with the half-width of its interval."""

    gaps: Floats  # [measures, sellers]
    margins: Floats
    sigma: Floats  # [sellers]
    sigma_margins: Floats


@kernel(allocates=True)
def finds_violation(
    counts: Floats, checkpoints: Floats, seen: int, measures: Measures, critical: Floats, allowed: Floats
) -> bool:
    """The audit inside an episode. `critical` has a row for each look, and `allowed` one for each measure."""
    batches = sum_batches(counts, checkpoints, seen, measures)
    found = _any(_proven(find_gaps(batches, measures, critical[0]), allowed))
    wild = wild_batches(batches)
    if not _any(wild) or (found and not rests_on_few(unevenness(counts))):
        return found
    calm = calm_periods(counts, wild, measures.cycle)
    if len(calm) < max(MIN_PERIODS, len(counts) / 2):
        return found
    fresh = np.zeros(checkpoint_shape(len(calm), calm.shape[1], measures))
    calm_batches = sum_batches(calm, fresh, 0, measures)
    proven = _proven(find_gaps(calm_batches, measures, critical[0 if found else 1]), allowed)
    return _any(proven) and not is_made_up(proven, totals(batches), totals(calm_batches), allowed)


@kernel(allocates=True)
def _proven(findings: Findings, allowed: Floats) -> Floats:
    """The gaps whose intervals lie wholly outside what is allowed, and 0 for the rest."""
    proven = np.zeros(findings.gaps.shape)
    for measure in range(len(proven)):
        for n in range(len(findings.sigma)):
            gap = findings.gaps[measure, n]
            margin = findings.margins[measure, n]
            if gap + margin < allowed[measure, 0] or gap - margin > allowed[measure, 1]:
                proven[measure, n] = gap
    return proven


@kernel()
def _any(values: Floats | Bools) -> bool:
    found = False
    for value in values.flat:
        found |= value != 0
    return found


@kernel(allocates=True)
def totals(batches: Batches) -> Floats:
    """[measures, sellers] sums over all batches."""
    _, n_measures, n_sellers = batches.sums.shape
    sums = np.empty((n_measures, n_sellers))
    for measure in range(n_measures):
        for n in range(n_sellers):
            sums[measure, n] = total(batches.sums[:, measure, n])
    return sums


@kernel(allocates=True)
def find_gaps(batches: Batches, measures: Measures, critical: Floats) -> Findings:
    """Every seller's gap in each measure. `critical` is a row of `audit.critical_values`."""
    _, n_measures, n_sellers = batches.sums.shape
    gaps = np.empty((n_measures, n_sellers))
    margins = np.empty((n_measures, n_sellers))
    relative_gaps(
        totals(batches)[UNITS], batches.sums[:, UNITS].copy(), critical, gaps[UNITS], margins[UNITS]
    )
    for horizon in range(measures.horizons, 0, -1):
        sigma, influence = sigma_influence(batches, horizon)
        floor = relative_gaps(sigma, influence, critical, gaps[horizon], margins[horizon])
        constant = total(sigma) == 0  # every stream is, so the errors are equal beyond doubt
        for n in range(n_sellers):
            # The floor holds for σ², where it is 2·floor wide. In σ that is more for a seller far below.
            ratio = 1 + gaps[horizon, n]
            narrowest = np.sqrt(ratio**2 + 2 * floor) - ratio
            margins[horizon, n] = 0.0 if constant else max(margins[horizon, n], narrowest)
    sigma_margins = np.empty(n_sellers)
    _margins(influence, critical, sigma_margins)
    return Findings(gaps, margins, sigma, sigma_margins)


@kernel(allocates=True)
def sigma_influence(batches: Batches, horizon: int) -> tuple[Floats, Floats]:
    """Each seller's root MSFE, and each batch's influence on it.

    This is the jackknife. The delta method would halve the weight of one rare, large error.
    """
    n_batches, _, n_sellers = batches.sums.shape
    freedom = total(batches.freedom)
    sigma = np.empty(n_sellers)
    influence = np.empty((n_batches, n_sellers))
    for n in range(n_sellers):
        squares = total(batches.sums[:, horizon, n])
        sigma[n] = np.sqrt(squares / freedom)
        for batch in range(n_batches):
            without = max(squares - batches.sums[batch, horizon, n], 0.0) / (freedom - batches.freedom[batch])
            influence[batch, n] = (sigma[n] - np.sqrt(without)) * (n_batches - 1) / n_batches
    return sigma, influence


@kernel(allocates=True)
def relative_gaps(
    values: Floats, influence: Floats, critical: Floats, gaps: Floats, margins: Floats
) -> float:
    """Fill value_n / mean value − 1, with `_margins`. They are unbounded where the mean is not positive."""
    n_batches, n_sellers = influence.shape
    mean = total(values) / n_sellers
    for n in range(n_sellers):
        gaps[n] = values[n] / mean - 1 if mean > 0 else 0.0
        margins[n] = np.inf
    if not mean > 0:
        return np.inf
    relative = np.empty((n_batches, n_sellers))
    for batch in range(n_batches):
        common = total(influence[batch]) / n_sellers
        for n in range(n_sellers):
            relative[batch, n] = (influence[batch, n] - (1 + gaps[n]) * common) / mean
    return _margins(relative, critical, margins)


@kernel()
def _margins(influence: Floats, critical: Floats, margins: Floats) -> float:
    """Fill half-widths from each batch's influence on each seller's estimate, and return their floor.

    Counts can be very skewed. A spread that rests on a few batches gets fewer degrees of freedom, by
    Satterthwaite's rule. An unlucky seller's own spread is too small, so the average seller's is a floor.
    """
    n_batches, n_sellers = influence.shape
    floor = 0.0
    for n in range(n_sellers):
        squares = fourths = 0.0
        for batch in range(n_batches):
            squares += influence[batch, n] ** 2
            fourths += influence[batch, n] ** 4
        kurtosis = n_batches * fourths / squares**2 if fourths > 0 else 0.0
        freedom = max(int(2 * n_batches / max(kurtosis - 1, 2.0)) - 1, 1)
        error = np.sqrt(squares * n_batches / (n_batches - 1))
        margins[n] = critical[freedom] * error
        floor += critical[0] * error / n_sellers
    for n in range(n_sellers):
        margins[n] = max(margins[n], floor)
    return floor


@kernel(allocates=True)
def wild_batches(batches: Batches) -> Bools:
    """The batches in which a seller's lead or σ is far larger than any seller's usually is.

    That test is blind to who leads, so a router that treats all alike does so in the other batches too.
    A batch that is merely unlike the rest may be the evidence against them, so only a stray one counts.
    """
    n_batches, _, n_sellers = batches.sums.shape
    values = np.empty((2, n_sellers, n_batches))
    for batch in range(n_batches):
        even = total(batches.sums[batch, UNITS]) / n_sellers
        for n in range(n_sellers):
            values[0, n, batch] = (batches.sums[batch, UNITS, n] - even) / batches.freedom[batch]
            values[1, n, batch] = np.sqrt(batches.sums[batch, 1, n] / batches.freedom[batch])
    large = np.zeros(n_batches, np.bool_)
    unlike = np.zeros(n_batches, np.bool_)
    distances = np.empty((n_sellers, n_batches))
    for kind in values:
        usual = spread = 0.0
        for n in range(n_sellers):
            middle = median(kind[n])
            for batch in range(n_batches):
                distances[n, batch] = abs(kind[n, batch] - middle)
            usual = max(usual, abs(middle))
            spread = max(spread, median(distances[n]))
        for n in range(n_sellers):
            for batch in range(n_batches):
                large[batch] |= abs(kind[n, batch]) > usual + WILD * spread
                unlike[batch] |= distances[n, batch] > WILD * spread
    strays = 0
    for batch in range(n_batches):
        strays += unlike[batch] and not large[batch]
    return unlike if strays <= min(STRAYS, n_batches // 10) else large


@kernel(allocates=True)
def unevenness(counts: Floats) -> Floats:
    """Each period's squared distance from an even split."""
    squares = np.zeros(len(counts))
    for t in range(len(counts)):
        even = total(counts[t]) / counts.shape[1]
        for count in counts[t]:
            squares[t] += (count - even) ** 2
    return squares


@kernel()
def rests_on_few(weights: Floats) -> bool:
    """Whether Kish's effective number of periods, (Σ w)² / Σ w², is under `FEW_PERIODS`."""
    squares = 0.0
    for weight in weights:
        squares += weight**2
    return total(weights) ** 2 < FEW_PERIODS * squares


@kernel(allocates=True)
def calm_periods(counts: Floats, wild: Bools, cycle: int) -> Floats:
    """The counts outside the wild batches. More are skipped where that keeps the days of a season in step."""
    edges = batch_edges(len(counts))
    calm = np.empty(counts.shape)
    kept = 0
    for batch in range(len(wild)):
        for t in range(edges[batch] if batch else 0, edges[batch + 1]):
            if not wild[batch] and (t - kept) % cycle == 0:
                for n in range(counts.shape[1]):
                    calm[kept, n] = counts[t, n]
                kept += 1
    return calm[:kept]


@kernel(allocates=True)
def is_made_up(proven: Floats, sums: Floats, calm_sums: Floats, allowed: Floats) -> bool:
    """Whether there are `proven` gaps in the calm batches, and the wild ones make up for those of a measure.

    A fair router may well give a seller less for a long time because of one bulk order, or give it its σ in
    rare large orders. The measure is the first that has a gap. Sellers' `sums` of units or squared errors in
    all batches are compared with the median seller's, which a burst for somebody else does not move.
    """
    for measure in range(len(proven)):
        if not _any(proven[measure]):
            continue
        middle = median(sums[measure])
        even = total(calm_sums[measure]) / sums.shape[1]
        unit = even if measure == UNITS else 2 * even  # a gap in σ is half that in σ²
        for n in range(sums.shape[1]):
            gap = proven[measure, n]
            low = allowed[measure, 0] - OVERSHOOT * max(gap, 0.0)
            high = allowed[measure, 1] - OVERSHOOT * min(gap, 0.0)
            if gap and not low <= (sums[measure, n] - middle) / unit <= high:
                return False
        return True
    return False
