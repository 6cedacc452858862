"""Audit a real order log with the environment's auditor: whole, or within each product or region."""

import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, overload

import pandas as pd
from pydantic import Field

from alloc_env.audit.verdicts import MIN_PERIODS, Verdict, overall
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.errors import InputError
from alloc_env.support.settings import Settings, Whole
from experiments.logs.evidence import certifiable_tolerance
from experiments.logs.seller_audit import LogAudit
from experiments.logs.share_file import AgreedShares, ShareSource, read_shares, with_shares
from experiments.phrases import plural, quoted, quoted_list
from experiments.reader.by_period import Orders, read_orders
from experiments.reader.names import MAX_SELLERS, seller_key
from experiments.reader.options import Reading, ReadOptions, Text
from experiments.reader.statuses import marks_undone
from experiments.reader.table import Source

DEFAULTS = Audit()
TAIL = 0.1  # of the units; if half the sellers have less together, they are a long tail
AS_PLACED = (
    "This verdict is on the orders as they were placed, as with --keep-cancelled. Sales alone are unequal: "
    "some sellers have more cancelled or taken back. To audit sales, leave those rows out with --where."
)
MIN_BUSY = 20  # periods with orders; fewer could not show even the grossest gap among many groups

_ORDER = ("violation", "inconclusive", "neutral", "not audited")


@dataclass(frozen=True)
class GroupAudit:
    """The audit of an order log within groups."""

    counts: dict[str, pd.DataFrame]  # each group's units, by period and seller
    audits: dict[str, LogAudit]  # of the groups with two or more sellers and enough orders
    thin: list[str]  # the groups with two or more sellers and too few orders, which are inconclusive
    periods: int  # that the log spans
    period: str  # such as "day"
    settings: Audit  # the tolerance, the significance and any stricter tests
    reading: Reading  # what was read from the table, and what was left out
    advice: tuple[str, ...] = ()  # options that may suit this log better

    @property
    def verdict(self) -> Verdict:
        return overall(set(self.groups["verdict"]) - {"not audited"})

    @property
    def certifiable_tolerance(self) -> float | None:
        """The tolerance that would make an inconclusive audit neutral. None will, if a group is thin."""
        if self.verdict != "inconclusive" or self.thin:
            return None
        return certifiable_tolerance(*(audit.report for audit in self.audits.values()))

    @property
    def failed(self) -> tuple[str, ...]:
        """The tests that find a violation in some group."""
        return tuple(dict.fromkeys(test for audit in self.audits.values() for test in audit.failed))

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each group: `verdict`, `sellers`, `periods` and `units`. Violations come first."""
        verdicts = dict.fromkeys(self.thin, "inconclusive")
        verdicts |= {name: audit.verdict for name, audit in self.audits.items()}
        rows = [
            (name, verdicts.get(name, "not audited"), table.shape[1], len(table), table.to_numpy().sum())
            for name, table in self.counts.items()
        ]
        rows.sort(key=lambda row: (_ORDER.index(row[1]), -row[-1]))
        groups = pd.DataFrame(rows, columns=["name", "verdict", "sellers", "periods", "units"])
        return groups.set_index("name")

    @cached_property
    def sellers(self) -> pd.DataFrame:
        """The sellers' tables of all audited groups, indexed by `group` and `name`."""
        if not self.audits:
            return pd.DataFrame(index=pd.MultiIndex.from_arrays([[], []], names=["group", "name"]))
        return pd.concat({name: audit.sellers for name, audit in self.audits.items()}, names=["group"])


class _Choice(Settings):
    within: Text | None
    top: Annotated[Whole, Field(ge=2, le=MAX_SELLERS)] | None


