"""Audit each product or region among its own sellers, with one chance of a false finding for them all."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from alloc_env.audit.verdicts import Verdict, overall
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.errors import InputError
from experiments.logs.seller_audit import LogAudit
from experiments.logs.share_file import AgreedShares, with_shares
from experiments.logs.verdicts import certifiable_tolerance
from experiments.phrases import quoted
from experiments.reader.options import Reading
from experiments.reader.orders.by_period import Orders

MIN_BUSY = 20  # periods with orders; fewer could not show even the grossest gap among many groups

_ORDER = ("violation", "inconclusive", "neutral", "not audited")


@dataclass(frozen=True)
class GroupAudit:
    """The audit of an order log within groups."""

    counts: dict[str, pd.DataFrame]  # each group's units, by period and seller
    audits: dict[str, LogAudit]  # of the groups with two or more sellers and enough orders
    thin: list[str]  # the groups with two or more sellers and too few orders, which are inconclusive
    periods: int
    period: str
    settings: Audit
    reading: Reading
    advice: tuple[str, ...] = ()  # options that may suit this log better

    @property
    def verdict(self) -> Verdict:
        return overall(self._verdicts.values())

    @property
    def certifiable_tolerance(self) -> float | None:
        """The tolerance that would make an inconclusive audit neutral. None will, if a group is thin."""
        if self.verdict != "inconclusive" or self.thin:
            return None
        return certifiable_tolerance(*(audit.report for audit in self.audits.values()))

    @cached_property
    def _verdicts(self) -> dict[str, Verdict]:
        thin: dict[str, Verdict] = dict.fromkeys(self.thin, "inconclusive")
        return thin | {name: audit.verdict for name, audit in self.audits.items()}

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each group: `verdict`, `sellers`, `periods` and `units`. Violations come first."""
        verdicts = self._verdicts
        rows = [
            (name, verdicts.get(name, "not audited"), table.shape[1], len(table), table.to_numpy().sum())
            for name, table in self.counts.items()
        ]
        rows.sort(key=lambda row: (_ORDER.index(row[1]), -row[-1]))
        return pd.DataFrame(rows, columns=["name", "verdict", "sellers", "periods", "units"]).set_index(
            "name"
        )

    @property
    def sellers(self) -> pd.DataFrame:
        """The sellers' tables of all audited groups, indexed by `group` and `name`."""
        if not self.audits:
            return pd.DataFrame(index=pd.MultiIndex.from_arrays([[], []], names=["group", "name"]))
        return pd.concat({name: audit.sellers for name, audit in self.audits.items()}, names=["group"])


def audit_groups(orders: Orders, settings: Audit, agreed: AgreedShares | None, top: bool) -> GroupAudit:
    """Bonferroni's rule shares out the significance: half of it evenly, and half by the groups' units.

    A group's total says nothing of how it was split, so weighing by it is sound, and it spends the chance
    where a gap can be found.
    """
    counts, shares = dict(orders.groups), dict[str, "pd.Series[float]"]()
    for name, table in orders.groups.items():
        if agreed and (own := agreed.of(name)):
            serving = "group" in agreed.reading.columns and own is not agreed.by_group.get("") and not top
            try:
                counts[name], shares[name] = with_shares(table, own, orders.left_out if serving else None)
            except InputError as error:
                raise InputError(f"in {quoted(name)}, {error}") from None
    if agreed and (equal := len(counts) - len(shares)):
        orders.reading.notes.append(f"Asked for equal shares in the {equal:,} groups that --shares lacks.")
    units = {name: table.to_numpy().sum() for name, table in counts.items() if table.shape[1] > 1}
    units = {name: total for name, total in units.items() if total > 0}
    if not units:
        raise InputError(
            f"{orders.reading.source}: no value of {quoted(orders.reading.columns['group'])} has two or more "
            "sellers, so there is nobody to compare. Name a broader column with --within"
        )
    thin = [name for name in units if counts[name].to_numpy().any(axis=1).sum() < MIN_BUSY]
    for name in thin:
        del units[name]
    total = sum(units.values())
    parts = {name: settings.significance * (1 / len(units) + own / total) / 2 for name, own in units.items()}
    audits = {
        name: LogAudit(
            counts[name],
            orders.calendar,
            settings.model_copy(update={"significance": float(part)}),
            orders.reading,
            shares.get(name),
        )
        for name, part in parts.items()
    }
    return GroupAudit(counts, audits, thin, len(orders.units), orders.calendar.name, settings, orders.reading)
