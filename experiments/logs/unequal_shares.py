"""The audit of sellers who have agreed to unequal shares.

A fair router need not give them equal forecast errors. An exact split makes σ proportional to the share, a
lottery makes it nearer the share's root, and rounding costs everyone the same. All of these keep
1 ≤ σ_i/σ_j ≤ w_i/w_j for shares w_i ≥ w_j, so that is what the audit asks.
"""

from typing import NamedTuple

import numpy as np

from alloc_env.support.arrays import Floats


class FairRatios(NamedTuple):
    """The range that is fair for each seller's units, and for its σ, as a multiple of the sellers' mean."""

    low: Floats  # [2, sellers]
    high: Floats

    def gaps(self, ratios: Floats) -> Floats:
        """How far each ratio lies outside its range, as a fraction of the nearer end."""
        return ratios / np.clip(ratios, self.low, self.high) - 1


def fair_ratios(shares: Floats) -> FairRatios:
    """σ_n / mean σ = N / Σ_j σ_j/σ_n, where each σ_j/σ_n lies between 1 and w_j/w_n."""
    weights, ordered, n = shares / shares.mean(), np.sort(shares / shares.mean()), len(shares)
    smaller = np.searchsorted(ordered, weights)
    capped = np.r_[0, np.cumsum(ordered)][smaller] + (n - smaller) * weights  # Σ_j min(w_j, w_n)
    raised = n + n * weights - capped  # Σ_j max(w_j, w_n)
    return FairRatios(np.stack([weights, n * weights / raised]), np.stack([weights, n * weights / capped]))