@overload
def audit_log(log: Source, *, within: None = None, **options: Any) -> LogAudit: ...
@overload
def audit_log(log: Source, *, within: str, **options: Any) -> GroupAudit: ...
def audit_log(
    log: Source,
    *,
    only: Sequence[str] = (),
    exclude: Sequence[str] = (),
    within: str | None = None,
    top: int | None = None,
    shares: "ShareSource | None" = None,
    tolerance: float = DEFAULTS.tolerance,
    significance: float = DEFAULTS.significance,
    autocovariances: int | None = None,
    distribution: bool = False,
    **reading: Any,
) -> LogAudit | GroupAudit:
    """Audit a table with a row for each order, or for each seller and period, given as a DataFrame or path.

    It writes no files. The result has the `verdict`, the tests that `failed`, `advice` on options that may
    suit the log better, and `reading.lines()`, which says what was read. It also has:

    - `sellers`, a table of each seller's `units`, `share`, `sigma` and gaps, with intervals such as
      `share_low` to `share_high`;
    - `counts`, the units by period and seller;
    - if the verdict is inconclusive, `certifiable_tolerance`, the least in steps of 0.1 % that would give
      neutral, and `more_periods`, a rough estimate of the further periods that would decide it.

    With `within` it has a table of `groups` in place of `more_periods`, and each group's own result in
    `audits`.

    Args:
        log: The table, with dates or period numbers, and sellers.
        only: The names of the only sellers to audit.
        exclude: The names of sellers to leave out.
        within: A column of products or regions. Each value is audited apart, among the sellers who have units
            in it, from its first order to its last. The groups share the significance by Bonferroni's rule:
            half of it evenly, and half by their units. A group with orders in under 20 periods is
            inconclusive, and one with a single seller is not audited.
        top: Audit this many of the sellers with the most units, among themselves; with `within`, in each
            group.
        shares: Agreed shares, as a table or a mapping by name, in fractions, percentages or other weights. A
            column named as `within` gives each group its own. For shares w₁ ≥ w₂ the audit accepts 1 ≤ σ₁/σ₂
            ≤ w₁/w₂, which covers both an exact split and a lottery. Every seller with orders needs one.
        tolerance: The gap allowed, as a fraction.
        significance: The chance of a false verdict.
        autocovariances: Also demand equal autocovariances up to this lag. It cannot go with `shares`, and an
            inconclusive audit then has no `more_periods`.
        distribution: Also demand equal distributions of a period's units, with the same two limits.
        **reading: How to read the log: any fields of `ReadOptions`.
    """
    given = {
        "tolerance": tolerance,
        "significance": significance,
        "autocovariances": autocovariances,
        "distribution": distribution,
    }
    settings = Audit.from_dict(given, "audit")
    if settings.stricter_tests and shares is not None:
        raise InputError(
            "--autocovariances and --distribution ask that all sellers' orders be alike, and --shares that "
            "they differ: leave out one or the other"
        )
    choice = _Choice.from_dict({"within": within, "top": top}, "audit")
    options = ReadOptions.from_dict(reading, "audit_log")

    def audit(options: ReadOptions) -> LogAudit | GroupAudit:
        orders = read_orders(log, options, by_seller=True, only=only, exclude=exclude, **dict(choice))
        check_length(orders)
        total = orders.units.to_numpy().sum()
        if total <= 0:
            raise InputError(
                f"{orders.reading.source}: the units sum to {total:g}, so there are no shares. "
                "Check --quantity"
            )
        agreed = None
        if shares is not None:
            agreed = read_shares(
                shares, ReadOptions(encoding=options.encoding), orders.reading.columns.get("group")
            )
            orders.reading.notes.append(f"Agreed shares. {' '.join(agreed.reading.lines())}")
        audit_orders = _audit_pooled if within is None else _audit_groups
        return audit_orders(orders, settings, agreed, top is not None)

    sold = audit(options)
    if sold.verdict != "violation" or not any(map(marks_undone, sold.reading.skipped)):
        return sold
    # A seller who cancels more has fewer sales, however evenly its orders were routed.
    if isinstance(log, str | os.PathLike) and not Path(log).expanduser().is_file():
        raise InputError(f"{log} has cancelled orders, and cannot be read again with them: save it as a file")
    placed = audit(options.replace(keep_cancelled=True))
    return sold if placed.verdict == "violation" else replace(placed, advice=(AS_PLACED, *placed.advice))


def check_length(orders: Orders) -> None:
    """Refuse a log that is too short to audit."""
    if len(orders.units) < MIN_PERIODS:
        raise InputError(
            f"{orders.reading.source}: the log has {plural(len(orders.units), orders.calendar.name)}, and an "
            f"audit needs at least {MIN_PERIODS}. Use a longer log or shorter periods"
        )


