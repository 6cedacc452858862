"""The audit of one set of sellers: a whole log's, or one group's."""

import shlex
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from alloc_env.audit.bound import BoundCheck, check_bound
from alloc_env.audit.verdicts import MIN_PERIODS, AuditReport, Verdict
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.arrays import Floats
from experiments.logs.evidence import Outlook, audit_by_period, certifiable_tolerance, outlook
from experiments.phrases import listed, quoted
from experiments.reader.options import Reading
from experiments.reader.periods import Calendar, Days

MEASURES = ("share", "share_gap", "sigma", "sigma_gap")
SIGNIFICANCE = 0.001
BUSY = 20  # periods with orders for the median seller, beside which a single one is no chance


@dataclass(frozen=True)
class LogAudit:
    """The audit of an order log."""

    counts: pd.DataFrame  # units, with a row for each period and a column for each seller
    calendar: Calendar  # the dates of the periods
    settings: Audit  # the tolerance, the significance and any stricter tests
    reading: Reading  # what was read from the table, and what was left out
    shares: Floats | None = None  # agreed ones; None if they are equal
    advice: tuple[str, ...] = ()  # options that may suit this log better

    @property
    def period(self) -> str:
        """Such as "day"."""
        return self.calendar.name

    @cached_property
    def report(self) -> AuditReport:
        return audit_by_period(self.counts.to_numpy(), self.settings, self.shares)

    @property
    def owed(self) -> Floats:
        """Each seller's fair share: the agreed one, or an equal one."""
        n_sellers = self.counts.shape[1]
        return np.full(n_sellers, 1 / n_sellers) if self.shares is None else self.shares

    @property
    def verdict(self) -> Verdict:
        return self.report.verdict

    @property
    def failed(self) -> tuple[str, ...]:
        """The tests that find a violation."""
        return self.report.failed

    @property
    def certifiable_tolerance(self) -> float | None:
        """The tolerance that would make an inconclusive audit neutral."""
        return certifiable_tolerance(self.report) if self.verdict == "inconclusive" else None

    @cached_property
    def bound(self) -> BoundCheck:
        return check_bound([self.counts.to_numpy()])

    @cached_property
    def warnings(self) -> list[str]:
        """A line for each seller who joined late or left, and then what to do."""
        return describe_stays(self.counts, self.calendar)

    @property
    def sellers(self) -> pd.DataFrame:
        """Each seller's `units`, each measure and gap with its `_low` and `_high`, and any `agreed` share."""
        columns = {"units": self.counts.to_numpy().sum(axis=0)}
        measures = {name: getattr(self.report, name) for name in MEASURES}
        measures |= {f"{test}_gap": gap for test, gap in self.report.stricter_gaps.items()}
        for name, (estimate, low, high) in measures.items():
            columns |= {name: estimate, f"{name}_low": low, f"{name}_high": high}
        if self.shares is not None:
            columns["agreed"] = self.shares
        return pd.DataFrame(columns, self.counts.columns.rename("name"))

    @cached_property
    def outlook(self) -> Outlook:
        """The largest of many gaps cannot be projected, so the stricter tests have none."""
        if self.settings.stricter_tests:
            return Outlook(None, None)
        return outlook(self.counts.to_numpy(), self.settings, self.owed)

    @property
    def more_periods(self) -> int | None:
        """How many more periods would decide an inconclusive audit, if the gaps stay as estimated."""
        return self.outlook.as_estimated if self.verdict == "inconclusive" else None


def find_stays(units: pd.DataFrame) -> dict[str, tuple[int, int]]:
    """The positions of the first and the last period of each seller who was not there throughout.

    A silence at either end counts only if the seller's own pace of orders does not explain it.
    """
    active = units.to_numpy() != 0
    trading = np.flatnonzero(active.any(axis=1))  # a closed day is nobody's silence
    busy = np.median(active.sum(axis=0)) >= BUSY
    end = len(units) - 1
    stays = {}
    for name, column in zip(units.columns, active[trading].T, strict=True):
        own = np.flatnonzero(column)
        if len(own) > 1:
            quiet = 1 - (len(own) - 1) / (np.ptp(own) + 1)  # the chance of a period without orders
            usual = max(np.log(SIGNIFICANCE / units.shape[1]) / np.log(quiet), np.diff(own).max())
            joined = trading[own[0]] if own[0] > usual else 0
            left = trading[own[-1]] if len(trading) - 1 - own[-1] > usual else end
            stays[name] = joined, left
        elif len(own) and busy:
            stays[name] = trading[own[0]], trading[own[0]]
    return {name: stay for name, stay in stays.items() if stay != (0, end)}


def describe_stays(units: pd.DataFrame, calendar: Calendar) -> list[str]:
    """Who joined or left, and the options that compare like with like."""
    stays = find_stays(units)
    if not stays:
        return []
    labels: Days = units.index.to_numpy(None if calendar.unit == "period" else "M8[D]")
    end = len(units) - 1
    when = {"day": "on", "period": "in period"}.get(calendar.unit, f"in the {calendar.name} of")
    lines = []
    for name, (joined, left) in stays.items():
        events = [f"joined late, with a first order {when} {labels[joined]}"] if joined else []
        events += [f"left early, with a last order {when} {labels[left]}"] if left < end else []
        if joined == left:
            events = [f"has orders only {when} {labels[joined]}, and may be a misspelt name"]
        lines.append(f"{quoted(name)} {' and '.join(events)}.")
    first = max(joined for joined, _ in stays.values())
    last = min(left for _, left in stays.values())
    advice = "Time away counts as no orders, which widens the gaps."
    if last - first + 1 >= MIN_PERIODS:
        limits = f" --start {labels[first]}" if first else ""
        limits += f" --end {labels[last + 1] - 1}" if last < end else ""
        advice += f" With{limits} the audit covers the time when all were present."
    if units.shape[1] - len(stays) >= 2:
        flags = listed((f"--exclude {shlex.quote(name)}" for name in stays), 8)
        advice += f" With {flags.replace(', --exclude', ' --exclude')} the audit leaves these sellers out."
    return [*lines, advice]
