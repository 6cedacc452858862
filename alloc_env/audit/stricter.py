"""The stricter audits: equal autocovariances, and equal distributions of a period's orders.

Each compares many statistics across sellers, and each statistic is a mean over periods, as a share is. So
its gaps have the intervals that shares have. A seller's distance from the others is its largest gap.

Distributions are compared at quantiles, so a difference between two neighbouring ones is not seen.

A new `Test` needs a key in `Audit`, counted in `Audit.stricter_tests` so that episodes apply it, and words
for its gap in `experiments/reports/audit_words.py`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from alloc_env.core.auditor import relative_gaps
from alloc_env.core.batches import batch_edges
from alloc_env.core.compiling.jit import kernel
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.arrays import Floats, Ints

AUTOCOVARIANCES = "autocovariances"
DISTRIBUTION = "distribution"
QUANTILES = 100  # of all sellers' orders together, at which their distributions are compared


class Sums(NamedTuple):
    """Of one table's terms."""

    terms: Floats  # [batches, statistics, sellers]
    unit: Floats  # [batches] in which differences between sellers are measured
    squares: Floats  # [statistics, sellers] of single periods' differences from the average seller


class Test(NamedTuple):
    """Statistics that must be equal for all sellers."""

    sums: Callable[[Floats, Ints], Sums]  # from a table, and the periods at which its batches start
    size: int


def tests_of(settings: Audit, without_season: Callable[[Floats], Floats]) -> dict[str, Test]:
    tests = {}
    if lags := settings.autocovariances:
        tests[AUTOCOVARIANCES] = Test(
            lambda table, starts: _lagged_products(without_season(table), starts, lags), lags + 1
        )
    if settings.distribution:
        tests[DISTRIBUTION] = Test(_periods_up_to_quantiles, QUANTILES)
    return tests


def _lagged_products(table: Floats, starts: Ints, lags: int) -> Sums:
    """Σ z_t·z_{t−k} from lag 0 on, where z is a seller's orders less their mean. The unit is the variance."""
    periods, n_sellers = table.shape
    series = np.zeros((n_sellers, lags + periods))
    series[:, lags:] = (table - table.mean(axis=0)).T
    terms = np.empty((len(starts), lags + 1, n_sellers))
    squares = np.empty((lags + 1, n_sellers))
    for k in range(lags + 1):
        products = series[:, lags:] * series[:, lags - k : lags - k + periods]
        terms[:, k] = np.add.reduceat(products, starts, axis=1).T
        squares[k] = ((products - products.mean(axis=0)) ** 2).sum(axis=1)
    rounding = 1e-18 * np.mean(table**2)  # so constant orders are equal beyond doubt
    return Sums(terms, terms[:, 0].mean(axis=1) + rounding, squares)


def _periods_up_to_quantiles(table: Floats, starts: Ints) -> Sums:
    """The periods in which a seller's orders are at most each quantile. The unit is all periods."""
    periods, n_sellers = table.shape
    ordered = np.sort(table, axis=None)
    quantiles = ordered[(2 * np.arange(QUANTILES) + 1) * len(ordered) // (2 * QUANTILES)]
    bins = np.searchsorted(quantiles + 1e-9 * np.abs(quantiles).max(), table)
    lengths = np.diff(starts, append=periods)
    batch = np.repeat(np.arange(len(starts)), lengths)[:, None]
    shape = (len(starts), QUANTILES + 1, n_sellers)
    cells = np.ravel_multi_index((batch, bins, np.arange(n_sellers)), shape)
    histograms = np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape)
    coin = np.full((QUANTILES, n_sellers), periods / 4)  # no yes or no varies more
    return Sums(histograms[:, :-1].cumsum(axis=1), lengths.astype(float), coin)


def distances(test: Test, tables: list[Floats], whole: bool, critical: Floats) -> Sequence[Floats]:
    """Each seller's largest gap, and the least and the most that it can be. A `whole` table is one batch.

    Among many statistics, a few batches may agree by chance. So a gap must also stand against the spread of
    single periods, its seller's own and the average seller's.
    """
    parts = [
        test.sums(table, np.r_[0, [] if whole else batch_edges(len(table))[1:-1]].astype(int))
        for table in tables
    ]
    terms = np.concatenate([part.terms for part in parts])
    unit = np.concatenate([part.unit for part in parts])
    squares = np.sum([part.squares for part in parts], axis=0)
    around_unit = terms - terms.mean(axis=2, keepdims=True) + unit[:, None, None]
    gaps, margins = _gaps_and_margins(np.ascontiguousarray(around_unit.transpose(1, 0, 2)), critical)
    sizes = np.abs(gaps)
    spread = np.sqrt(np.maximum(squares, squares.mean(axis=1, keepdims=True))) / (unit.sum() or 1.0)
    least = (sizes - np.maximum(margins, critical[0] * spread)).max(axis=0, initial=0.0)
    return sizes.max(axis=0), least, (sizes + margins).max(axis=0)


@kernel(allocates=True)
def _gaps_and_margins(sums: Floats, critical: Floats) -> tuple[Floats, Floats]:
    """From [statistics, batches, sellers] sums."""
    gaps = np.empty((len(sums), sums.shape[2]))
    margins = np.empty(gaps.shape)
    for k in range(len(sums)):
        relative_gaps(sums[k].sum(axis=0), sums[k], critical, gaps[k], margins[k])
    return gaps, margins
