"""Routers that make orders hard to forecast by drawing lots."""

from typing import Unpack

import numpy as np
from scipy.optimize import brentq

from alloc_env import theory
from alloc_env.observation import Observation
from alloc_env.router import LotRouter, OffsetRouter
from alloc_env.scenarios import ScenarioLike
from alloc_env.support.arrays import Floats
from alloc_env.support.errors import InputError, whole_number
from baselines.base import Baseline, Options, number


class Random(Baseline):
    """Each order goes to a seller drawn at random.

    By period, Gaussian offsets have the same variance.
    """

    def preferences(self, view: Observation) -> Floats:
        return self.rng.random(view.count.shape)

    def offsets(self, view: Observation) -> Floats:
        return self.rng.normal(0.0, np.sqrt(self.mean_demand / self.n_sellers), view.count.shape)


class Lottery(Baseline, OffsetRouter):
    """In a fraction of periods one seller, drawn at random, gets every order. The rest are split evenly.

    With signed allocation the winner gets the mean demand, and the surprise is split evenly.

    Args:
        sigma: The σ that the fraction is set to reach, up to the largest that whole orders allow. By default
            every period has a winner.
    """

    def __init__(
        self, scenario: ScenarioLike = "paper", sigma: float | None = None, **options: Unpack[Options]
    ) -> None:
        super().__init__(scenario, **options)
        self.odds = np.full(self.n_sellers, 1 / self.n_sellers)
        least = self._sigma_at(0.0)
        most = self._sigma_at(1.0)
        target = most if sigma is None else self._checked(sigma)
        task = self.task
        cap = max(most, theory.Market(task.scenario).order_cap)
        if target > cap * (1 + 1e-3):
            raise InputError(f"sigma should be at most the order cap of {cap:.6g}, got {sigma!r}")
        self.sigma = min(max(target, least), most)
        self.fraction = 1.0 if self.sigma == most else brentq(lambda p: self._sigma_at(p) - self.sigma, 0, 1)
        needed = (self.mean_demand if task.signed else task.peak_demand) / 2
        usual = needed if task.signed else np.quantile(task.demand_sample, 0.999) / 2
        if not task.per_order and self.fraction > 0 and usual > task.max_offset:
            raise InputError(
                f"the winner's offset would be cut off at the action's range of {task.max_offset:.6g}: "
                f"set episode.max_offset to {np.ceil(needed):.0f} or more"
            )

    def _sigma_at(self, fraction: float) -> float:
        """A seller's demand is D/N plus white noise, so σ² = exp ∫ log(|ψ|²/N² + noise) by Kolmogorov."""
        demand = self.task.demand_sample
        n_sellers = self.n_sellers
        if self.task.signed:
            lottery = self.mean_demand**2
            rounding = 0.0
        else:
            spare = demand % n_sellers / n_sellers
            lottery = float(np.mean(demand**2))
            rounding = float(np.mean(spare * (1 - spare)))
        noise = fraction * lottery * (n_sellers - 1) / n_sellers**2 + (1 - fraction) * rounding
        psi = theory.demand_filter(self.task.scenario.demand)
        spectrum = np.abs(np.fft.fft(psi.numerator, 4096) / np.fft.fft(psi.denominator, 4096)) ** 2
        return float(np.exp(np.log(spectrum / n_sellers**2 + noise).mean() / 2))

    def offsets(self, view: Observation) -> Floats:
        task = self.task
        draws = self.draws(view, 2)
        drawn = np.searchsorted(np.cumsum(self.odds[:-1]), draws[:, :1], side="right")
        if task.signed:  # the environment centres signed offsets
            reach = self.mean_demand / 2
        else:
            reach = task.peak_demand if task.per_order else task.max_offset
        return (draws[:, 1:] < self.fraction) * self._favouring(drawn) * reach


class Lots(Baseline, LotRouter):
    """A seller drawn at random gets a batch of orders in a row, then the next one does, round by round.

    In a period a seller then gets a whole batch, or lot, or nothing, and often enough to keep a lot in stock.
    It is for the order environment only.

    Args:
        size: The number of orders in a lot.
        pull: From 0 to 1. Each order of a seller's lead multiplies its odds of coming early by exp(−pull).
    """

    def __init__(
        self, scenario: ScenarioLike = "paper", size: int = 6, pull: float = 0.02, **options: Unpack[Options]
    ) -> None:
        super().__init__(scenario, **options)
        if not self.task.per_order:
            raise InputError("lots need single orders, so they are for the order environment only")
        self.size: int = whole_number("size", size, least=1)
        self.pull: float = number("pull", pull, most=1)

    def lot_sizes(self, view: Observation) -> Floats:
        return np.broadcast_to(np.asarray(self.size, float), (len(view.count), 1))

    def offsets(self, view: Observation) -> Floats:
        """They only put the sellers in order, and all lie within one order of each other."""
        gumbel = -np.log(-np.log(self.draws(view, self.n_sellers)))
        return np.asarray(np.arctan((gumbel - self.pull * view.lead) / 4) / np.pi)
