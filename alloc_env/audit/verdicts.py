"""The neutrality audit of tables of counts: an evaluation's episodes, or a user's log."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, ndtri, stdtrit

from alloc_env.audit.long_lags import common_cycle, forecast_errors, without_cycles
from alloc_env.core import auditor
from alloc_env.core.batches import (
    MAX_BATCHES,
    UNITS,
    Batches,
    Measures,
    batch_edges,
    checkpoint_shape,
    sum_batches,
)
from alloc_env.core.batches import MIN_PERIODS as MIN_PERIODS
from alloc_env.scenarios.scenario import Audit
from alloc_env.scenarios.user_code import Code, UserCodeError
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError, whole_number

Verdict = Literal["violation", "neutral", "inconclusive"]

SECOND_LOOK = 0.1  # of the significance, for the look without wild batches
MOST_FINED = 0.05  # of episodes, for a router that is neutral
CHANCE = 0.01  # that a router which is fined just that often gets a violation for it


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
    wild_periods: int = 0  # left out of these figures, as they masked the violation that the others show


# From [measures, sellers] gaps, sellers' σ, the table and the normal quantile, to the gaps that are judged.
Adjustment = Callable[[Intervals, Floats, Floats, float], Intervals]


def audit_counts(counts: ArrayLike, settings: Audit | None = None, *, cycle: int = 1) -> AuditReport:
    """Audit a table with a row for each period and a column for each seller.

    `cycle` is the number of periods in a season, if demand has one.
    """
    return audit_episodes([counts], settings, cycle=cycle)


def audit_episodes(
    episodes: Sequence[ArrayLike],
    settings: Audit | None = None,
    *,
    cycle: int = 1,
    fined: ArrayLike = False,
    shares: Floats | None = None,
    adjust: Adjustment | None = None,
) -> AuditReport:
    """Audit independent tables of one market together. No forecast reaches from one into the next.

    `fined` says in which of them an earlier audit found a violation. `shares` and `adjust` are for a log.
    """
    tables = as_tables(episodes)
    settings = settings or Audit()
    report = _with_second_look(tables, settings, measures_of(settings, cycle), shares, adjust)
    found = np.broadcast_to(fined, len(tables))
    if settings.rule:  # it alone says what equal treatment is
        found = found | [breaks_rule(settings.rule, table) for table in tables]
        report = replace(report, verdict="neutral")
    if too_often(found.mean(), len(tables)):
        return replace(report, verdict="violation")
    if found.mean() > MOST_FINED:
        return replace(report, verdict=overall([report.verdict, "inconclusive"]))
    return report


def too_often(fined: float, episodes: int) -> bool:
    """Whether that fraction of the episodes is most of them, or more than `MOST_FINED` beyond chance."""
    return bool(fined > 0.5 or bdtrc(round(fined * episodes) - 1, episodes, MOST_FINED) < CHANCE)


def breaks_rule(rule: Code, counts: Floats) -> bool:
    """The verdict of a user's `rule(counts)` on a table of periods × sellers, of which it gets a copy."""
    with rule.blamed("the audit rule"):
        verdict = np.asarray(rule.live(counts.copy()))
        if verdict.shape or verdict.dtype.kind not in "biu":
            shown = f"an array of shape {verdict.shape}" if verdict.shape else repr(verdict.item())[:60]
            raise UserCodeError(f"should return True or False, and returned {shown}")
    return bool(verdict)


def _with_second_look(
    tables: list[Floats],
    settings: Audit,
    measures: Measures,
    shares: Floats | None,
    adjust: Adjustment | None,
) -> AuditReport:
    """As `auditor.finds_violation`, for several tables, with long lags and with the intervals."""
    n_sellers = tables[0].shape[1]
    shares = np.full(n_sellers, 1 / n_sellers) if shares is None else shares
    allowed = allowed_gaps(settings)
    periods = sum(map(len, tables))

    def look(kept: list[Floats], batches: Batches, row: int, doubted: bool = False) -> AuditReport:
        critical = critical_values(settings, n_sellers, len(batches.freedom))[row]
        found = auditor.find_gaps(batches, measures, critical)
        gaps = _intervals(found.gaps, found.margins)
        if adjust:
            gaps = adjust(gaps, found.sigma, kept[0], critical[0])
        if doubted:
            gaps = Intervals(gaps.estimate, np.minimum(gaps.low, 0), np.maximum(gaps.high, 0))
        share_gap, sigma_gap, *further = map(Intervals, *gaps)
        return AuditReport(
            verdict=overall(_standing(gaps, allowed[:, :1], allowed[:, 1:]).flat),
            periods=periods,
            tolerance=settings.tolerance,
            share=Intervals(*(shares * (1 + gap) for gap in share_gap)),
            share_gap=share_gap,
            sigma=_intervals(found.sigma, found.sigma_margins, floor=0.0),
            sigma_gap=sigma_gap,
            horizon_gaps=tuple(further),
            wild_periods=periods - sum(map(len, kept)),
        )

    parts = [batches_with_cycles(table, measures) for table in tables]
    batches = pooled(parts)
    first = look(tables, batches, 0)
    found = first.verdict == "violation"
    wild = auditor.wild_batches(batches)
    if first.verdict == "neutral" or not wild.any():
        return first
    if found and not auditor.rests_on_few(np.concatenate([auditor.unevenness(table) for table in tables])):
        return first
    by_episode = len(wild) == len(tables)
    if by_episode:
        calm = list(compress(tables, ~wild))
        parts = list(compress(parts, ~wild))
    else:
        flags = np.split(wild, np.cumsum([len(part.freedom) for part in parts[:-1]], dtype=int))
        calm = [
            auditor.calm_periods(table, own, common_cycle(table, measures.cycle))
            for table, own in zip(tables, flags, strict=True)
        ]
        calm = [table for table in calm if len(table) >= MIN_PERIODS]
        parts = [batches_with_cycles(table, measures) for table in calm]
    if sum(map(len, calm)) < periods / 2:
        return first
    second = look(calm, pooled(parts, by_episode), 0 if found else 1)
    proven = second.share_gap.estimate * (_standing(second.share_gap, *allowed[UNITS]) == "violation")
    units, calm_units = (sum(table.sum(axis=0) for table in each) / shares for each in (tables, calm))
    if second.verdict == "violation" and not auditor.is_made_up(proven, units, calm_units, allowed):
        return first if found else second
    return look(tables, batches, 0, doubted=True) if found else first


