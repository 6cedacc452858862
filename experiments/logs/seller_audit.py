"""The audit of one set of sellers: a whole log's, or one group's."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from alloc_env.audit.bound import BoundCheck, check_bound
from alloc_env.audit.verdicts import AuditReport, Verdict
from alloc_env.scenarios.scenario import Audit
from alloc_env.support.arrays import Floats
from experiments.logs.periods_needed import Outlook, outlook
from experiments.logs.seller_stays import describe_stays
from experiments.logs.thin_evidence import audit_by_period
from experiments.logs.verdicts import certifiable_tolerance
from experiments.reader.options import Reading
from experiments.reader.values.periods import Calendar

MEASURES = ("share", "share_gap", "sigma", "sigma_gap")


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
        return None if self.shares is None else self.shares.to_numpy(float)

    @property
    def verdict(self) -> Verdict:
        return self.report.verdict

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
        """The sellers' `units`, each of `MEASURES` with its `_low` and `_high`, and any `agreed` shares."""
        columns = {"units": self.counts.to_numpy().sum(axis=0)}
        for measure in MEASURES:
            keys = (measure, f"{measure}_low", f"{measure}_high")
            columns |= dict(zip(keys, getattr(self.report, measure), strict=True))
        if self._shares is not None:
            columns["agreed"] = self._shares
        return columns

    @cached_property
    def outlook(self) -> Outlook:
        return outlook(self.counts.to_numpy(), self.settings, self._shares)

    @property
    def more_periods(self) -> int | None:
        """How many more periods would decide an inconclusive audit, if the gaps stay as estimated."""
        return self.outlook.as_estimated if self.verdict == "inconclusive" else None
