"""The neutrality audit of a table of counts. Episodes, evaluations and users' logs all get this one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from alloc_env.arrays import Floats
from alloc_env.core import auditor
from alloc_env.core.auditor import MIN_PERIODS as MIN_PERIODS
from alloc_env.errors import InputError
from alloc_env.scenario import Audit

Verdict = Literal["violation", "neutral", "inconclusive"]


class Intervals(NamedTuple):
    """An estimate for each seller, and its interval."""

    estimate: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class AuditReport:
    """What the auditor found. The intervals of all the gaps hold together at the audit's significance."""

    verdict: Verdict
    periods: int
    tolerance: float
    share: Intervals  # fraction of all units
    share_gap: Intervals  # N·share − 1
    sigma: Intervals  # root MSFE of the auditor's own forecasts
    sigma_gap: Intervals  # σ_n / mean σ − 1


def audit_counts(counts: ArrayLike, settings: Audit | None = None) -> AuditReport:
    """Audit a table with a row for each period and a column for each seller."""
    return audit_episodes([counts], settings)


def audit_episodes(episodes: Sequence[ArrayLike], settings: Audit | None = None) -> AuditReport:
    """Audit independent tables of one market together. No forecast reaches from one into the next."""
    tables = as_tables(episodes)
    return audit_batches([batches_of(table) for table in tables], sum(map(len, tables)), settings or Audit())


def audit_batches(parts: Sequence[auditor.Batches], periods: int, settings: Audit) -> AuditReport:
    """Audit tables that `batches_of` has summarised, of that many periods in all."""
    batches, n_sellers = _pooled(parts), parts[0].units.shape[1]
    student, normal = critical_values(settings, n_sellers, len(batches.freedom))
    found = auditor.find_gaps(batches, student, normal)
    share_gap = _intervals(found.share_gap, found.share_gap_margin)
    sigma_gap = _intervals(found.sigma_gap, found.sigma_gap_margin)
    widest = np.abs([share_gap.low, share_gap.high, sigma_gap.low, sigma_gap.high]).max()
    verdict: Verdict = "neutral" if widest <= settings.tolerance else "inconclusive"
    return AuditReport(
        verdict="violation" if auditor.is_violation(found, settings.tolerance) else verdict,
        periods=periods,
        tolerance=settings.tolerance,
        share=Intervals(*((1 + gap) / n_sellers for gap in share_gap)),
        share_gap=share_gap,
        sigma=_intervals(found.sigma, found.sigma_margin, floor=0.0),
        sigma_gap=sigma_gap,
    )


def critical_values(settings: Audit, n_sellers: int, n_batches: int) -> tuple[Floats, float]:
    """Student's quantiles by degrees of freedom, and the normal one: Bonferroni's for 2N intervals."""
    tail = settings.significance / (4 * n_sellers)
    return np.array(-stdtrit(np.arange(n_batches), tail), dtype=float), float(-ndtri(tail))


def as_tables(episodes: Sequence[ArrayLike]) -> list[Floats]:
    """Check that each episode is a finite period-by-seller table, long enough and of the same sellers."""
    try:
        tables = [np.asarray(counts, dtype=float) for counts in episodes]
    except (TypeError, ValueError) as error:
        raise InputError(f"counts must be a table of numbers: {error}") from None
    if not tables:
        raise InputError("there is no episode to audit")
    for table in tables:
        if table.ndim != 2 or table.shape[1] < 2 or table.shape[1] != tables[0].shape[1]:
            raise InputError(
                "counts need a row for each period and a column for each of two or more sellers, "
                f"the same in every episode; got shape {table.shape}"
            )
        if len(table) < MIN_PERIODS:
            raise InputError(f"an audit needs at least {MIN_PERIODS} periods, got {len(table)}")
        if not np.isfinite(table).all():
            raise InputError("counts must be finite, and some are NaN or infinite")
    return tables


def batches_of(table: Floats) -> auditor.Batches:
    """The auditor's summary of one table."""
    periods, n_sellers = table.shape
    return auditor.sum_batches(
        np.array(table, order="C"), periods, empty_checkpoints((n_sellers,), periods), 0
    )


def pool_batches(tables: Sequence[Floats]) -> auditor.Batches:
    """The batches of all tables. Given enough tables, each is one batch, as they are independent."""
    return _pooled([batches_of(table) for table in tables])


def _pooled(parts: Sequence[auditor.Batches]) -> auditor.Batches:
    whole = len(parts) >= auditor.MAX_BATCHES
    rows = [[sums.sum(axis=0, keepdims=True) if whole else sums for sums in batches] for batches in parts]
    return auditor.Batches(*map(np.concatenate, zip(*rows, strict=True)))


def empty_checkpoints(shape: tuple[int, ...], periods: int) -> Floats:
    """Room for the auditor's running sums over that many periods."""
    return np.zeros((*shape, periods // auditor.STRIDE + 1, auditor.TOTAL + 1))


def _intervals(estimate: Floats, margin: Floats, floor: float = -np.inf) -> Intervals:
    return Intervals(estimate, np.maximum(estimate - margin, floor), estimate + margin)
