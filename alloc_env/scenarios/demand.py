"""The `[demand]` table of a scenario file."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from alloc_env.scenarios.limits import MAX_DEMAND, MAX_LAG, MAX_PERIODS, Coefficients, Fraction, Periods
from alloc_env.scenarios.user_code import CodeField
from alloc_env.support.arrays import Floats
from alloc_env.support.settings import Real, Settings

Distribution = Literal["poisson", "negative-binomial", "empirical", "intermittent"]
Curve = Annotated[tuple[Annotated[Real, Field(ge=0, le=1e6)], ...], Field(min_length=2, max_length=MAX_LAG)]
Values = Annotated[
    tuple[Annotated[Real, Field(ge=-MAX_DEMAND, le=MAX_DEMAND)], ...],
    Field(min_length=1, max_length=10_000),
]


def roots_lie_outside_circle(tail: Sequence[float]) -> bool:
    """The Schur-Cohn test on 1 + tail[0]·z + tail[1]·z² + …, which finds unit roots without rounding them."""
    rest = np.array(tail, dtype=float)
    while rest.size:
        reflection = rest[-1]
        if abs(reflection) >= 1 - 1e-9:
            return False
        rest = (rest[:-1] - reflection * rest[-2::-1]) / (1 - reflection**2)
    return True


class Replay(Settings):
    """The `[demand.replay]` table: demand drawn from a history by a circular block bootstrap.

    Attributes:
        history: The orders of each period.
        block: The consecutive periods that are drawn together.
        train_fraction: Training draws from this first part of the history, and evaluation from the rest.
        part: Which of the two an environment that is made from the scenario draws from.
    """

    history: Annotated[
        tuple[Annotated[Real, Field(ge=0, le=MAX_DEMAND)], ...], Field(max_length=MAX_PERIODS, repr=False)
    ]
    block: Periods = 28
    train_fraction: Fraction = 0.7
    part: Literal["train", "test"] = "train"

    @model_validator(mode="after")
    def _both_parts_are_usable(self) -> Self:
        for name, part in (("train", self.history[: self.split]), ("test", self.history[self.split :])):
            if len(part) < max(self.block, 2):
                raise ValueError(
                    f"the {name} part of the history has {len(part)} periods, fewer than a block of "
                    f"{self.block}: shorten `block` or move `train_fraction`"
                )
            if min(part) == max(part):
                raise ValueError(f"the {name} part of the history is constant, so there is nothing to route")
        return self

    @property
    def split(self) -> int:
        """The number of periods in the training part."""
        return round(self.train_fraction * len(self.history))


class Shifts(Settings):
    """A level that is drawn anew at random times, from a normal distribution around zero."""

    every: Periods  # The periods between two draws, on average.
    size: Annotated[Real, Field(gt=0, le=1)]  # Its deviation, as a fraction of the mean demand.


class Demand(Settings):
    """The `[demand]` table. By default it is Gaussian ARMA demand, rounded and floored at zero.

    D_t = mean + x_t, where x_t = Σ ar_k·x_{t−k} + sigma·(ε_t + Σ ma_k·ε_{t−k}). Whatever orders come from,
    these four keys describe them, and sellers' first beliefs, σ_LB and the baselines follow the keys.

    Attributes:
        mean: μ, the orders in a period at an episode's start, from 10⁻⁶ to 10⁹.
        sigma: ψ(0), the error of the best linear forecast. It is the orders' deviation only without `ar` and
            `ma`.
        ar: Stationary autoregressive coefficients, up to 400, with the signs of statsmodels.
        ma: Invertible moving-average coefficients, likewise.
        replay: A history to draw orders from.
        season: A factor on the mean for each period of a cycle. They average 1. Sellers learn their own
            pattern, and the auditor takes it out.
        shifts: A level that is drawn anew at random times, and added to the mean.
        trend: What each period adds to the mean.
        distribution: Makes orders counts, with the autocorrelations of `ar` and `ma`. The variance of
            "poisson" is its mean. That of "negative-binomial" is what the keys imply, and at least its mean.
            "empirical" is one of `values`, scaled to the period's mean. "intermittent" is nothing or one of
            `values`, where the mean sets the chance. Set `sigma` to match; a `DemandWarning` gives the value.
        curve: For counts, factors on the mean that start with 1. They are evenly spaced over the episode and
            joined by straight lines. Noise grows with the level.
        values: Up to 10,000 equally likely orders of a period. A fraction is the chance of one order more.
        peak: The most orders in a sample of a user's process.
        draw: The record of a user's process, which `demand=` writes. The other keys then only describe it.
    """

    mean: Annotated[Real, Field(ge=1e-6, le=MAX_DEMAND)]
    sigma: Annotated[Real, Field(ge=1e-6, le=MAX_DEMAND)]
    ar: Coefficients = ()
    ma: Coefficients = ()
    replay: Replay | None = None
    season: Annotated[tuple[Annotated[Real, Field(ge=0)], ...], Field(max_length=MAX_LAG)] | None = None
    shifts: Shifts | None = None
    trend: Annotated[Real, Field(ge=-MAX_DEMAND, le=MAX_DEMAND)] | None = None
    distribution: Distribution | None = None
    curve: Curve | None = None
    values: Annotated[Values | None, Field(repr=False)] = None
    peak: Annotated[Real, Field(gt=0, le=MAX_DEMAND)] | None = None
    draw: CodeField | None = None

    @property
    def cycle(self) -> int:
        """The periods in a season, or 1."""
        return len(self.season) if self.season else 1

    @property
    def drifts(self) -> bool:
        return bool(self.shifts or self.trend or self.curve)

    @property
    def shift_size(self) -> float:
        """The deviation of the level's shifts, in orders."""
        return self.shifts.size * self.mean if self.shifts else 0.0

    @property
    def has_path(self) -> bool:
        """Whether Python draws each episode's demand whole, and not the core period by period."""
        return self.draw is not None or self.distribution is not None

    @property
    def beyond_theory(self) -> list[str]:
        """Why this is not the paper's stationary Gaussian process."""
        reasons = {
            "demand is not stationary": self.season or self.drifts,
            "demand is counts, and not Gaussian": self.distribution,
            "demand is a user's own": self.draw,
        }
        return [reason for reason, applies in reasons.items() if applies]

    @property
    def factors(self) -> Floats:
        """The season's factors, which average exactly 1. Without a season there is one."""
        factors = np.array(self.season or [1.0])
        return np.asarray(factors / factors.mean())

    @property
    def pattern(self) -> Floats:
        """The orders that each period of the season adds to the mean. They sum to zero."""
        return self.mean * (self.factors - 1)

    @property
    def replayed(self) -> Floats:
        """What a replay draws from. With a season that is whole cycles, counted from the history's start."""
        if self.replay is None:
            return np.zeros(0)
        train, test = np.split(np.array(self.replay.history), [self.replay.split])
        periods = train if self.replay.part == "train" else test[-len(train) % self.cycle :]
        return periods[: len(periods) // self.cycle * self.cycle]

    @field_validator("season")
    @classmethod
    def _averages_one(cls, season: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if season and abs(np.mean(season) - 1) > 0.01:
            raise ValueError(f"the factors should average 1, and average {np.mean(season):.4g}")
        return season if season and len(season) > 1 else None

    @model_validator(mode="after")
    def _replay_holds_a_season(self) -> Self:
        replay = self.replay
        if replay and min(replay.split, len(replay.history) - replay.split) < 2 * self.cycle:
            raise ValueError(f"each part of a replayed history needs two seasons of {self.cycle} periods")
        return self

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        sources = [key for key in ("distribution", "replay", "draw") if getattr(self, key)]
        if len(sources) > 1:
            raise ValueError(f"`{sources[0]}` and `{sources[1]}` both say where orders come from: keep one")
        if self.distribution in ("empirical", "intermittent"):
            if not self.values or min(self.values) < 0 or max(self.values) == 0:
                raise ValueError(f'"{self.distribution}" needs `values`: none negative, and not all zero')
        elif self.values and not self.draw:
            raise ValueError('`values` are played only with distribution "empirical" or "intermittent"')
        if self.curve and not (self.has_path and self.curve[0] == 1):
            raise ValueError(
                "`curve` needs a `distribution`, and starts with 1, as an episode starts at `mean`"
            )
        if self.peak and not self.draw:
            raise ValueError("`peak` describes a user's own process, and there is no `draw`")
        return self

    @field_validator("ar")
    @classmethod
    def _stationary(cls, ar: tuple[float, ...]) -> tuple[float, ...]:
        if not roots_lie_outside_circle([-value for value in ar]):
            raise ValueError(
                f"demand is not stationary with ar = {list(ar)}: every root of 1 − ar₁z − ar₂z² − … "
                "must lie outside the unit circle"
            )
        return ar

    @field_validator("ma")
    @classmethod
    def _invertible(cls, ma: tuple[float, ...]) -> tuple[float, ...]:
        if not roots_lie_outside_circle(ma):
            raise ValueError(
                f"demand is not invertible with ma = {list(ma)}: every root of 1 + ma₁z + ma₂z² + … "
                "must lie outside the unit circle"
            )
        return ma
