"""The audit of one set of sellers: a whole log's, or one group's."""

import shlex
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from alloc_env.audit.bound import BoundCheck, check_bound
from alloc_env.audit.verdicts import MIN_PERIODS, AuditReport, Verdict
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.arrays import Floats
from experiments.logs.evidence import Outlook, audit_by_period, certifiable_tolerance, outlook
from experiments.phrases import listed, quoted
from experiments.reader.options import Reading
from experiments.reader.values.periods import Calendar, Days

MEASURES = ("share", "share_gap", "sigma", "sigma_gap")
SIGNIFICANCE = 0.001
BUSY = 20  # periods with orders for the median seller, beside which a single one is no chance


@dataclass(frozen=True)
class LogAudit:
    """The audit of an order log."""

    counts: pd.DataFrame  # units, with a row for each period and a column for each seller
    calendar: Calendar
    settings: Audit
    reading: Reading
    shares: "pd.Series[float] | None" = None  # agreed ones; None if they are equal
    advice: tuple[str, ...] = ()  # options that may suit this log better

    @property
    def period(self) -> str:
        """Such as "day"."""
        return self.calendar.name

    @cached_property
    def report(self) -> AuditReport:
        return audit_by_period(self.counts.to_numpy(), self.settings, self._shares)

    @property
    def _shares(self) -> Floats | None:
        return None if self.shares is None else np.asarray(self.shares, np.float64)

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
        """A row for each seller, with its `figures`."""
        return pd.DataFrame(self.figures, index=pd.Index(self.counts.columns, name="name"))

    @property
    def figures(self) -> dict[str, Floats]:
        """The sellers' `units`, each measure and gap with its `_low` and `_high`, and any `agreed` shares."""
        columns = {"units": self.counts.to_numpy().sum(axis=0)}
        report = self.report
        measures = {name: getattr(report, name) for name in MEASURES}
        measures |= {f"{test}_gap": gap for test, gap in report.stricter_gaps.items()}
        for name, (estimate, low, high) in measures.items():
            columns |= {name: estimate, f"{name}_low": low, f"{name}_high": high}
        if self._shares is not None:
            columns["agreed"] = self._shares
        return columns

    @cached_property
    def outlook(self) -> Outlook:
        """The largest of many gaps cannot be projected, so the stricter tests have none."""
        if self.settings.stricter_tests:
            return Outlook(None, None)
        return outlook(self.counts.to_numpy(), self.settings, self._shares)

    @property
    def more_periods(self) -> int | None:
        """How many more periods would decide an inconclusive audit, if the gaps stay as estimated."""
        return self.outlook.as_estimated if self.verdict == "inconclusive" else None


class Stay(NamedTuple):
    """The positions of a seller's first and last period, where they are not the log's own by chance."""

    joined: int | None
    left: int | None


def find_stays(units: pd.DataFrame) -> dict[str, Stay]:
    """The sellers with a silence at either end that their own pace of orders does not explain."""
    active = units.to_numpy() != 0
    trading = np.flatnonzero(active.any(axis=1))  # a closed day is nobody's silence
    busy = np.median(active.sum(axis=0)) >= BUSY
    stays = {}
    for name, column in zip(units.columns, active[trading].T, strict=True):
        own = np.flatnonzero(column)
        if len(own) < 2:
            if len(own) and busy:
                stays[str(name)] = Stay(*[int(trading[own[0]])] * 2)
            continue
        quiet = 1 - (len(own) - 1) / (own[-1] - own[0] + 1)  # the chance of a period without orders
        usual = max(np.log(SIGNIFICANCE / units.shape[1]) / np.log(quiet), np.diff(own).max())
        joined = int(trading[own[0]]) if own[0] > usual else None
        left = int(trading[own[-1]]) if len(trading) - 1 - own[-1] > usual else None
        if joined is not None or left is not None:
            stays[str(name)] = Stay(joined, left)
    return stays


def describe_stays(units: pd.DataFrame, calendar: Calendar) -> list[str]:
    """Who joined or left, and the options that compare like with like."""
    stays = find_stays(units)
    if not stays:
        return []
    labels: Days = units.index.to_numpy() if calendar.unit == "period" else units.index.to_numpy("M8[D]")
    when = {"day": "on", "period": "in period"}.get(calendar.unit, f"in the {calendar.name} of")
    lines = []
    for name, (joined, left) in stays.items():
        events = [f"joined late, with a first order {when} {labels[joined]}"] if joined is not None else []
        events += [f"left early, with a last order {when} {labels[left]}"] if left is not None else []
        if joined is not None and joined == left:
            events = [f"has orders only {when} {labels[joined]}, and may be a misspelt name"]
        lines.append(f"{quoted(name)} {' and '.join(events)}.")
    first = max(stay.joined or 0 for stay in stays.values())
    last = min(len(units) - 1 if stay.left is None else stay.left for stay in stays.values())
    offers = []
    if last - first + 1 >= MIN_PERIODS:
        limits = [f"--start {labels[first]}"] if first else []
        limits += [f"--end {labels[last + 1] - 1}"] if last < len(units) - 1 else []
        offers.append(f"audit the time when all were present with {' '.join(limits)}")
    if units.shape[1] - len(stays) >= 2:
        flags = listed((f"--exclude {shlex.quote(name)}" for name in stays), 8)
        offers.append(f"leave them out with {flags.replace(', --exclude', ' --exclude')}")
    advice = f" You can {', or '.join(offers)}" if offers else ""
    return [*lines, f"Time away counts as no orders, which widens the gaps.{advice}"]
