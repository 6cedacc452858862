"""Audit a real order log with the environment's auditor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from alloc_env.audit import MIN_PERIODS, AuditReport, Verdict, audit_counts
from alloc_env.bound import BoundCheck, check_bound
from alloc_env.errors import InputError
from alloc_env.scenario import Audit
from experiments.logs.periods_needed import outlook
from experiments.logs.seller_stays import describe_stays
from experiments.phrases import plural, quoted
from experiments.reader.options import Limit, Period, Reading, ReadOptions
from experiments.reader.orders import read_orders
from experiments.reader.table import Source

MEASURES = ("share", "share_gap", "sigma", "sigma_gap")
DEFAULTS = Audit()


@dataclass(frozen=True)
class LogAudit:
    """The audit of an order log."""

    counts: pd.DataFrame  # units, with a row for each period and a column for each seller
    period: str  # such as "day"
    settings: Audit
    report: AuditReport
    bound: BoundCheck
    warnings: list[str]  # a line for each seller who joined late or left, and then advice
    reading: Reading

    @property
    def verdict(self) -> Verdict:
        return self.report.verdict

    @property
    def sellers(self) -> pd.DataFrame:
        """A row for each seller: `units`, and each of `MEASURES` with its `_low` and `_high`."""
        columns = {"units": self.counts.sum().to_numpy()}
        for measure in MEASURES:
            keys = (measure, f"{measure}_low", f"{measure}_high")
            columns |= dict(zip(keys, getattr(self.report, measure), strict=True))
        return pd.DataFrame(columns, index=pd.Index(self.counts.columns, name="name"))

    @property
    def more_periods(self) -> int | None:
        """How many more periods would decide an inconclusive audit, if the gaps stay as estimated."""
        if self.verdict != "inconclusive":
            return None
        return outlook(self.counts.to_numpy(), self.settings).as_estimated


def audit_log(
    log: Source,
    *,
    date: str | None = None,
    seller: str | None = None,
    quantity: str | None = None,
    period: Period | None = None,
    start: Limit | None = None,
    end: Limit | None = None,
    only: Sequence[str] = (),
    exclude: Sequence[str] = (),
    tolerance: float = DEFAULTS.tolerance,
    significance: float = DEFAULTS.significance,
    **reading: Any,
) -> LogAudit:
    """Audit a table with a row for each order, or for each seller and period, given as a DataFrame or path.

    `only` and `exclude` choose sellers by name. `reading` takes `count_rows`, `date_order`, `decimal`,
    `encoding` and `sheet`. Each keyword is the option of `alloc-env audit` with that name.
    """
    settings = Audit.from_dict({"tolerance": tolerance, "significance": significance}, "audit")
    given = {
        "date": date,
        "seller": seller,
        "quantity": quantity,
        "period": period,
        "start": start,
        "end": end,
    }
    options = ReadOptions.from_dict(given | reading, "audit_log")
    orders = read_orders(log, options, by_seller=True, only=_names(only), exclude=_names(exclude))
    counts, unit, source = orders.units, orders.calendar.name, orders.reading.source
    if counts.shape[1] < 2:
        raise InputError(
            f"{source}: an audit needs two or more sellers, and {quoted(orders.reading.columns['seller'])} "
            f"gives only {quoted(counts.columns[0])}. Check --seller, --only and --exclude"
        )
    if len(counts) < MIN_PERIODS:
        raise InputError(
            f"{source}: the log has {plural(len(counts), unit)}, and an audit needs at least {MIN_PERIODS}. "
            "Use a longer log or shorter periods"
        )
    table = counts.to_numpy()
    if table.sum() <= 0:
        raise InputError(
            f"{source}: the units sum to {table.sum():g}, so there are no shares. Check --quantity"
        )
    report, warnings = audit_counts(table, settings), describe_stays(counts, orders.calendar)
    return LogAudit(counts, unit, settings, report, check_bound([table]), warnings, orders.reading)


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else [str(name) for name in names]
