"""The neutrality audit of a table of counts. Episodes, evaluations and users' logs all get this one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from alloc_env.core import auditor
from alloc_env.core.auditor import MIN_PERIODS as MIN_PERIODS
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError, whole_number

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
    horizon_gaps: tuple[Intervals, ...] = ()  # the same over 2 periods, 3 and so on to the horizon


def audit_counts(counts: ArrayLike, settings: Audit | None = None, *, cycle: int = 1) -> AuditReport:
    """Audit a table with a row for each period and a column for each seller.

    `cycle` is the number of periods in a season, if demand has one.
    """
    return audit_episodes([counts], settings, cycle=cycle)


def audit_episodes(
    episodes: Sequence[ArrayLike], settings: Audit | None = None, *, cycle: int = 1
) -> AuditReport:
    """Audit independent tables of one market together. No forecast reaches from one into the next."""
    tables, settings = as_tables(episodes), settings or Audit()
    parts = [batches_of(table, cycle, settings.horizons) for table in tables]
    return audit_batches(parts, sum(map(len, tables)), settings)


def audit_batches(parts: Sequence[auditor.Batches], periods: int, settings: Audit) -> AuditReport:
    """Audit tables that `batches_of` has summarised, of that many periods in all."""
    batches, n_sellers = _pooled(parts), parts[0].units.shape[1]
    student, normal = critical_values(settings, n_sellers, len(batches.freedom))
    findings = [
        auditor.find_gaps(
            batches._replace(squares=batches.squares[:, k : k + n_sellers].copy()), student, normal
        )
        for k in range(0, batches.squares.shape[1], n_sellers)
    ]
    share_gap = _intervals(findings[0].share_gap, findings[0].share_gap_margin)
    sigma_gaps = [_intervals(found.sigma_gap, found.sigma_gap_margin) for found in findings]
    around = (-settings.tolerance, settings.tolerance)
    demands = [(share_gap, (settings.least_share - 1, np.inf) if settings.least_share else around)]
    demands += [(gaps, around) for gaps in sigma_gaps[: settings.horizons]]
    verdict: Verdict = "inconclusive"
    if any(((gaps.high < low) | (gaps.low > high)).any() for gaps, (low, high) in demands):
        verdict = "violation"
    elif all(((gaps.low >= low) & (gaps.high <= high)).all() for gaps, (low, high) in demands):
        verdict = "neutral"
    return AuditReport(
        verdict=verdict,
        periods=periods,
        tolerance=settings.tolerance,
        share=Intervals(*((1 + gap) / n_sellers for gap in share_gap)),
        share_gap=share_gap,
        sigma=_intervals(findings[0].sigma, findings[0].sigma_margin, floor=0.0),
        sigma_gap=sigma_gaps[0],
        horizon_gaps=tuple(sigma_gaps[1:]),
    )


def critical_values(settings: Audit, n_sellers: int, n_batches: int) -> tuple[Floats, float]:
    """Student's quantiles by degrees of freedom, and the normal one: Bonferroni's for all the intervals."""
    student, normal = _quantiles(settings.significance / (2 * (1 + settings.horizons) * n_sellers), n_batches)
    return student.copy(), normal


@lru_cache(maxsize=64)
def _quantiles(tail: float, n_batches: int) -> tuple[Floats, float]:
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


def without_season(table: Floats, cycle: int) -> Floats:
    """Each seller's counts less its own pattern, given two cycles to fit it. Totals stay as they are.

    What is left is scaled up for the degrees of freedom that the pattern took.
    """
    periods = len(table)
    if whole_number("cycle", cycle, least=1) == 1 or periods < 2 * cycle:
        return table
    days = np.arange(periods) % cycle
    sums = np.pad(table, ((0, -periods % cycle), (0, 0))).reshape(-1, cycle, table.shape[1]).sum(axis=0)
    rest = table - (sums / np.bincount(days)[:, None])[days]
    return np.asarray(table.mean(axis=0) + rest * np.sqrt((periods - 1) / (periods - cycle)))


def batches_of(table: Floats, cycle: int = 1, horizons: int = 1) -> auditor.Batches:
    """The auditor's summary of one table."""
    periods, n_sellers = table.shape
    counts = np.array(without_season(table, cycle), order="C")
    batches = auditor.sum_batches(counts, periods, empty_checkpoints((n_sellers,), periods), 0)
    if horizons <= 1:
        return batches
    return batches._replace(squares=np.hstack([batches.squares, auditor.further_squares(counts, horizons)]))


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