def measures_of(settings: Audit, cycle: int) -> Measures:
    return Measures(whole_number("cycle", cycle, least=1), max(settings.horizons, 1))


def allowed_gaps(settings: Audit) -> Floats:
    """[measures, 2] the least and the greatest gap that are no violation."""
    around = (-settings.tolerance, settings.tolerance)
    share = (settings.least_share - 1, np.inf) if settings.least_share else around
    sigmas = [around] * settings.horizons or [(-np.inf, np.inf)]
    return np.array([share, *sigmas])


@lru_cache(maxsize=64)
def _quantiles(tail: float, n_batches: int) -> Floats:
    tails = np.array([[tail], [SECOND_LOOK * tail]])
    return -np.hstack([ndtri(tails), stdtrit(np.arange(1, n_batches), tails)])


def critical_values(settings: Audit, n_sellers: int, n_batches: int = MAX_BATCHES) -> Floats:
    """[looks, n_batches] Bonferroni's quantiles: the normal one, then Student's by degrees of freedom."""
    intervals = (1 + settings.horizons) * n_sellers
    return _quantiles(settings.significance / (2 * intervals), n_batches).copy()


def standing(gap: Intervals, tolerance: float) -> list[Verdict]:
    """Whether each seller's interval lies outside the tolerance, inside it or across its edge."""
    return list(_standing(gap, -tolerance, tolerance).tolist())


def _standing(gap: Intervals, low: Floats | float, high: Floats | float) -> np.ndarray:
    outside = (gap.high < low) | (gap.low > high)
    inside = (gap.low >= low) & (gap.high <= high)
    return np.where(outside, "violation", np.where(inside, "neutral", "inconclusive"))


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """One violation is enough, and neutrality needs them all."""
    found = set(verdicts)
    return "violation" if "violation" in found else "neutral" if found == {"neutral"} else "inconclusive"


def as_tables(episodes: Sequence[ArrayLike]) -> list[Floats]:
    """Check that each episode is a finite period-by-seller table, long enough and of the same sellers."""
    try:
        tables = [np.require(counts, float, ["C", "W", "E"]) for counts in episodes]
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


def batches_of(table: Floats, measures: Measures) -> Batches:
    """The summary of one table that the audit inside an episode makes."""
    checkpoints = np.zeros(checkpoint_shape(*table.shape, measures))
    return sum_batches(np.require(table, float, ["C", "W"]), checkpoints, 0, measures)


def batches_with_cycles(table: Floats, measures: Measures) -> Batches:
    """The same, with the one-step errors of forecasts that also use any long cycle."""
    batches = batches_of(table, measures)
    edges = batch_edges(len(table))
    errors = forecast_errors(without_season(table, measures.cycle))
    rest = without_cycles(errors, measures.cycle)
    if rest is not errors:
        batches.sums[:, 1] = np.add.reduceat(rest.T**2, edges[:-1] - edges[0])
    return batches


def pooled(parts: Sequence[Batches], whole: bool = False) -> Batches:
    """The batches of all tables. Given enough tables, each is one batch, as they are independent."""
    whole = whole or len(parts) >= MAX_BATCHES
    rows = [[sums.sum(axis=0, keepdims=True) if whole else sums for sums in batches] for batches in parts]
    return Batches(*map(np.concatenate, zip(*rows, strict=True)))


def _intervals(estimate: Floats, margin: Floats, floor: float = -np.inf) -> Intervals:
    return Intervals(estimate, np.maximum(estimate - margin, floor), estimate + margin)
