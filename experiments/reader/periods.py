"""The calendar of a table: which days make a period, and what each period is called."""

import datetime
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from alloc_env.support.errors import InputError
from experiments.reader.options import Period

Days = NDArray[np.int64]  # since 1970-01-01, a Thursday
Unit = Period | Literal["period"]

_MONDAY = 4
_MOST_IN_A_MONTH = 8  # different days, of which a month's last may be four
_NOMINAL_DAYS = {"period": 1, "day": 1, "week": 7, "month": 30}


def _months(days: Days) -> Days:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def keep_to_the_month(days: Days) -> bool:
    """Whether the distinct `days` are the same few of every month, such as the 1st, 8th, 15th and 22nd."""
    return pd.DatetimeIndex(days.astype("datetime64[D]")).day.nunique() <= min(
        _MOST_IN_A_MONTH, len(days) / 3
    )


@dataclass(frozen=True)
class Calendar:
    """Periods of `step` units. Period 0 starts at `origin`, which counts months for months and else days."""

    unit: Unit
    step: int = 1
    origin: int = 0
    slack: int = 0  # days by which a period's row may come early, as before a holiday

    @classmethod
    def of(cls, days: Days, numbered: bool = False) -> Self:
        """The calendar that the distinct, sorted `days` follow."""
        gaps = np.diff(days)
        if numbered or len(gaps) < 2:
            return cls("period" if numbered else "day")
        months = _months(days)
        if gaps.min() >= 25 and np.diff(months).min() >= 1 and (gaps % 7).any():
            return cls("month", int(np.gcd.reduce(np.diff(months))), int(months[0]))
        if not (gaps % 7).any():
            return cls("week", int(np.gcd.reduce(gaps)) // 7, int(days[0]))
        if gaps.min() >= 4 and np.mean(gaps % 7 == 0) >= 0.75 and not keep_to_the_month(days):
            return cls("week", origin=int(np.bincount(days % 7).argmax()), slack=3)
        return cls("day")

    @classmethod
    def fill(cls, days: "pd.Series[float]") -> float:
        """The fraction of the periods from the first of `days` to the last that hold one."""
        distinct = np.unique(days.dropna()).astype(np.int64)
        return len(distinct) / float(np.ptp(cls.of(distinct).index(distinct)) + 1)

    def coarsened(self, period: Period | None) -> Self:
        """The calendar that `--period` asks for. Weeks made of days start on Monday."""
        if period is None or (period, 1) == (self.unit, self.step):
            return self
        if self.unit == "period":
            raise InputError(f"the periods are numbered, not dated, so --period {period} does not apply")
        if _NOMINAL_DAYS[period] < self.length:
            raise InputError(f"the dates are one {self.name} apart, which --period {period} cannot divide")
        return type(self)(period, origin=_MONDAY if period == "week" else 0)

    @property
    def name(self) -> str:
        return self.unit if self.step == 1 else f"{self.step}-{self.unit} period"

    @property
    def length(self) -> int:
        """In days, and roughly so for months."""
        return self.step * _NOMINAL_DAYS[self.unit]

    def index(self, days: Days) -> Days:
        """The period of each day."""
        if self.unit == "month":
            return (_months(days) - self.origin) // self.step
        return (days - self.origin + self.slack) // self.length

    def first_day(self, index: Days) -> Days:
        if self.unit == "month":
            months = (self.origin + index * self.step).astype("datetime64[M]")
            return months.astype("datetime64[D]").astype(np.int64)
        return self.origin + index * self.length

    def labels(self, index: Days) -> NDArray[Any]:
        """Each period's number, or its first day."""
        days = self.first_day(index)
        return days if self.unit == "period" else days.astype("datetime64[D]")


def label_text(label: object) -> str:
    """A period's label as `--start` and `--end` take it."""
    return label.date().isoformat() if isinstance(label, datetime.datetime) else str(label)
