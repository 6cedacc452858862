"""The neutrality audit of tables of counts: an evaluation's episodes, or a user's log."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, ndtri, stdtrit

from alloc_env.audit import stricter
from alloc_env.audit.long_lags import common_cycle, forecast_errors, without_cycles
from alloc_env.core import auditor
from alloc_env.core.batches import (
    MAX_BATCHES,
    Batches,
    Measures,
    batch_edges,
    checkpoint_shape,
    sum_batches,
)
from alloc_env.core.batches import MIN_PERIODS as MIN_PERIODS
from alloc_env.scenarios.scenario import Audit, Scenario
from alloc_env.scenarios.user_code import Code, UserCodeError
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError, whole_number

Verdict = Literal["violation", "neutral", "inconclusive"]

FIRST, SECOND = range(2)  # looks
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
    """What the auditor found. The intervals of all the gaps hold together at the audit's significance.

    Each `Intervals` has the arrays `estimate`, `low` and `high`, with a value for each seller.

    Attributes:
        verdict: "violation" if some interval lies wholly outside the tolerance, "neutral" if all lie inside
            it, and otherwise "inconclusive". Only a violation is fined.
        periods: How many were audited.
        tolerance: The largest gap that is allowed.
        share: Each seller's fraction of all units.
        share_gap: N·share − 1.
        sigma: The root MSFE of the auditor's own forecasts.
        sigma_gap: σ over the average seller's, less 1.
        horizon_gaps: The same for the total of 2 periods, of 3, and so on to the audit's `horizon`.
        stricter_gaps: By test, each seller's distance from the average seller's autocovariances or
            distribution.
        wild_periods: How many these figures leave out, as they masked the violation that the others show.
        failed: The tests that find a violation, such as "share" or "distribution".
    """

    verdict: Verdict
    periods: int
    tolerance: float
    share: Intervals
    share_gap: Intervals
    sigma: Intervals
    sigma_gap: Intervals
    horizon_gaps: tuple[Intervals, ...] = ()
    stricter_gaps: dict[str, Intervals] = field(default_factory=dict)
    wild_periods: int = 0
    failed: tuple[str, ...] = ()

    @property
    def gaps(self) -> dict[str, Intervals]:
        """Every kind of gap, by the name of its test."""
        further = {f"σ over {k} periods": gap for k, gap in enumerate(self.horizon_gaps, start=2)}
        return {"share": self.share_gap, "σ": self.sigma_gap} | further | self.stricter_gaps


# From [measures, sellers] gaps, sellers' σ, the table and the normal quantile, to the gaps that are judged.
Adjustment = Callable[[Intervals, Floats, Floats, float], Intervals]


def audit_counts(counts: ArrayLike, settings: Audit | None = None, *, cycle: int = 1) -> AuditReport:
    """Test whether all sellers got the same share of orders, and found them equally hard to forecast.

    1. An autoregression of up to 12 lags is fitted to each seller's counts, less any season, and its errors
       give σ. Every lag up to half of the table is tested too, and all sellers are forecast from up to four
       long cycles that are found. Audits inside an episode use the 12 lags alone.
    2. The periods are cut into up to 20 batches, whose spread gives standard errors that allow for
       autocorrelation. A spread that rests on few batches gets fewer degrees of freedom, and no seller's
       interval is narrower than the average standard error warrants.
    3. Bonferroni's correction over all gaps holds the chance of any false finding to `significance`.
    4. A few wild batches can mask a gap, or make one. So an undecided audit takes a second look without them,
       at a further tenth of the significance. What it finds counts unless they make up for it, as when a
       seller gets less after a bulk order. A finding that rests on under 12 periods stands only if that look
       confirms it.

    One episode can seldom show that a router is neutral: a fair lottery's shares wander by tens of percent
    over 250 periods. An evaluation therefore pools its episodes.

    Args:
        counts: A table with a row for each of at least 40 periods, and a column for each seller.
        settings: A scenario's `audit`. By default a tolerance of 5 % and a significance of 1 %.
        cycle: The periods in a season, if demand has one.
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

    `fined` says in which of them an earlier audit found a violation. A router that is fined in over 5 % is
    never neutral. It is in violation if that is beyond chance, or if it is fined in most. `shares` and
    `adjust` are for a log.
    """
    tables = as_tables(episodes)
    settings = settings or Audit()
    report = Auditor(settings, cycle, shares, adjust).audit(tables, batches_with_cycles)
    found = np.broadcast_to(fined, len(tables))
    if settings.rule:  # it alone says what equal treatment is
        found = found | [breaks_rule(settings.rule, table) for table in tables]
        report = replace(report, verdict="neutral", failed=())
    if too_often(found.mean(), len(tables)):
        failed = report.failed or ("the user's rule" if settings.rule else "fines in episodes",)
        return replace(report, verdict="violation", failed=failed)
    if found.mean() > MOST_FINED:
        return replace(report, verdict=overall([report.verdict, "inconclusive"]))
    return report


def is_within_tolerance(report: AuditReport, settings: Audit) -> bool:
    """Whether no estimate of a gap is beyond what the built-in audit allows."""
    gaps = zip(report.gaps.values(), _limits(settings), strict=True)
    return bool(settings.rule) or all(low <= min(gap[0]) <= max(gap[0]) <= high for gap, (low, high) in gaps)


def is_fined(scenario: Scenario, counts: Floats) -> bool:
    """The audit inside an episode, where the core does not hold it."""
    if scenario.audit.rule:
        return breaks_rule(scenario.audit.rule, counts)
    return Auditor(scenario.audit, scenario.demand.cycle).audit([counts], batches_of).verdict == "violation"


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


class Auditor:
    """What `auditor.finds_violation` does, for several tables, with the stricter tests and the intervals."""

    def __init__(
        self, settings: Audit, cycle: int, shares: Floats | None = None, adjust: Adjustment | None = None
    ) -> None:
        self.settings = settings
        self.measures = measures_of(settings, cycle)
        self.allowed = allowed_gaps(settings)
        self.stricter = stricter.tests_of(settings, partial(without_season, cycle=cycle))
        self.shares = shares
        self.adjust = adjust

    def audit(self, tables: list[Floats], summarise: Callable[[Floats, Measures], Batches]) -> AuditReport:
        by_table = len(tables) >= MAX_BATCHES
        parts = [summarise(table, self.measures) for table in tables]
        batches = pooled(parts, by_table)
        first = self._look(tables, batches, FIRST)
        wild = auditor.wild_batches(batches)
        # No period counts for more than another in a distribution, so none can make a gap there.
        if first.verdict == "neutral" or stricter.DISTRIBUTION in first.failed or not wild.any():
            return first
        if first.failed and not auditor.rests_on_few(np.concatenate(list(map(auditor.unevenness, tables)))):
            return first

        if by_table:
            calm = list(compress(tables, ~wild))
            parts = list(compress(parts, ~wild))
        else:
            flags = np.split(wild, np.cumsum([len(part.freedom) for part in parts[:-1]], dtype=int))
            calm = [
                auditor.calm_periods(table, own, common_cycle(table, self.measures.cycle))
                for table, own in zip(tables, flags, strict=True)
            ]
            calm = [table for table in calm if len(table) >= MIN_PERIODS]
            parts = [summarise(table, self.measures) for table in calm]
        if sum(map(len, calm)) < first.periods / 2:
            return first
        calm_batches = pooled(parts, by_table)
        second = self._look(calm, calm_batches, FIRST if first.failed else SECOND)
        confirmed = second.failed and not self._is_made_up(second, batches, calm_batches)
        if first.failed:
            return first if confirmed else self._judged(_doubted(first))
        if confirmed:
            return replace(second, periods=first.periods, wild_periods=first.periods - second.periods)
        return first

    def _look(self, tables: list[Floats], batches: Batches, look: int) -> AuditReport:
        n_batches, _, n_sellers = batches.sums.shape
        critical = critical_values(self.settings, n_sellers, n_batches)[look]
        found = auditor.find_gaps(batches, self.measures, critical)
        gaps = intervals(found.gaps, found.margins)
        if self.adjust:
            gaps = self.adjust(gaps, found.sigma, tables[0], critical[0])
        share_gap, sigma_gap, *further = map(Intervals, *gaps)
        stricter_gaps = {}
        for name, test in self.stricter.items():
            critical = critical_values(self.settings, n_sellers * test.size, n_batches)[look]
            distances = stricter.distances(test, tables, n_batches == len(tables), critical)
            stricter_gaps[name] = Intervals(*distances)
        shares = 1 / n_sellers if self.shares is None else self.shares
        report = AuditReport(
            verdict="inconclusive",
            periods=sum(map(len, tables)),
            tolerance=self.settings.tolerance,
            share=Intervals(*(shares * (1 + gap) for gap in share_gap)),
            share_gap=share_gap,
            sigma=intervals(found.sigma, found.sigma_margins, floor=0.0),
            sigma_gap=sigma_gap,
            horizon_gaps=tuple(further),
            stricter_gaps=stricter_gaps,
        )
        return self._judged(report)

    def _judged(self, report: AuditReport) -> AuditReport:
        """With the verdict that its intervals give."""
        verdicts = {
            name: overall(_standing(gap, *limits).tolist())
            for (name, gap), limits in zip(report.gaps.items(), _limits(self.settings), strict=True)
        }
        failed = tuple(name for name, verdict in verdicts.items() if verdict == "violation")
        return replace(report, verdict=overall(verdicts.values()), failed=failed)

    def _is_made_up(self, second: AuditReport, batches: Batches, calm: Batches) -> bool:
        gaps = zip(second.gaps.values(), self.allowed, strict=False)
        proven = np.array([gap.estimate * (_standing(gap, *limits) == "violation") for gap, limits in gaps])
        shares = 1.0 if self.shares is None else self.shares
        sums, calm_sums = (auditor.totals(each) / shares for each in (batches, calm))
        return auditor.is_made_up(proven, sums, calm_sums, self.allowed)


def _doubted(report: AuditReport) -> AuditReport:
    """With intervals that reach to no gap at all."""

    def widened(gap: Intervals) -> Intervals:
        return Intervals(gap.estimate, np.minimum(gap.low, 0), np.maximum(gap.high, 0))

    return replace(
        report,
        share_gap=widened(report.share_gap),
        sigma_gap=widened(report.sigma_gap),
        horizon_gaps=tuple(map(widened, report.horizon_gaps)),
        stricter_gaps={name: widened(gap) for name, gap in report.stricter_gaps.items()},
    )


def measures_of(settings: Audit, cycle: int) -> Measures:
    return Measures(whole_number("cycle", cycle, least=1), max(settings.horizons, 1))


def allowed_gaps(settings: Audit) -> Floats:
    """[measures, 2] the least and the greatest gap that are no violation."""
    around = (-settings.tolerance, settings.tolerance)
    share = (settings.least_share - 1, np.inf) if settings.least_share else around
    sigmas = [around] * settings.horizons or [(-np.inf, np.inf)]
    return np.array([share, *sigmas])


def _limits(settings: Audit) -> list[Any]:
    """The same for each of a report's `gaps`, which end with the stricter tests'."""
    return [*allowed_gaps(settings), *[(-settings.tolerance, settings.tolerance)] * settings.stricter_tests]


@lru_cache(maxsize=64)
def _quantiles(tail: float, n_batches: int) -> Floats:
    tails = np.array([[tail], [SECOND_LOOK * tail]])
    return -np.hstack([ndtri(tails), stdtrit(np.arange(1, n_batches), tails)])


def critical_values(settings: Audit, n_gaps: int, n_batches: int = MAX_BATCHES) -> Floats:
    """[looks, n_batches] Bonferroni's quantiles: the normal one, then Student's by degrees of freedom.

    Each test has an equal part of the significance, for its `n_gaps` intervals.
    """
    intervals = (1 + settings.horizons + settings.stricter_tests) * n_gaps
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
    checkpoints = np.zeros(checkpoint_shape(len(table), table.shape[1], measures))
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


def pooled(parts: Sequence[Batches], whole: bool) -> Batches:
    """The batches of all tables. Given enough tables, each can be one `whole` batch."""
    rows = [[sums.sum(axis=0, keepdims=True) if whole else sums for sums in batches] for batches in parts]
    return Batches(*map(np.concatenate, zip(*rows, strict=True)))


def intervals(estimate: Floats, margin: Floats, floor: float = -np.inf) -> Intervals:
    return Intervals(estimate, np.maximum(estimate - margin, floor), estimate + margin)
