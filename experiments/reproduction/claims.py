"""A printed value, and the rule for whether theory and simulation bear it out."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from alloc_env.support.arrays import Floats

MISS_RATE = 1e-5  # of one interval, so that up to 100 of them hold together 99.9 % of the time
ROUNDING = 1e-9


class Estimate(NamedTuple):
    """A simulated mean, and the half-width of its interval."""

    mean: float
    margin: float

    @classmethod
    def of(cls, values: Floats) -> "Estimate":
        """Student's interval, from one value for each independent episode."""
        error = values.std(ddof=1) / np.sqrt(values.size)
        return cls(float(values.mean()), float(stdtrit(values.size - 1, 1 - MISS_RATE / 2) * error))

    def root(self) -> "Estimate":
        """The estimate of the square root, with the wider side of its interval."""
        root = self.mean**0.5
        return Estimate(root, root - max(self.mean - self.margin, 0) ** 0.5)

    def covers(self, value: float) -> bool:
        return abs(self.mean - value) <= self.margin + ROUNDING * max(abs(value), 1)


class Misprint(NamedTuple):
    """Why a printed value is wrong. `slip` is what repeating the error computes."""

    note: str
    slip: float


@dataclass(frozen=True)
class Claim:
    section: str
    quantity: str
    printed: str  # with the paper's digits, which set the tolerance
    computed: float
    simulated: Estimate | None = None
    misprint: Misprint | None = None
    units: float = 0.5  # the tolerance, in units of the last printed digit

    @property
    def decimals(self) -> int:
        return len(self.printed.partition(".")[2])

    @property
    def status(self) -> Literal["ok", "misprint", "mismatch"]:
        """A known misprint excuses a difference only if repeating its error gives the printed value."""
        if self.simulated is not None and not self.simulated.covers(self.computed):
            return "mismatch"
        if self._prints_as(self.computed):
            return "ok"
        return "misprint" if self.misprint and self._prints_as(self.misprint.slip) else "mismatch"

    def _prints_as(self, value: float) -> bool:
        return bool(abs(value - float(self.printed)) <= self.units * 10.0**-self.decimals + ROUNDING)

    def as_dict(self) -> dict[str, Any]:
        simulated = self.simulated
        return {
            "section": self.section,
            "quantity": self.quantity,
            "printed": float(self.printed),
            "computed": float(self.computed),
            "simulated": simulated and simulated.mean,
            "simulated_ci": simulated
            and [simulated.mean - simulated.margin, simulated.mean + simulated.margin],
            "status": self.status,
            "note": self.misprint and self.misprint.note,
        }
