"""Routers that break the rules, to show that the audit and the σ_LB check can fail."""

from functools import cached_property
from typing import Unpack

import numpy as np

from alloc_env.audit.long_lags import forecast_errors
from alloc_env.observation import Observation
from alloc_env.scenarios import ScenarioLike
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError
from baselines.base import Options
from baselines.feedback import Feedback
from baselines.linear import OffsetTracking, Uniform
from baselines.randomized import Lottery


def _paired(swings: Floats, n_sellers: int) -> Floats:
    """The swings, their opposites, and none for an odd seller."""
    return np.hstack([swings, -swings, np.zeros((len(swings), n_sellers % 2))])


class Starving(Uniform):
    """The last seller gets nothing, and the others an even split."""

    def offsets(self, view: Observation) -> Floats:
        offsets = np.zeros(view.count.shape)
        if self.task.signed:
            offsets[:, -1] = -self.mean_demand / (self.n_sellers - 1)
        else:
            reach = self.task.peak_demand if self.task.per_order else self.task.max_offset
            offsets[:, :-1] = reach
            offsets[:, -1] = -reach
        return offsets


class RiggedLottery(Lottery):
    """A lottery in every period, which the last seller wins half as often as is fair."""

    def __init__(self, scenario: ScenarioLike = "paper", **options: Unpack[Options]) -> None:
        super().__init__(scenario, **options)
        self.odds[-1] /= 2
        self.odds[:-1] += self.odds[-1] / (self.n_sellers - 1)


class UnequalSigma(OffsetTracking):
    """Offset tracking with equal shares, in which the last two sellers get 1.5 times the others' σ."""

    def __init__(
        self, scenario: ScenarioLike = "paper", sigma: float | None = None, **options: Unpack[Options]
    ) -> None:
        super().__init__(scenario, sigma, **options)
        if self.n_sellers in (2, 3):
            raise InputError(f"unequal σ for two sellers needs at least 4 sellers, got {self.n_sellers}")
        self.filters[-2:, 1:] *= 1.5


class UnderFloor(Uniform):
    """Where the audit demands a least share, the last seller gets four fifths of it."""

    def offsets(self, view: Observation) -> Floats:
        lack = (1 - 0.8 * (self.task.scenario.audit.least_share or 1.0)) * self.mean_demand / self.n_sellers
        return np.tile(
            np.r_[np.full(self.n_sellers - 1, lack / (self.n_sellers - 1)), -lack], (len(view.lead), 1)
        )


class BehindTheSeason(Feedback):
    """Half the sellers get a σ of `sigma`. The others get swings as wide that repeat with the season."""

    def offsets(self, view: Observation) -> Floats:
        cycle = self.task.scenario.demand.cycle
        offsets = super().offsets(view)
        weekly = np.where(view.period[:, None] % cycle == 0, cycle - 1.0, -1.0) / np.sqrt(max(cycle - 1, 1))
        half = self.n_sellers // 2
        offsets[:, :half] = self.sigma * weekly * (-1.0) ** np.arange(half)
        return offsets


class Bursting(Uniform):
    """The first seller gets about 40 % more in every period, and nearly all orders in ten of them."""

    def offsets(self, view: Observation) -> Floats:
        even = self.mean_demand / self.n_sellers
        lead = np.where(view.period // 10 == 15, self.task.max_offset, 0.4 * even)
        return np.outer(lead, np.r_[1.0, np.full(self.n_sellers - 1, -1 / (self.n_sellers - 1))])


class LongCycle(Feedback):
    """Two sellers' swings repeat every `cycle` periods, and the others' are random.

    A forecast from the last twelve periods finds them all equally hard.
    """

    cycle = 28

    @cached_property
    def rota(self) -> Floats:
        chirp = np.cos(np.pi * np.arange(self.cycle) ** 2 / self.cycle + np.pi / 8)  # its spectrum is flat
        rota = (chirp - chirp.mean())[:, None]
        return np.asarray(rota / forecast_errors(np.tile(rota, (20, 1))).std())

    def offsets(self, view: Observation) -> Floats:
        pair = self.rota[view.period.astype(int) % self.cycle] * [1, -1]
        signs = np.sign(self.draws(view, self.n_sellers // 2 - 1) - 0.5)
        return self.sigma * np.hstack([pair, _paired(signs, self.n_sellers)])


class UnequalShapes(Feedback):
    """Equal means, σ and autocovariances. Half of the sellers get rare rises, and the others rare dips."""

    def offsets(self, view: Observation) -> Floats:
        rises = np.where(self.draws(view, self.n_sellers // 2) < 0.25, 0.75, -0.25)
        return np.asarray(self.sigma * _paired(rises, self.n_sellers) / np.sqrt(0.25 * 0.75))


class Peeking(Uniform):
    """T_n = 1 ± (1/z + z)/2, which needs next period's demand and so gets under σ_LB.

    `demand` is [copies, periods]: what an earlier run on the same seeds met.
    """

    def __init__(self, scenario: ScenarioLike, demand: Floats, **options: Unpack[Options]) -> None:
        super().__init__(scenario, **options)
        self.surprises = np.pad(demand - self.mean_demand, ((0, 0), (1, 2)))

    def offsets(self, view: Observation) -> Floats:
        copies = np.arange(len(view.period))
        period = view.period.astype(int)
        around = (self.surprises[copies, period] + self.surprises[copies, period + 2]) / 2
        return np.outer(around, (-1.0) ** np.arange(self.n_sellers)) / self.n_sellers
