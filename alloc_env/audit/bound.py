"""The σ_LB check. Under any router that cannot see ahead, Σ σ_n ≥ ψ(0); a breach is a leak or a bug."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from alloc_env.audit.verdicts import Intervals, as_tables, batches_of, intervals, pooled, without_season
from alloc_env.core.auditor import sigma_influence
from alloc_env.core.batches import MAX_BATCHES, MAX_ORDER, Measures
from alloc_env.support.arrays import Floats

SIGNIFICANCE = 0.001
LONG_ORDER = 60


@dataclass(frozen=True)
class BoundCheck:
    """What `check_bound` finds: sellers' σ beside σ_LB, the least that a router can deliver."""

    sigma: float  # the auditor's root MSFE, averaged over sellers
    sigma_lb: float  # ψ(0)/N of the demand as it arrived
    margin: float  # how far below `sigma_lb` sampling error and a nonlinear forecast may put `sigma`
    seller_sigma: Intervals = field(repr=False, compare=False)  # each seller's, of which `sigma` is the mean

    @property
    def ok(self) -> bool:
        """Whether `sigma` is at least `sigma_lb`, within the margin."""
        return self.sigma >= self.sigma_lb - self.margin


def check_bound(episodes: Sequence[ArrayLike], *, cycle: int = 1, fraction: float = 1.0) -> BoundCheck:
    """Check that sellers' mean σ is not under σ_LB = ψ(0)/N, at a significance of 0.1 %.

    The platform's errors in forecasting sellers' orders sum to the market's innovation, and no seller
    forecasts better than the platform. So a breach points to a leak of future demand, or a bug. ψ(0) is
    measured on the tables' own totals, so the check holds for rounded, replayed and logged demand.

    Args:
        episodes: A table of periods × sellers for each, with at least 40 periods.
        cycle: The periods in a season, if demand has one.
        fraction: How much of a linear forecast's error the best forecast still has. It is 1 for Gaussian
            demand, and `Task.bound_fraction` gives it for any market.
    """
    tables = [without_season(table, cycle) for table in as_tables(episodes)]
    splits = [table.mean(axis=1) for table in tables]  # the uniform split, whose root MSFE is σ_LB
    parts = [batches_of(np.column_stack(pair), Measures()) for pair in zip(tables, splits, strict=True)]
    batches = pooled(parts, len(parts) >= MAX_BATCHES)
    sigma, influence = sigma_influence(batches, 1)
    slack = influence[:, :-1].mean(axis=1) - influence[:, -1]
    error = np.sqrt(len(slack) * slack.var(ddof=1))
    sigma_lb = min(float(sigma[-1]), _long_root_msfe(splits))
    quantile = -stdtrit(len(slack) - 1, SIGNIFICANCE)
    sampling = float(quantile * error + 1e-6 * sigma[-1])
    own = sigma[:-1]
    by_seller = intervals(own, quantile * np.sqrt(len(slack) * influence[:, :-1].var(0, ddof=1)), floor=0.0)
    return BoundCheck(float(own.mean()), sigma_lb, sampling + (1 - fraction) * sigma_lb, by_seller)


def _long_root_msfe(series: Sequence[Floats]) -> float:
    """The error of one long autoregression, for seasons that the auditor's short one would call noise."""
    order = min(LONG_ORDER, min(map(len, series)) // 4, sum(map(len, series)) // 50)
    if order <= MAX_ORDER:
        return np.inf
    mean = np.concatenate(series).mean()
    gram = _gram([values - mean for values in series], order)
    rows = sum(len(x) - order for x in series)
    ar = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0]
    return float(np.sqrt(max(gram[-1, -1] - ar @ gram[:-1, -1], 0.0) / (rows - order - 1)))


def _gram(series: Sequence[Floats], order: int) -> Floats:
    """Σ_t x_{t+i}·x_{t+j} over every window of order + 1 periods. A row is the last one, a period later."""
    heads = np.array([x[:order] for x in series])
    tails = np.array([x[-order:] for x in series])
    change = np.einsum("si,sj->ij", tails, tails) - np.einsum("si,sj->ij", heads, heads)
    gram = np.empty((order + 1, order + 1))
    gram[0] = gram[:, 0] = sum(np.correlate(x, x[:-order]) for x in series)
    for i in range(order):
        gram[i + 1, 1:] = gram[i, :-1] + change[i]
    return gram