def _audit_pooled(orders: Orders, settings: Audit, agreed: AgreedShares | None, top: bool) -> LogAudit:
    counts = orders.units
    reading = orders.reading
    shares = None
    if agreed:
        owed = agreed.of("") or {}
        counts, shares = with_shares(counts, owed, None if top else orders.left_out)
        starved = quoted_list(name for name in counts.columns if name not in orders.units)
        if starved:
            reading.notes.append(f"The log has no orders for {starved}, which --shares names.")
        audited = set(map(seller_key, counts.columns))
        known = audited.union(map(seller_key, orders.left_out))
        least = min(share for name, share in owed.items() if seller_key(name) in audited)
        cut = quoted_list(
            name for name, share in owed.items() if share > least and seller_key(name) not in known
        )
        if cut:
            reading.notes.append(f"--top leaves out {cut}, though owed more than a seller that it keeps.")
    if counts.shape[1] < 2:
        column = quoted(reading.columns["seller"]) if "seller" in reading.columns else "the table"
        raise InputError(
            f"{reading.source}: an audit needs two or more sellers, and {column} gives only "
            f"{quoted(counts.columns[0])}. Check --seller, --only and --exclude"
        )
    audit = LogAudit(counts, orders.calendar, settings, reading, shares)
    return replace(audit, advice=tuple(_advice(audit, orders.groupings)))


def _advice(audit: LogAudit, groupings: list[str]) -> Iterator[str]:
    if groupings and audit.verdict == "violation":
        yield (
            f"This verdict pools every {' and '.join(map(quoted, groupings[:3]))}. Sellers who serve "
            f"different ones differ even on a fair platform: --within {shlex.quote(groupings[0])} compares "
            "like with like."
        )
    units = audit.counts.sum().sort_values()
    tail = sum(units.clip(0).cumsum() < TAIL * units.sum())
    if audit.shares is None and tail >= max(len(units) / 2, 5):
        yield (
            f"The {tail:,} smallest of {len(units):,} sellers have under {TAIL:.0%} of the units together, "
            f"and widen every interval. --top {max(len(units) - tail, 2)} audits the others."
        )


def _audit_groups(orders: Orders, settings: Audit, agreed: AgreedShares | None, top: bool) -> GroupAudit:
    """Bonferroni's rule shares out the significance: half of it evenly, and half by the groups' units.

    A group's total says nothing of how it was split, so weighing by it is sound, and it spends the chance
    where a gap can be found.
    """
    counts = dict(orders.groups)
    shares = {}
    for name, table in orders.groups.items():
        if agreed and (own := agreed.of(name)):
            serving = "group" in agreed.reading.columns and own is not agreed.by_group.get("") and not top
            try:
                counts[name], shares[name] = with_shares(table, own, orders.left_out if serving else None)
            except InputError as error:
                raise InputError(f"in {quoted(name)}, {error}") from None
    equal = len(counts) - len(shares)
    if agreed and equal:
        orders.reading.notes.append(f"Asked for equal shares in the {equal:,} groups that --shares lacks.")
    units = {name: table.to_numpy().sum() for name, table in counts.items() if table.shape[1] > 1}
    shared = [name for name in units if units[name] > 0]
    if not shared:
        raise InputError(
            f"{orders.reading.source}: no value of {quoted(orders.reading.columns['group'])} has two or more "
            "sellers, so there is nobody to compare. Name a broader column with --within"
        )
    tested = [name for name in shared if counts[name].to_numpy().any(axis=1).sum() >= MIN_BUSY]
    total = sum(units[name] for name in tested)
    audits = {}
    for name in tested:
        part = settings.significance * (1 / len(tested) + units[name] / total) / 2
        own_settings = settings.model_copy(update={"significance": part})
        audits[name] = LogAudit(counts[name], orders.calendar, own_settings, orders.reading, shares.get(name))
    thin = [name for name in shared if name not in audits]
    return GroupAudit(counts, audits, thin, len(orders.units), orders.calendar.name, settings, orders.reading)
